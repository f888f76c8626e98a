"""The vehicle model's table in a study file."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import PositiveFloat, PositiveInt, create_model

from toll_opt.io import Section
from toll_opt.network import Problem
from toll_opt.network.dynamic import Conversion, DynamicProblem
from toll_opt.oracles.travellers import Spread
from toll_opt.oracles.vehicles.oracle import VehicleOracle
from toll_opt.oracles.vehicles.signals import Green

FINE_STEP = 0.1  # minutes: whole vehicles and signals need a finer step than a fluid does


class GreenSettings(Section):
    """One link's `Green`, in seconds."""

    cycle: PositiveFloat
    start: float = 0.0
    duration: PositiveFloat


class VehicleOptions(Section):
    """The options of `VehicleOracle`."""

    signals: Literal["webster", "none"] | dict[str, GreenSettings] = "webster"
    update_seconds: PositiveFloat | None = None
    patience_seconds: PositiveFloat = VehicleOracle.patience_seconds
    latest: PositiveInt = VehicleOracle.latest
    values_of_time: Spread = "dagum"

    def running(self, problem: DynamicProblem) -> VehicleOracle:
        """The oracle that runs a problem with these options."""
        given = self.signals if isinstance(self.signals, dict) else {}
        greens = {link: Green(**green.model_dump()) for link, green in given.items()}
        return VehicleOracle(
            problem,
            signals="webster" if self.signals == "webster" else greens,
            update_seconds=self.update_seconds,
            patience_seconds=self.patience_seconds,
            latest=self.latest,
            values_of_time=self.values_of_time,
        )


_CONVERSION: dict[str, Any] = {f.name: (f.type, f.default) for f in fields(Conversion)}
ConversionSettings: Any = create_model("ConversionSettings", __base__=Section, **_CONVERSION)


class VehicleSettings(VehicleOptions, ConversionSettings):  # type: ignore[misc]
    """The fields of `Conversion`, and the options of `VehicleOracle`."""

    time_step: PositiveFloat = FINE_STEP

    def oracle(self, problem: Problem) -> VehicleOracle:
        """Convert a static problem to a dynamic one, and put these signals on it."""
        conversion = Conversion(**self.model_dump(include=set(_CONVERSION)))
        return self.running(conversion.apply(problem))
