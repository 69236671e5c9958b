"""The least-squares `Problem`, and its measure of stationarity."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import NotFiniteError, norm
from nestopt._least_squares._cost import CostFunction
from nestopt._least_squares._gauss_newton import GaussNewtonModel
from nestopt._least_squares._losses import Loss
from nestopt._least_squares._noise import measured_noise
from nestopt._least_squares._residual import Residual
from nestopt._least_squares._sparsity import SparsityPattern
from nestopt._local_model import LocalModel
from nestopt._problem import Problem, Subproblem

# Below these cosines, the error of one-sided differences begins to matter.
_NEARLY_STATIONARY = 1e-4


class LeastSquaresProblem(Problem[None]):
    """f = ½‖r(u)‖², with no h and no z.

    Attributes:
        cost: evaluates r and its Jacobian.
        scale: each parameter's weight in the metric, which `GeodesicStep` updates.
        latest: the last point whose stationarity was measured.
    """

    def __init__(
        self,
        function: Residual,
        derivative: Callable[[NDArray], Any] | SparsityPattern | None,
        limits: tuple[NDArray, NDArray],
        start: NDArray,
        tolerance: float,
        loss: Loss | None = None,
    ):
        self.cost = CostFunction(function, derivative, limits, start, loss or Loss("linear", 1.0))
        self._tolerance, self.scale = tolerance, np.ones(start.size)
        self.latest: GaussNewtonModel | None = None
        self._first_residual: NDArray | None = None

    def refine_jacobian(self, point: GaussNewtonModel) -> bool:
        """Measure the residual's noise, and switch to second-order differences.

        An inaccurate Jacobian is the usual reason why steps fail. Returns whether it changed.
        """
        norms = point.raw_jacobian.norms
        noise = measured_noise(self.cost.function, point.u, point.raw, norms, *self.cost.flat_box)
        noise = 0 * point.raw if noise is None or norm(noise) < 100 * norm(point.noise) else noise
        sizes = norm(noise), norm(self.cost.noise + 0 * noise)
        self.cost.noise = noise
        if self.cost.precise and max(sizes) <= 3 * min(sizes):
            return False
        self.cost.precise = True
        point.clear_jacobian()
        return True

    def misfit(self, u: NDArray) -> GaussNewtonModel:
        point = GaussNewtonModel(self.cost, u.ravel())
        if self._first_residual is None:
            self._first_residual, self.latest = point.r, point
            if not np.isfinite(point.r).all():
                raise NotFiniteError("the residual holds NaN or infinity")
        return point

    def coupling(self, u: NDArray, z: None) -> LocalModel:
        return LocalModel(0.0, np.zeros_like(u), np.zeros_like)

    def regularizer(self, z: None) -> float:
        return 0.0

    def subgradient_distance(self, u: NDArray, z: None) -> float:
        return 0.0

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self.cost.limits

    def metric(self, d: NDArray) -> NDArray:
        return self.scale.reshape(d.shape) ** 2 * d

    def stationarity(self, point: Subproblem, slope: float) -> float:
        assert isinstance(point.misfit, GaussNewtonModel)
        measure = self._stationarity(point.misfit)
        self.latest = point.misfit
        self.cost.largest = np.maximum(self.cost.largest, np.abs(point.misfit.u))
        return measure

    def _stationarity(self, here: GaussNewtonModel) -> float:
        """The norm of the cosines, corrected at a root, on a plateau and in a narrow valley."""
        assert self._first_residual is not None
        # A root at the origin has no size of its own to set the round-off, so the start sets it.
        pairs = (here.u, self.cost.start), (here.r, self._first_residual)
        eps = self.cost.function.eps
        # A singular root is found to only half the digits.
        shares = (eps**0.5, eps) if here.stuck else (eps**2, eps**2)
        at_origin = all(
            np.abs(a).max() <= s * np.abs(b).max() for (a, b), s in zip(pairs, shares, strict=True)
        )
        if norm(here.r) <= norm(here.noise) or at_origin:
            return 0.0
        if not self.cost.precise and here.cosines <= max(_NEARLY_STATIONARY, self._tolerance):
            self.cost.precise = True
            here.clear_jacobian()
        cosines = here.cosines
        if here.stuck and cosines > self._tolerance and not here.descends():
            cosines = 0.0
        if not cosines <= self._tolerance:
            return cosines
        return 1.0 if here.on_plateau else max(cosines, here.valley_decrease())
