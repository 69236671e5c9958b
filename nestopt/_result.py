"""What a run reports."""

import enum
from dataclasses import dataclass, field
from typing import Any, Generic

from numpy.typing import NDArray

from nestopt._problem import Z


class StopReason(enum.Enum):
    """Why a run ended. Only `STATIONARY` means convergence."""

    STATIONARY = "stationary"
    STALLED = "stalled"
    OUT_OF_ITERATIONS = "out of iterations"
    OUT_OF_EVALUATIONS = "out of evaluations"
    NOT_FINITE = "not finite"
    CONTRACT_VIOLATED = "contract violated"
    STOPPED_BY_USER = "stopped by the user"


@dataclass(frozen=True, kw_only=True)
class InnerRecord:
    """One inner step: g before and after, ‖z⁺ − z‖, dist(0, ∂g(z⁺)), and the declared constants."""

    before: float
    after: float
    length: float
    slope: float
    sigma1: float
    sigma2: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """One outer iteration: a u-step, then the z-step at the new u. Iteration 0 has no u-step.

    Attributes:
        objective, stationarity: both measured at the end of the iteration.
        u_step: the length of the u-step in the problem's metric.
        damping, trials: what the u-step's backtracking ended on.
        momentum: the share of the last move that was added to the u-step; 0 after a restart.
        accuracy: the η at which the z-step was to stop.
        inner: each step of the z-step.
    """

    iteration: int
    objective: float
    stationarity: float
    accuracy: float
    inner: tuple[InnerRecord, ...]
    u_step: float = 0.0
    damping: float = 0.0
    trials: int = 0
    momentum: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Generic[Z]):
    """The state of a run after an iteration. `stop_reason` is None until the last one.

    When a run fails, `u` and `z` are the last good iterate, and `message` names the cause.
    """

    u: NDArray
    z: Z
    history: tuple[Record, ...] = field(default=(), repr=False)
    stop_reason: StopReason | None = None
    message: str = ""
    # What the steps carry from one iteration to the next.
    _memory: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the run ended because (u, z) passed its test of convergence."""
        return self.stop_reason is StopReason.STATIONARY

    @property
    def iterations(self) -> int:
        """The number of u-steps taken."""
        return max(len(self.history) - 1, 0)

    @property
    def objective(self) -> float:
        """J(u, z); NaN if the run failed at its start."""
        return self.history[-1].objective if self.history else float("nan")

    @property
    def stationarity(self) -> float:
        """The problem's stationarity measure at (u, z); NaN if the run failed at its start."""
        return self.history[-1].stationarity if self.history else float("nan")
