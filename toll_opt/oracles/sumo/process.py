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

_BAD_INPUT = 2  # the worker's exit status when SUMO refuses something


def require_sumo() -> None:
    if not (find_spec("libsumo") and find_spec("sumo")):
        raise InputError('SUMO needs the sumo extra: run pip install ".[sumo]" in a clone.')


def netconvert(arguments: Sequence[str], folder: Path) -> None:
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
        self._to, self._from = process.stdin, process.stdout
        self._process, self._log, self._name = process, log, name

    def send(self, message: object) -> None:
        with suppress(OSError):  # it has stopped, and `receive` will say why
            self._to.write(pickle.dumps(message))
            self._to.flush()

    def receive(self) -> tuple[Any, ...]:
        try:
            return tuple(pickle.load(self._from))
        except (EOFError, pickle.UnpicklingError):
            raise self._failure() from None

    def _failure(self) -> TollOptError:
        status = self._process.wait()
        self._log.seek(0)
        said = _complaint(self._log.read())
        if status == _BAD_INPUT:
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
    return " ".join(kept[:3] or text.strip().splitlines()[-1:])
