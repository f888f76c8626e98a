"""Running SUMO's programs, and turning what they print into errors."""

import pickle
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from toll_opt.errors import InputError, SolveError, TollOptError
from toll_opt.oracles.sumo.worker import BAD_INPUT

_ERRORS_SHOWN = 3


def require_sumo() -> None:
    """Raise an `InputError` that says how to install SUMO, if it is missing."""
    if not (find_spec("libsumo") and find_spec("sumo")):
        raise InputError('SUMO needs the sumo extra: run pip install ".[sumo]" in a clone.')


def netconvert(arguments: Sequence[str], folder: Path) -> None:
    """Run SUMO's network builder in a folder. What it refuses is an `InputError`."""
    require_sumo()
    # The package's own launcher knows where its programs and their data are.
    command = [sys.executable, "-P", "-c", "import sumo; sumo.netconvert()", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    if done.returncode:
        raise InputError(f"SUMO could not build the network: {_complaint(done.stderr)}")


class Worker:
    """The line to one run of `worker.py`."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: IO[bytes], name: Path) -> None:
        assert process.stdin
        assert process.stdout
        self._to = process.stdin
        self._from = process.stdout
        self._process = process
        self._log = log
        self._name = name

    def send(self, message: object) -> None:
        """Pass a job or an answer to the worker, without waiting."""
        with suppress(OSError):  # it has stopped, and `receive` will say why
            self._to.write(pickle.dumps(message))
            self._to.flush()

    def receive(self) -> tuple[Any, ...]:
        """Wait for the next message. If the worker has stopped, raise what SUMO said."""
        try:
            return tuple(pickle.load(self._from))
        except (EOFError, pickle.UnpicklingError):
            raise self._failure() from None

    def _failure(self) -> TollOptError:
        status = self._process.wait()
        self._log.seek(0)
        said = _complaint(self._log.read())
        if status == BAD_INPUT:
            return InputError(f"SUMO refused {self._name}: {said} Correct the files or options.")
        return SolveError(f"SUMO stopped with status {status} while running {self._name}. {said}")


@contextmanager
def simulation(name: Path) -> Iterator[Worker]:
    """A worker that is ended on the way out, however that comes about."""
    require_sumo()
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    with TemporaryFile() as log:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # so that Ctrl-C reaches only us
        )
        try:
            yield Worker(process, log, name)
        finally:
            process.kill()
            with suppress(OSError):
                process.communicate()


def _complaint(output: bytes) -> str:
    """The first errors, with their indented continuations; failing that, the last line."""
    text = output.decode(errors="replace")
    errors = re.findall(r"(?m)^Error: (.*(?:\n .*)*)", text)
    kept = [" ".join(e.split()) for e in dict.fromkeys(errors) if e.strip() != "Process Error"]
    return " ".join(kept[:_ERRORS_SHOWN] or text.strip().splitlines()[-1:])
