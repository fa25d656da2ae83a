"""Running independent jobs on Dask distributed. Workers need no file of the client's."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral
from types import ModuleType
from typing import Any

from rich.progress import Progress

from bayespop.caches import code_version
from bayespop.errors import InputError, cause_of

_BYTES_A_WORKER = 3e9
_SECONDS_TO_CONNECT = 10
_WITHOUT_TRIMMING = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
"""Under Dask's own setting, glibc asks the system anew for the memory of every array."""
_one_at_a_time = threading.Lock()
"""PyTensor's settings and the limit on BLAS threads belong to the whole process."""


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Cluster:
    """An existing scheduler's address, or else how many local workers to start."""

    scheduler: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("Give a scheduler or a number of local workers, not both.")
        if self.workers is not None and not (
            isinstance(self.workers, Integral) and self.workers >= 1
        ):
            raise InputError(f"workers is {self.workers!r}. It must be a whole number from 1.")

    def run[K, R](
        self,
        jobs: Mapping[K, Callable[[], R]],
        finished: Callable[[K, R | Failure], None],
        progress: Progress,
    ) -> None:
        """Hand each job's result to `finished` as it comes, in this process."""
        if not jobs:
            return
        from distributed import KilledWorker, as_completed

        task = progress.add_task("jobs", total=len(jobs), status="starting the cluster")
        with self._client(len(jobs)) as client:
            idle = not client.nthreads()
            progress.update(task, status="waiting for workers" if idle else "running")
            # A job that kills its worker takes those queued beside it along. So each of the jobs
            # lost in that way gets another try, alone.
            batches = [list(jobs)]
            for number, batch in enumerate(batches):
                pending = {
                    client.submit(_guarded, jobs[key], code_version(), pure=False): key
                    for key in batch
                }
                for future in as_completed(list(pending), loop=client.loop):
                    key = pending.pop(future)
                    try:
                        result = future.result()
                    except KilledWorker:
                        if number == 0:
                            batches.append([key])
                            continue
                        result = Failure("Its worker died each time, perhaps for lack of memory.")
                    except Exception as error:
                        result = Failure(f"The cluster lost it. {type(error).__name__}: {error}")
                    future.release()
                    finished(key, result)
                    progress.update(task, advance=1, status="running")
        progress.update(task, status="done")

    @contextmanager
    def _client(self, jobs: int) -> Iterator[Any]:
        import dask
        from distributed import Client, LocalCluster

        with ExitStack() as stack:
            address: Any = self.scheduler
            if address is None:
                stack.enter_context(_main_hidden())
                stack.enter_context(dask.config.set(_WITHOUT_TRIMMING))
                local = LocalCluster(
                    n_workers=min(self.workers or _usual_workers(), jobs),
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                address = stack.enter_context(local)
            try:
                client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at '{address}' ({error}). Give the address that "
                    "`dask scheduler` prints, or none for a local cluster."
                ) from None
            yield stack.enter_context(client)


def _guarded[R](job: Callable[[], R], client_version: str) -> R | Failure:
    if code_version() != client_version:
        return Failure(f"The worker has bayespop {code_version()}, not {client_version}.")
    try:
        with _one_at_a_time:
            return job()
    except Exception as error:
        return Failure(cause_of(error))


def _usual_workers() -> int:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_A_WORKER)), 1)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, unless that has a guard. No job needs it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
