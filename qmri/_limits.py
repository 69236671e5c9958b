"""The sizes that are refused, before anything of that size is allocated."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from qmri._errors import InputError

MOST = {
    "slices": 4096,
    "frames": 100_000,
    "coils": 256,
    "rows": 4096,
    "columns": 4096,
    "samples a frame": 2**24,
}
MOST_BYTES = 2**40
MOST_TEXT_BYTES = 2**28
# Asking for the free memory takes longer than allocating this much.
_SURELY_FREE = 2**28
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, for cgroups v2 and v1: the file of the limit, and the entry of `memory.stat`
# that counts what the group's processes hold. Cached files are not counted, as they give way.
_CGROUP_NAMES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def check_counts(label: str, counts: dict[str, int]) -> None:
    """Refuse any of the `counts` that exceeds its limit in `MOST`."""
    for name, count in counts.items():
        if count > MOST[name]:
            raise InputError(f"{label} has {count:,} {name}; the limit is {MOST[name]:,}")


def check_claim(
    label: str, shape: Sequence[int], dtype: DTypeLike, stored: int | None = None
) -> int:
    """The bytes that a header claims. Refuses more than the limit, or than are `stored`."""
    shape = tuple(int(side) for side in shape)
    if min(shape, default=0) < 0:
        raise InputError(f"{label} claims the impossible shape {shape}")
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > MOST_BYTES:
        raise InputError(
            f"{label} claims the shape {shape}, which is {_amount(size)}; "
            f"the limit is {_amount(MOST_BYTES)}"
        )
    if stored is not None and size > stored:
        raise InputError(
            f"{label} is cut off: its shape {shape} needs {size:,} bytes, and it holds {stored:,}"
        )
    return size


def check_array(label: str, shape: Sequence[int], dtype: DTypeLike) -> None:
    """Refuse an array that is too large for the limit or the free memory, before it is made."""
    check_memory(f"{label}, of shape {tuple(map(int, shape))},", check_claim(label, shape, dtype))


def check_memory(what: str, size: float, remedy: str = "", free: float | None = None) -> None:
    """Refuse `size` bytes if that is more than is `free`, by default now on this machine."""
    if size <= _SURELY_FREE:
        return
    free = free_memory() if free is None else free
    if size > free:
        raise InputError(
            f"{what} needs about {_amount(size)} of memory, and {_amount(free)} is free{remedy}"
        )


def free_memory() -> int:
    """The least of what the machine, the process's cgroups and `ulimit -v` leave."""
    import psutil

    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    limits += _left_in_cgroups(used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(most - used.vms)
    return max(min(limits), 0)


def _left_in_cgroups(own_bytes: int) -> Iterator[int]:
    """What each limit leaves, from the process's own cgroup up. SLURM limits an ancestor."""
    groups = dict.fromkeys(_CGROUP_NAMES, "")
    for line in _lines(_OWN_CGROUPS):
        controllers, _, group = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), group.lstrip("/"))
    for controller, (limit, held) in _CGROUP_NAMES.items():
        own = Path(groups[controller])
        for level in (own, *own.parents):
            folder = _CGROUP_ROOT / controller / level
            with suppress(ValueError):  # no such file, or "max"
                most = int("".join(_lines(folder / limit)))
                usage = dict(line.split() for line in _lines(folder / "memory.stat"))
                yield most - max(int(usage.get(held, 0)), own_bytes)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []


def _amount(size: float) -> str:
    return f"{size / 2**40:,.1f} TiB" if size >= 2**40 else f"{size / 2**30:.1f} GiB"
