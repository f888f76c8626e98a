"""Run a study file of any kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from toll_opt import progress
from toll_opt.design.loading import reference_costs
from toll_opt.errors import InputError, unknown
from toll_opt.io import Section, Study, read_study
from toll_opt.network import Problem
from toll_opt.results import Result

if TYPE_CHECKING:  # it brings in Pyomo, which many studies never need
    from toll_opt.solvers.backends.access import Solvers

# Each kind's module, which has `run_study(study, options)`, and the class of its settings.
# A module is imported only when asked for.
KINDS = {
    "assign": ("assign_study", "AssignSettings"),
    "compare": ("first_best.study", "CompareSettings"),
    "second-best": ("second_best.study", "SecondBestSettings"),
    "frontier": ("frontier.study", "FrontierSettings"),
    "tune": ("tuning.study", "TuneSettings"),
    "dynamic": ("dynamic.study", "DynamicSettings"),
    "bottleneck": ("bottleneck.study", "BottleneckSettings"),
    "delta-tolling": ("delta_tolling.study", "DeltaSettings"),
    "managed-lane": ("managed_lane.study", "ManagedLaneSettings"),
    "express-lanes": ("express.study", "ExpressSettings"),
    "cordons": ("cordons.study", "CordonSettings"),
    "stress": ("stress.study", "StressSettings"),
    "evaluate": ("evaluation.study", "EvaluateSettings"),
}


@dataclass(frozen=True)
class RunOptions:
    """What a run may set over a study's own settings. `None` leaves the study's value.

    Attributes:
        time_limit: seconds, counted as the study's kind counts them.
        workers, scheduler: evaluate in this many processes, or on the Dask cluster at this address.
        journal: the file that records evaluations, from which a killed search resumes.
        reading: options of `load`.
    """

    seed: int | None = None
    time_limit: float | None = None
    workers: int | None = None
    scheduler: str | None = None
    journal: Path | None = None
    solvers: "Solvers | None" = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these options that are set."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def problem(self, study: Study) -> Problem:
        """The study's static problem, read with these options."""
        return study.problem(**{"reference_costs": reference_costs, **self.reading})


def run(study: str | Path | Study, options: RunOptions | None = None) -> Result:
    """Run a study file, or a built-in case, as the kind that it names."""
    study = study if isinstance(study, Study) else read_study(study)
    with progress.task():
        result: Result = _module(study).run_study(study, options or RunOptions())
    return result


def _module(study: Study) -> Any:
    if study.kind not in KINDS:
        raise InputError(f"{study.path}: {unknown('kind of study', study.kind, KINDS)}")
    return import_module(f"toll_opt.design.{KINDS[study.kind][0]}")


def read_settings(study: Study) -> Section:
    """The study's own table, validated as its kind demands."""
    settings: Section = study.settings(getattr(_module(study), KINDS[study.kind][1]))
    return settings
