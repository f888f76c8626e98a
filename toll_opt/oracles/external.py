"""Another program as an oracle: JSON in, JSON out. The format is in docs/oracles.md."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from toll_opt.errors import InputError, SolveError, TimeLimitError
from toll_opt.network.arrays import set_fields
from toll_opt.network.scalars import require_positive
from toll_opt.oracles.function import read_outcome
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.policies.fixed import TimeOfDayTolls, fixed_tolls, link_names
from toll_opt.oracles.units import Units

VERSION = 1
_PYTHON = "{python}"
_QUOTED_BYTES = 2000  # of the end of a program's output, in an error


@dataclass(frozen=True, eq=False)
class ExternalProgram:
    """Starts a program for each evaluation, without a shell.

    Attributes:
        command: the program and its arguments. `{python}` stands for this Python interpreter.
        links: the links that it knows.
        time_limit: seconds for one run, after which it is killed with all that it started.
        folder: where it runs; by default, the working folder when this oracle is made.
        time_of_day: whether it understands a schedule, and so may be sent `TimeOfDayTolls`.
        units: in which it reads tolls and gives figures.
    """

    command: Sequence[str | Path]
    links: Sequence[str]
    _: KW_ONLY
    time_limit: float = 600.0
    folder: Path | str = "."
    time_of_day: bool = False
    units: Units = field(default_factory=Units)

    def __post_init__(self) -> None:
        if isinstance(self.command, str | Path) or not self.command:
            raise InputError(
                "Give the command as a list, such as ['{python}', 'simulator.py']: no shell is "
                "there to split it."
            )
        require_positive(time_limit=self.time_limit)
        command, folder = tuple(map(str, self.command)), Path(self.folder).absolute()
        if not folder.is_dir():
            raise InputError(f"There is no folder {folder} for the program to run in.")
        set_fields(self, command=command, links=link_names(self.links), folder=folder)

    def __fingerprint__(self) -> object:
        """A file named in the command counts by its content, so an edited script is noticed."""
        files = [Path(self.folder, word) for word in self.command]
        return self.command, [file for file in files if os.path.isfile(file)], self.links  # noqa: PTH113

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Raises `SolveError`, with the end of the program's stderr, if the run fails."""
        request = {"version": VERSION, "seed": int(seed), **self._tolls(policy)}
        # Files, unlike pipes, can't fill up or be held open by something that the program started.
        with TemporaryFile() as given, TemporaryFile() as printed, TemporaryFile() as errors:
            given.write(json.dumps(request).encode() + b"\n")
            given.seek(0)
            status = self._run(given, printed, errors)
            if status is None:
                late = f"was killed at its time limit of {self.time_limit:g} s. Raise the limit."
                raise TimeLimitError(self._complaint(late, errors))
            if status:
                end = f"exited with {status}" if status > 0 else f"was ended by signal {-status}"
                raise SolveError(self._complaint(f"{end}.", errors))
            printed.seek(0)
            try:
                return replace(_read_answer(printed.read()), units=self.units)
            except InputError as error:
                raise SolveError(self._complaint(f"gave a bad answer. {error}", errors)) from None

    def _tolls(self, policy: Policy) -> dict[str, Any]:
        if self.time_of_day and isinstance(policy, TimeOfDayTolls):
            policy.start(self.links)  # refuses a link that the program lacks
            free = [0.0] * len(policy.times)
            tolls = {link: policy.tolls.get(link, free) for link in self.links}
            return {"times": policy.times, "interpolate": policy.interpolate, "tolls": tolls}
        fixed = fixed_tolls(self, policy, self.links).tolist()
        return {"tolls": dict(zip(self.links, fixed, strict=True))}

    def _run(self, given: IO[bytes], printed: IO[bytes], errors: IO[bytes]) -> int | None:
        """The exit status, or None at the time limit."""
        command = [sys.executable if word == _PYTHON else word for word in self.command]
        try:
            process = subprocess.Popen(
                command,
                stdin=given,
                stdout=printed,
                stderr=errors,
                cwd=self.folder,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Can't start '{command[0]}' in {self.folder}: {error}. Give its path, and each "
                "argument as an item of its own."
            ) from None
        try:
            return process.wait(self.time_limit)
        except subprocess.TimeoutExpired:
            return None
        finally:
            _kill_group(process)

    def _complaint(self, fault: str, errors: IO[bytes]) -> str:
        errors.seek(max(errors.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
        said = errors.read().decode(errors="replace").strip()
        program = " ".join(map(str, self.command))
        return f"`{program}` {fault}" + (f" Its stderr ends:\n{said}" if said else "")


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):  # it has all ended already
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    process.wait()


def _read_answer(printed: bytes) -> Outcome:
    answer = _last_object(printed.decode(json.detect_encoding(printed), errors="replace"))
    if (version := answer.pop("version", None)) != VERSION:
        raise InputError(f'It must have "version": {VERSION}, not {json.dumps(version)}.')
    return read_outcome(answer)


def _last_object(text: str) -> dict[str, Any]:
    """The JSON object that ends the text, and starts a line. A log may come before it."""
    lines = text.strip().splitlines()
    found = f"it ends with {lines[-1][-200:]!r}" if lines else "it is empty"
    for first in reversed(range(len(lines))):
        if lines[first].lstrip().startswith("{"):
            try:
                answer: dict[str, Any] = json.loads("\n".join(lines[first:]))
                return answer
            except (ValueError, RecursionError) as error:
                found = f"from line {first + 1} it is not valid JSON in UTF-8 ({error})"
    raise InputError(f"Its stdout must end with a JSON object, but {found}.")
