"""Running tasks on Dask."""

import logging
import math
import os
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any

from qmri._errors import InputError, RunError
from qmri._memory import keep_freed_memory
from qmri._study.job import Task
from qmri._threads import alone, thread_count

_LOOPBACK = "127.0.0.1"
_INSTALL = 'pip install "dask[distributed]" cryptography, or in a clone pip install ".[dask]"'
_CONNECT_SECONDS = 15
# Workers from a queueing system come and go, so the capacity is looked at after so many polls.
_POLLS, _POLL_SECONDS = 100, 0.02


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the `scheduler`, or of a new local cluster that shares out the cores."""
    if find_spec("distributed") is None:
        raise InputError(f"Dask is not installed: {_INSTALL}")
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as cleanup:
        address = scheduler
        if scheduler is None:
            with _ctrl_c_held_back():
                address = cleanup.enter_context(_local_cluster(workers or 1))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot join the scheduler at {scheduler}: {error}") from None
        yield cleanup.enter_context(client)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Put off Ctrl-C, so that workers started meanwhile never see it and are closed in order."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    # Starting this later would unblock the signal.
    resource_tracker.ensure_running()
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _local_cluster(workers: int) -> Any:
    import distributed

    # Whoever can reach a Dask port can run code through it, and other users can reach loopback.
    secure = find_spec("cryptography") is not None
    if not secure:
        warnings.warn(f"the local cluster has no TLS; for that: {_INSTALL}", stacklevel=2)
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
        security=secure or None,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env={"QMRI_THREADS": str(max(thread_count() // workers, 1))},
    )


class OnDask:
    """The `Runner` for a Dask client. A task holds its data, so it is rerun if a worker dies."""

    def __init__(self, client: Any, memory: float = math.inf):
        if not all(hasattr(client, name) for name in ("submit", "nthreads")):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )
        self._client, self._version, self.memory = client, version("nestopt"), memory

    def capacity(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, AttributeError, RuntimeError, CancelledError):
            raise RunError("the connection to the Dask scheduler is lost") from None
        # One more than can run, so that no worker waits while a slice is read.
        return max(threads, 1) + 1

    def submit(self, task: Task) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"qmri-{uuid.uuid4().hex}"
            return self._client.submit(_Remote(task.work, self._version), key=key)

    def wait(self, handles: Collection[Any]) -> Any:
        # Not distributed.wait, which works only with the default client.
        for _ in range(_POLLS):
            for handle in handles:
                if handle.done():
                    return handle
            time.sleep(_POLL_SECONDS)
        return None

    def result(self, handle: Any) -> Any:
        import distributed

        try:
            return handle.result()
        except distributed.KilledWorker:
            raise RunError("a fit killed each worker that took it: is memory short?") from None
        except CancelledError as error:
            raise RunError(f"the cluster dropped a fit: {error}") from None

    def cancel(self, handle: Any) -> None:
        handle.release()


@dataclass(frozen=True)
class _Remote:
    """A task's work as it runs on a worker, which must have the client's `version`."""

    work: Callable[[None], Any]
    version: str

    def __call__(self) -> Any:
        if (found := version("nestopt")) != self.version:
            raise RunError(f"a worker has nestopt {found}, and the client has {self.version}")
        # Dask sets this so low that page faults double a slice's time.
        if "MALLOC_TRIM_THRESHOLD_" in os.environ:
            keep_freed_memory()
        # Dask runs a task on each of a worker's threads, so a task uses only one.
        with nullcontext() if "QMRI_THREADS" in os.environ else alone():
            return self.work(None)
