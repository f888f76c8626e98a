"""The vehicle model's table in a study file."""

from dataclasses import fields
from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from toll_opt.io import Section
from toll_opt.network import Problem
from toll_opt.network.dynamic.conversion import Conversion, Shape
from toll_opt.oracles.vehicles.oracle import VehicleOracle
from toll_opt.oracles.vehicles.signals import Green


class GreenSettings(Section):
    cycle: PositiveFloat
    start: float = 0.0
    duration: PositiveFloat


class VehicleSettings(Section):
    """The fields of `Conversion`, then the options of `VehicleOracle`."""

    duration: PositiveFloat = Conversion.duration
    profile: tuple[float, ...] = tuple(Conversion.profile)
    demand_scale: PositiveFloat = Conversion.demand_scale
    capacity_scale: PositiveFloat = Conversion.capacity_scale
    minutes_per_time_unit: PositiveFloat = Conversion.minutes_per_time_unit
    flow_period: PositiveFloat = Conversion.flow_period
    km_per_length_unit: PositiveFloat | None = None
    free_speed: PositiveFloat = Conversion.free_speed
    lane_capacity: PositiveFloat = Conversion.lane_capacity
    lane_jam_density: PositiveFloat = Conversion.lane_jam_density
    relation: Shape = Conversion.relation
    time_step: PositiveFloat = 0.1  # six seconds: signals need a finer step than a fluid does
    horizon: PositiveFloat | None = None

    signals: Literal["webster", "none"] | dict[str, GreenSettings] = "webster"
    update_seconds: PositiveFloat | None = None
    patience_seconds: PositiveFloat = VehicleOracle.patience_seconds
    latest: PositiveInt = VehicleOracle.latest

    def oracle(self, problem: Problem) -> VehicleOracle:
        conversion = Conversion(**self.model_dump(include={f.name for f in fields(Conversion)}))
        given = self.signals if isinstance(self.signals, dict) else {}
        greens = {link: Green(**green.model_dump()) for link, green in given.items()}
        return VehicleOracle(
            conversion.apply(problem),
            signals="webster" if self.signals == "webster" else greens,
            update_seconds=self.update_seconds,
            patience_seconds=self.patience_seconds,
            latest=self.latest,
        )
