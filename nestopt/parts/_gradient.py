"""Gradient steps on one block, which find their length by backtracking."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, finite
from nestopt.parts._calls import call, inner, length, like, positive
from nestopt.parts._function_problem import block_name
from nestopt.parts._manifold import OnManifold
from nestopt.parts._sweep import Block, BlockSolver, BlockStep

# t/L, for a step of length 1/t. It is above 1, so that a nonconvex R also gives a decrease.
_MARGIN = 1.25
# The first curvature is measured over this share of the block's size.
_PROBE = 1e-2
# The next step starts from this multiple of the curvature seen. With 1, half of all first trials
# would fail by round-off.
_HEADROOM = 1.001
_MAX_SHRINK, _MAX_GROWTH, _MAX_TRIALS = 4, 16, 100


@dataclass(frozen=True)
class _Trial:
    """A step to x, along `direction`, that is taken if h changes by at most linear + L·square/2."""

    x: NDArray
    direction: NDArray
    linear: float
    square: float
    sigma1: float
    sigma2: float


@dataclass(frozen=True, kw_only=True)
class _Backtracking(BlockSolver):
    """A gradient step that raises its estimate of the curvature L until h falls enough."""

    curvature: float | None = None

    def __post_init__(self) -> None:
        if self.curvature is not None:
            positive(self.curvature, "curvature")

    def _first_curvature(self, block: Block) -> float | None:
        if self.curvature is not None:
            return float(self.curvature)
        x = self._start(block)
        gradient = block.gradient(x)
        slope, size = length(gradient), length(x)
        # The length of a step that would take z, or else h, to 0.
        if not (reach := size or (slope and abs(block.value(x)) / slope) or float(slope > 0)):
            return None
        # Towards 0, or downhill from there, the probe keeps to the usual constraints.
        direction = -x / size if size else -gradient / slope
        with np.errstate(all="ignore"), suppress(NotFiniteError):
            probe = np.asarray(x + _PROBE * reach * direction, x.dtype)
            if secant := length(block.gradient(probe) - gradient) / (_PROBE * reach):
                return secant
        return slope / reach or None

    @abstractmethod
    def _start(self, block: Block) -> NDArray:
        """Where the step begins."""

    @abstractmethod
    def _trial(self, block: Block, x: NDArray, gradient: NDArray, curvature: float) -> _Trial:
        """The step for the estimate L = `curvature`."""

    def _block_step(self, block: Block, curvature: float) -> BlockStep:
        x, first = self._start(block), curvature
        value, gradient = finite(block.value(x), "h"), block.gradient(x)
        tangent_gradient, after = block.tangent_gradient(x, gradient), value
        for _ in range(_MAX_TRIALS):
            # Too long a trial may leave h's domain.
            with np.errstate(all="ignore"):
                trial = self._trial(block, x, gradient, curvature)
                if not trial.square:
                    finite(after, f"h at even the shortest trial step in {block_name(block.key)}")
                    # A step lost in x's last digit was too cautious.
                    least_slope = curvature * length(x) * np.finfo(x.dtype).eps
                    lost = 0 < length(tangent_gradient) < least_slope
                    next_curvature = first / _MAX_SHRINK if lost and curvature == first else first
                    return BlockStep(
                        trial.x, tangent_gradient, trial.sigma1, trial.sigma2, next_curvature
                    )
                after = block.value(trial.x)
                needed = _needed_curvature(block, trial, tangent_gradient, value, after, curvature)
            if needed <= curvature:
                next_curvature = max(_HEADROOM * needed, curvature / _MAX_SHRINK)
                return BlockStep(
                    trial.x, tangent_gradient, trial.sigma1, trial.sigma2, next_curvature
                )
            curvature = min(max(needed, 2 * curvature), _MAX_GROWTH * curvature)
        raise NotFiniteError(
            f"no step in {block_name(block.key)} is short enough: h is {after} there, and either "
            "is not smooth or does not match its gradient"
        )


def _needed_curvature(
    block: Block,
    trial: _Trial,
    tangent_gradient: NDArray,
    before: float,
    after: float,
    curvature: float,
) -> float:
    """The least L that passes the trial: from h's values, or from gradients where those blur."""
    if not math.isfinite(after + trial.linear + trial.square):
        return math.inf
    remainder = after - before - trial.linear
    if block.resolves(abs(remainder - curvature / 2 * trial.square), trial.x, after):
        return 2 * remainder / trial.square
    change = block.tangent_gradient(trial.x, block.gradient(trial.x)) - tangent_gradient
    return inner(change, trial.direction) / inner(trial.direction, trial.direction)


