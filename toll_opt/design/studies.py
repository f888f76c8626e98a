"""Run a study file of any kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from toll_opt import progress
from toll_opt.design.loading import reference_costs
from toll_opt.errors import InputError, listing, unknown
from toll_opt.io import Section, Study, read_study
from toll_opt.io.reading import warn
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
# The kinds that use a study's periods and scenarios, or refuse them in their own words.
_WITH_PERIODS = ("compare", "second-best", "frontier", "express-lanes", "cordons", "stress")
_SHARED_TABLES = {"periods": "[[periods]]", "scenarios": "[[scenarios]]", "robust": "[robust]"}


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
    _require_honoured(study)
    with progress.task():
        result: Result = _module(study).run_study(study, options or RunOptions())
    return result


def _require_honoured(study: Study) -> None:
    """Refuse the study's own tables that its kind can't use, and name any that it inherits."""
    if study.kind in _WITH_PERIODS or study.kind not in KINDS or not study.has_network:
        return
    own, *others = study.layers()
    cannot = f"{study.path}: a study of the kind '{study.kind}' can't honour"
    for key, table in _SHARED_TABLES.items():
        if getattr(own.file, key):
            raise InputError(f"{cannot} {table}. Remove it, or use {listing(_WITH_PERIODS, 6)}.")
        if any(getattr(layer.file, key) for layer in others):
            warn(f"{cannot} the {table} of its network's study, and takes that study without them.")


def _module(study: Study) -> Any:
    if study.kind not in KINDS:
        raise InputError(f"{study.path}: {unknown('kind of study', study.kind, KINDS)}")
    return import_module(f"toll_opt.design.{KINDS[study.kind][0]}")


def read_settings(study: Study) -> Section:
    """The study's own table, validated as its kind demands."""
    settings: Section = study.settings(getattr(_module(study), KINDS[study.kind][1]))
    return settings
