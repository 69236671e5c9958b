"""One thread pool for all kernels.

Kernels release the GIL, and BLAS runs single-threaded inside them. Separate pools for numba and
BLAS would spin against each other on a laptop's few cores.
"""

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba

# numba's matrix products call SciPy's BLAS, which has to be loaded before it can be limited.
import scipy.linalg.cython_blas  # noqa: F401
from threadpoolctl import OpenBLASController, threadpool_limits

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Reordered sums let loops vectorise. NaN and infinity keep their meaning, for the checks.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_BAND = 32
# On less than this, waking another thread takes longer than the work.
_WORTH_SHARING = 2**22
_sharing = threading.local()
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def kernel(function: F, fast_math: bool = True) -> F:
    """Compile `function` on first use, and keep the result on disk."""
    options = {"nogil": True, "fastmath": fast_math and _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba can write neither beside the code nor to the user's cache
        _warn_of_no_cache()
        return cast(F, numba.njit(**options)(function))


def exact_kernel(function: F) -> F:
    """A `kernel` that rounds as written.

    With fast maths, kernels that call each other can round otherwise when loaded from the disk.
    """
    return kernel(function, fast_math=False)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "the compiled kernels cannot be stored, so each run compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        stacklevel=1,
    )


def thread_count(size: float = math.inf) -> int:
    """`QMRI_THREADS`, or else the cores that this process may use.

    It is 1 within a share of work, and for work on too small a `size` of arrays, in bytes.
    """
    if size < _WORTH_SHARING or getattr(_sharing, "work", False):
        return 1
    wanted = os.environ.get("QMRI_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def over_rows(rows: int, work: Callable[..., T], *arguments: Any, band: int = _BAND) -> list[T]:
    """`work(first, last, *arguments)` for each band of `rows`, in order.

    The bands do not depend on the number of threads, so neither does the round-off.
    """
    bands, size = range(0, rows, band), sum(getattr(each, "nbytes", 0) for each in arguments)
    return in_parallel(lambda first: work(first, min(first + band, rows), *arguments), bands, size)


def in_parallel(work: Callable[[Any], T], items: Iterable[Any], size: float = math.inf) -> list[T]:
    """`work(item)` for each item, in order. Threads take items as they come free.

    `size` is that of all the work, as for `thread_count`.
    """
    numbered = list(enumerate(items))
    waiting = iter(numbered)
    results = {}

    def take_items() -> None:
        for index, item in waiting:
            results[index] = work(item)

    threads = thread_count(size)
    if threads == 1 or len(numbered) < 2:
        return [work(item) for _, item in numbered]
    pool = _pool(os.getpid(), threads)
    helpers = [pool.submit(_share, take_items) for _ in range(min(threads, len(numbered)) - 1)]
    _share(take_items)
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(numbered))]


def _share(work: Callable[[], None]) -> None:
    with alone():
        work()


@contextmanager
def alone() -> Iterator[None]:
    """Work on this thread only: the others are busy with their own shares."""
    _sharing.work = True
    try:
        yield
    finally:
        _sharing.work = False


@contextmanager
def own_threads() -> Iterator[None]:
    """Keep BLAS from starting threads of its own, until the last thread that asked is done."""
    with _blas_lock:
        _blas_limits.append(threadpool_limits(1, user_api="blas"))
        _let_go_of_blas()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
            _let_go_of_blas()


def _let_go_of_blas() -> None:
    """Newer threadpoolctl ignores all threads but the first that set a limit, until it lets go."""
    getattr(OpenBLASController, "clear_controlling_thread", lambda: None)()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="qmri")
