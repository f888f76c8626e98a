"""The papers' instances and an invented town, as study files under `data/`."""

from toll_opt.io.study import Study, built_in_studies, read_study

__all__ = ["built_in_cases"]


def built_in_cases() -> dict[str, Study]:
    """Every built-in case by name. Each has a `kind` and a one-line `description`."""
    return {name: read_study(path) for name, path in built_in_studies().items()}