@dataclass(frozen=True, kw_only=True)
class ProximalGradient(_Backtracking):
    """x⁺ = prox of R/t at x − ∇h(x)/t, with t = 1.25·L. Several blocks take turns, as in `PALM`.

    With d = x⁺ − x, L grows until h(x⁺) ≤ h(x) + ⟨∇h(x), d⟩ + (L/2)‖d‖². Where round-off hides
    the answer, ⟨∇h(x⁺) − ∇h(x), d⟩ ≤ L‖d‖² decides. The next step starts from the curvature seen.

    σ₁: the prox is a minimiser, so R(x⁺) + ⟨∇h(x), d⟩ + (t/2)‖d‖² ≤ R(x). Adding the two gives
    σ₁ = t − L. For a convex R the prox's objective is t-strongly convex, and σ₁ = 2t − L.

    σ₂: the prox is stationary, so ∇h(x⁺) − ∇h(x) − t·d lies in ∂g(x⁺). Hence σ₂ = t + M, where
    M = ‖∇h(x⁺) − ∇h(x)‖/‖d‖ is at most the Lipschitz constant of ∇h.

    Args:
        curvature: the first L. By default it is measured.
    """

    def _start(self, block: Block) -> NDArray:
        return block.x

    def _trial(self, block: Block, x: NDArray, gradient: NDArray, curvature: float) -> _Trial:
        penalty, t = block.penalty, _MARGIN * curvature
        if isinstance(penalty, OnManifold):
            raise TypeError(f"{block_name(block.key)} has no prox: use RiemannianGradient or PALM")
        name = f"{type(penalty).__name__}.prox for {block_name(block.key)}"
        # In double precision, since a threshold may cancel most of the gradient.
        target = np.asarray(x - gradient.astype(np.result_type(x, float)) / t)
        moved = like(x, call(penalty.prox, target, 1 / t), name)
        d = moved - x
        sigma1 = (2 * t if penalty.convex else t) - curvature
        return _Trial(moved, d, inner(gradient, d), inner(d, d), sigma1, t)


@dataclass(frozen=True, kw_only=True)
class RiemannianGradient(_Backtracking):
    """x⁺ = retraction(x, −ξ/t) for an `OnManifold` block, where ξ is the Riemannian gradient.

    With t = 1.25·L and s = ⟨∇h(x), ξ⟩/t², L grows until h(x⁺) ≤ h(x) − t·s + (L/2)·s, as in
    `ProximalGradient`.

    σ₁: that is a decrease of (2t − L)·s/2, so σ₁ = (2t − L)·min(1, s/‖d‖²) for d = x⁺ − x.

    σ₂: ‖ξ⁺‖ ≤ ‖ξ‖ + ‖ξ⁺ − ξ‖, so σ₂ = max(t, ‖ξ‖/‖d‖) + M with M = ‖ξ⁺ − ξ‖/‖d‖. A retraction
    has d = −ξ/t to first order, so on a compact manifold both constants stay bounded.

    Args:
        curvature: the first L. By default it is measured.
    """

    def _start(self, block: Block) -> NDArray:
        x, manifold = block.x, _manifold(block)
        if not manifold.value(x):
            return x
        x = manifold._retract(x, manifold._tangent(x, np.zeros_like(x)))
        if manifold.value(x):
            raise ValueError(f"{block_name(block.key)} must start on the {manifold.manifold}")
        return x

    def _trial(self, block: Block, x: NDArray, gradient: NDArray, curvature: float) -> _Trial:
        manifold, t = _manifold(block), _MARGIN * curvature
        tangent = manifold._tangent(x, gradient)
        direction = -block.tangent_gradient(x, gradient) / t
        if length(direction) <= np.finfo(x.dtype).eps * length(x):
            return _Trial(x, direction, 0.0, 0.0, 2 * t - curvature, t)
        # ⟨∇h, ξ⟩ is ξ's squared norm, which is free of the normal part's round-off.
        square = float(np.real(manifold.manifold.norm(x, tangent)) / t) ** 2
        moved = manifold._retract(x, -tangent / t)
        step = length(moved - block.x) or length(direction)
        sigma1 = (2 * t - curvature) * min(1, square / step**2)
        sigma2 = t * max(1, length(direction) / step)
        return _Trial(moved, direction, -t * square, square, sigma1, sigma2)


def _manifold(block: Block) -> OnManifold:
    if not isinstance(block.penalty, OnManifold):
        raise TypeError(f"{block_name(block.key)} is on no manifold: use ProximalGradient or PALM")
    return block.penalty
