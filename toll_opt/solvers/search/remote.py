"""Runners on a `concurrent.futures.Executor`, which outlive the death of a worker."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from toll_opt import progress
from toll_opt.errors import InputError, SolveError
from toll_opt.solvers.search.executors import Runner, WorkerLost, pack

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1  # between looks at how many workers a cluster has
_GRACE_SECONDS = 2  # for a worker to end the programs that it started
_worker = threading.local()
_stopping = threading.Event()


def open_runner(task: Callable[[Any], Any], workers: int, scheduler: str | None) -> Runner:
    """A runner on the Dask cluster at an address, or else on so many processes. Close it after."""
    if scheduler is not None:
        return Cluster(task, scheduler)
    return Runner(task) if workers == 1 else Processes(task, workers)


class _Remote(Runner):
    def __init__(self, task: Callable[[Any], Any]) -> None:
        super().__init__(task)
        self._name = uuid.uuid4().hex
        self._packed = pack(task)

    def _submit(self, executor: Executor, job: Any) -> Future[Any]:
        return executor.submit(_call, self._name, self._packed, job)


class Processes(_Remote):
    """Worker processes on this machine. They are spawned, as forking is unsafe after threads.

    Each has a pool of its own, since one death in a common pool would fail every job in it.
    """

    def __init__(self, task: Callable[[Any], Any], workers: int) -> None:
        super().__init__(task)
        self._workers = workers
        self._pools: list[ProcessPoolExecutor] = []

    def run(self, jobs: Sequence[Any], deadline: progress.Deadline) -> Iterator[tuple[int, Any]]:
        """As `Runner.run`. A job whose worker dies is tried once more, and then is `WorkerLost`."""
        waiting = deque(range(len(jobs)))
        retried = set()
        running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}
        while running or (waiting and not deadline.passed):
            self._open(min(self._workers, len(waiting) + len(running)))
            busy = [pool for _, pool in running.values()]
            for pool in [pool for pool in self._pools if pool not in busy][: len(waiting)]:
                if not deadline.passed:
                    position = waiting.popleft()
                    running[self._offer(pool, jobs[position])] = position, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                position, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield position, future.result()
                    continue
                pool.shutdown()
                self._pools.remove(pool)
                if position in retried:
                    yield position, WorkerLost("Its worker process died, twice.")
                else:
                    retried.add(position)
                    waiting.appendleft(position)

    def _offer(self, pool: Executor, job: Any) -> Future[Any]:
        try:
            return self._submit(pool, job)
        except BrokenProcessPool as error:  # it died while idle
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def _open(self, count: int) -> None:
        spawn = multiprocessing.get_context("spawn")
        greetings = []
        while len(self._pools) < count:
            self._pools.append(ProcessPoolExecutor(1, spawn))
            greetings.append(self._pools[-1].submit(_prepare_process))
        if any(greeting.exception() for greeting in greetings):
            raise InputError(
                "A worker process could not start. In a script, put the work under "
                '`if __name__ == "__main__":`.'
            )

    def close(self) -> None:
        """Stop the workers, giving each a moment to end the programs that it started."""
        # A pool has no public way to end its running work before Python 3.14.
        processes = [process for pool in self._pools for process in pool._processes.values()]
        for process in processes:
            process.terminate()
        for process in processes:
            process.join(_GRACE_SECONDS)
            process.kill()
        while self._pools:
            self._pools.pop().shutdown()


class Cluster(_Remote):
    """A Dask cluster. Its scheduler gives a dead worker's jobs to the others."""

    def __init__(self, task: Callable[[Any], Any], address: str) -> None:
        super().__init__(task)
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError(
                'A scheduler needs the dask extra: run pip install ".[dask]" in a clone.'
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"There is no Dask scheduler at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        self._killed = KilledWorker

    def run(self, jobs: Sequence[Any], deadline: progress.Deadline) -> Iterator[tuple[int, Any]]:
        """As `Runner.run`, with as many jobs under way as the cluster has threads."""
        executor = self._client.get_executor(pure=False)
        waiting = deque(range(len(jobs)))
        running: dict[Future[Any], int] = {}
        while running or (waiting and not deadline.passed):
            threads = self._threads()
            if not threads:
                progress.report("Waiting for the Dask cluster to have a worker")
                if deadline.passed:
                    return
            while waiting and len(running) < max(threads, 1) and not deadline.passed:
                position = waiting.popleft()
                running[self._submit(executor, jobs[position])] = position
            for future in wait(running, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), self._result(future)

    def _threads(self) -> int:
        try:
            if self._client.status == "running":
                return int(sum(self._client.nthreads().values()))
        except OSError:
            pass
        raise self._gone()

    def _result(self, future: Future[Any]) -> Any:
        if future.cancelled():
            raise self._gone()
        if isinstance(future.exception(), self._killed):
            return WorkerLost("Every Dask worker that tried it died.")
        return future.result()

    def _gone(self) -> SolveError:
        return SolveError("The Dask scheduler went away. With a journal, run again to resume.")

    def close(self) -> None:
        """Leave the cluster, which stays up for its other users."""
        self._client.close()


def _call(name: str, packed: bytes, job: Any) -> Any:
    """Runs on a worker, which unpacks a task once so that what the task caches is kept."""
    if getattr(_worker, "name", None) != name:
        try:
            _worker.task = pickle.loads(packed)
            _worker.name = name
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"A worker can't load the study: {error}. Put its code in a module that every "
                "worker can import."
            ) from None
    _worker.busy = True
    try:
        return _worker.task(job)
    finally:
        _worker.busy = False
        if _stopping.is_set():
            os._exit(1)


def _prepare_process() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _stop)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _stop(*_: object) -> None:
    if not getattr(_worker, "busy", False):
        os._exit(1)
    _stopping.set()
    raise SystemExit  # the job unwinds, and so cleans up after itself


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)
