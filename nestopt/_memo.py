"""Memoization of the results that one z-step would otherwise compute several times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_ENTRIES = 24
_entries: ContextVar[list[tuple[Any, tuple[Any, ...], Any]] | None] = ContextVar(
    "memo", default=None
)


@contextmanager
def memoizing(active: bool) -> Iterator[None]:
    """A context in which `memoized` keeps results, if `active`.

    Arrays are recognised by their identity, so none may be changed in place within it.
    """
    token = _entries.set([] if active else None)
    try:
        yield
    finally:
        _entries.reset(token)


def memoized(name: Any, arguments: tuple[Any, ...], compute: Callable[[], T]) -> T:
    """`compute()`, or its earlier result for this `name` and these very `arguments`."""
    if (entries := _entries.get()) is None:
        return compute()
    for known, earlier, result in entries:
        if known == name and list(map(id, earlier)) == list(map(id, arguments)):
            return result
    result = compute()
    entries.insert(0, (name, arguments, result))
    del entries[_MOST_ENTRIES:]
    return result
