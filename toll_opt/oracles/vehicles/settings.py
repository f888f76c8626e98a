"""The vehicle model's table in a study file."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import PositiveFloat, PositiveInt, create_model

from toll_opt.io import Section
from toll_opt.network import Problem
from toll_opt.network.dynamic import Conversion
from toll_opt.oracles.vehicles.oracle import VehicleOracle
from toll_opt.oracles.vehicles.signals import Green


class GreenSettings(Section):
    """One link's `Green`, in seconds."""

    cycle: PositiveFloat
    start: float = 0.0
    duration: PositiveFloat


_CONVERSION: dict[str, Any] = {f.name: (f.type, f.default) for f in fields(Conversion)}
_ConversionSettings: Any = create_model("ConversionSettings", __base__=Section, **_CONVERSION)


class VehicleSettings(_ConversionSettings):  # type: ignore[misc]
    """The fields of `Conversion`, then the options of `VehicleOracle`."""

    time_step: PositiveFloat = 0.1  # six seconds: signals need a finer step than a fluid does
    signals: Literal["webster", "none"] | dict[str, GreenSettings] = "webster"
    update_seconds: PositiveFloat | None = None
    patience_seconds: PositiveFloat = VehicleOracle.patience_seconds
    latest: PositiveInt = VehicleOracle.latest

    def oracle(self, problem: Problem) -> VehicleOracle:
        """Convert a static problem to a dynamic one, and put these signals on it."""
        conversion = Conversion(**self.model_dump(include=set(_CONVERSION)))
        given = self.signals if isinstance(self.signals, dict) else {}
        greens = {link: Green(**green.model_dump()) for link, green in given.items()}
        return VehicleOracle(
            conversion.apply(problem),
            signals="webster" if self.signals == "webster" else greens,
            update_seconds=self.update_seconds,
            patience_seconds=self.patience_seconds,
            latest=self.latest,
        )
