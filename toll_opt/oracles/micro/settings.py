"""The microsimulation's table in a study file."""

from toll_opt.io import Section, Study
from toll_opt.io.reading import naming
from toll_opt.oracles.micro.oracle import MicroOracle


class MicroSettings(Section):
    """The arguments of `MicroOracle`. The defaults are the paper's 3 × 3 grid."""

    rows: int = MicroOracle.rows
    columns: int = MicroOracle.columns
    road_length: float = MicroOracle.road_length
    arrival_rate: float = MicroOracle.arrival_rate
    duration: float = MicroOracle.duration
    clearance: float = MicroOracle.clearance
    destinations: tuple[tuple[str, ...], ...] | None = None
    exit_penalty: float = MicroOracle.exit_penalty
    interval: float = MicroOracle.interval
    speed_limit: float = MicroOracle.speed_limit
    turn_speed: float = MicroOracle.turn_speed
    acceleration: float = MicroOracle.acceleration
    braking: float = MicroOracle.braking

    def oracle(self, study: Study) -> MicroOracle:
        """Values out of range are refused under the study file's name."""
        with naming(str(study.path)):
            return MicroOracle(**self.model_dump())
