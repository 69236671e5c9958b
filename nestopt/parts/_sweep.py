"""One pass over the blocks of z, and the constants that follow from the blocks' own."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import roundoff
from nestopt._problem import box
from nestopt._steps import DescentInnerSolver, InnerStep
from nestopt.parts._calls import length
from nestopt.parts._function_problem import FunctionProblem
from nestopt.parts._manifold import OnManifold


class Block:
    """h as a function of one block, with u and the other blocks held fixed."""

    def __init__(self, problem: FunctionProblem, u: NDArray, z: Any, key: Any):
        self.problem, self.u, self.z, self.key = problem, u, z, key
        # The least curvature known of any block, which `sweep` sets.
        self.least_curvature = 0.0
        self.blocks = problem._split(z)
        self.x, self.penalty = self.blocks[key], problem._penalties[key]

    def whole(self, x: NDArray) -> Any:
        """All of z, with x as this block."""
        return self.problem._join({**self.blocks, self.key: x}, self.z)

    def value(self, x: NDArray) -> float:
        return self.problem._h._value("h", self.u, self.whole(x))

    def gradient(self, x: NDArray) -> NDArray:
        return self.problem.z_gradient(self.u, self.whole(x), self.key)

    def tangent_gradient(self, x: NDArray, gradient: NDArray) -> NDArray:
        """The Riemannian gradient for a block on a manifold, and otherwise `gradient` itself."""
        if isinstance(self.penalty, OnManifold):
            return self.penalty._riemannian(x, gradient)
        return gradient

    def resolves(self, difference: float, x: NDArray, value: float) -> bool:
        """Whether a `difference` of h is above this block's share of the round-off in h.

        That share is kept below what the driver's checks allow.
        """
        relative = roundoff(self.u, x)
        digits = relative * (abs(value) + length(x) * math.sqrt(self.least_curvature * abs(value)))
        cancellation = 0.0
        if self.u.size and difference * math.sqrt(relative) < digits:
            nudged = np.clip(self.u * (1 - relative), *box(self.problem, self.u))
            cancellation = abs(self.problem._h._value("h", nudged, self.whole(x)) - value)
        return difference > (digits + cancellation) / (2 * len(self.blocks))


@dataclass(frozen=True)
class BlockStep:
    """One block's step d, to x.

    g falls by (sigma1/2)‖d‖², and dist(0, tangent_gradient + ∂R(x)) ≤ sigma2·‖d‖. `curvature` is
    the estimate for the next step to start from.
    """

    x: NDArray
    tangent_gradient: NDArray
    sigma1: float
    sigma2: float
    curvature: float


class BlockSolver(DescentInnerSolver[Any]):
    """A solver for one block of z. Used alone, it is applied to each block in turn."""

    _built_in = True

    def step(self, problem: Any, u: NDArray, z: Any, memory: Any) -> InnerStep[Any]:
        return sweep(problem, u, z, memory, lambda _: self)

    @abstractmethod
    def _first_curvature(self, block: Block) -> float | None:
        """The estimate before any step; None if the block shows none."""

    @abstractmethod
    def _block_step(self, block: Block, curvature: float) -> BlockStep:
        """The block's step."""


def sweep(
    problem: Any, u: NDArray, z: Any, memory: Any, choose: Callable[[Any], BlockSolver]
) -> InnerStep[Any]:
    """Move each block by the solver chosen for its key. `PALM` derives the constants."""
    require_functions(problem)
    start, solvers = problem._split(z), {key: choose(key) for key in problem._penalties}
    curvatures, moves = dict(zip(solvers, memory or [None] * len(solvers), strict=True)), {}
    for key, solver in solvers.items():
        block = Block(problem, u, z, key)
        known = curvatures[key] = curvatures[key] or solver._first_curvature(block)
        block.least_curvature = min(filter(None, curvatures.values()), default=1.0)
        moves[key] = solver._block_step(block, known or block.least_curvature)
        curvatures[key] = known and moves[key].curvature
        z = block.whole(moves[key].x)
    ends = (Block(problem, u, z, key) for key in moves)
    drifts = (
        end.tangent_gradient(end.x, end.gradient(end.x)) - moves[end.key].tangent_gradient
        for end in ends
    )
    step = math.hypot(*(length(move.x - start[key]) for key, move in moves.items()))
    secant = math.hypot(*map(length, drifts)) / step if step else 0.0
    return InnerStep(
        z,
        sigma1=min(move.sigma1 for move in moves.values()),
        sigma2=max(move.sigma2 for move in moves.values()) + secant,
        memory=list(curvatures.values()),
    )


def require_functions(problem: Any) -> None:
    if not isinstance(problem, FunctionProblem):
        raise TypeError(f"the ready solvers need a FunctionProblem, not a {type(problem).__name__}")
