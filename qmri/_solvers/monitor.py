"""How a method reports on its work, and picks it up again."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray

import nestopt

Progress = Callable[[int, int, float], object]
State = Mapping[str, NDArray]
# The stages of a fit, as a user sees them named.
SET_UP, COARSE, FINE, FIT = "set-up", "coarse warm-up", "fine warm-up", "fit"


@runtime_checkable
class Watcher(Protocol):
    """A `Progress` that also follows the stages."""

    def __call__(self, iteration: int, most: int, objective: float, /) -> object: ...

    def reached(self, stage: str, done: int, left: float, later: float = 0) -> None:
        """So many steps of this `stage` are `done`, and about so many are `left`.

        The stages after it take about `later` times as long as it does.
        """


def tell(
    progress: Progress | None, stage: str, done: int = 0, left: float = 0, later: float = 0
) -> None:
    if isinstance(progress, Watcher):
        progress.reached(stage, done, left, later)


class Monitor:
    """This one keeps nothing. A subclass can store what it is offered, and hand it back later.

    Attributes:
        progress: called with the iteration, the most iterations, and the objective.
        warm_up: the state from which the warm-up goes on, if any.
    """

    def __init__(self, progress: Progress | None = None, warm_up: State | None = None):
        self.progress: Progress = progress or (lambda *_: None)
        self.warm_up = warm_up

    def offer_warm_up(self, state: State) -> None:
        """Called after each run of the warm-up."""

    def offer_run(self, result: nestopt.Result[Any]) -> None:
        """Called after each iteration of the last run."""

    def earlier_run(self, like: Any) -> nestopt.Result[Any] | None:
        """The last run so far, with a z `like` this one."""
        return None
