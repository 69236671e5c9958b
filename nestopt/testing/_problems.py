"""Small random problems, for solvers that are tied to none."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nestopt.parts import L0, L1, Box, FunctionProblem, GroupL2, Nonnegative, Regularizer, Residual
from nestopt.parts._regularizers import Zero
from nestopt.testing._case import Case, require

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_CONVEX = (Zero(), L1(0.5), GroupL2(0.5), Nonnegative(), Box(-1, 0.5))
_BOXES = ((-np.inf, np.inf), (-1.0, 1.0), (0.0, np.inf))


class RandomProblem(FunctionProblem):
    """f = ½‖Au + bend·sin(u) − y‖² and h = ½‖u − Bz‖², with z's blocks joined end to end."""

    def __init__(
        self,
        a: NDArray,
        b: NDArray,
        y: NDArray,
        bend: float,
        penalties: list[Regularizer],
        bounds: tuple[float, float],
    ):
        self.lipschitz = float(np.linalg.norm(b.astype(float), 2)) ** 2
        self._parts = penalties
        self._shown = {"A": a.tolist(), "B": b.tolist(), "y": y.tolist(), "bend": bend}
        self._shown |= {"R": [type(each).__name__ for each in penalties], "bounds": bounds}
        slopes = [lambda u, z, part=part: -part for part in np.hsplit(b, len(penalties))]
        single = len(penalties) == 1
        super().__init__(
            f=Residual(
                lambda u: a @ u + bend * np.sin(u) - y, lambda u: a + bend * np.diag(np.cos(u))
            ),
            h=Residual(
                lambda u, z: u - b @ np.ravel(z),
                lambda u, z: np.eye(u.size, dtype=u.dtype),
                z_jacobian=slopes[0] if single else slopes,
            ),
            regularizer=penalties[0] if single else penalties,
            bounds=bounds,
        )

    def prox(self, x: NDArray, step: float, block: int | None = None) -> NDArray:
        return self._parts[block or 0].prox(x, step)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self._shown.items())
        return f"½‖Au + bend·sin(u) − y‖² + ½‖u − Bz‖² + R(z) with {values}"


def problems(
    *, convex: bool = False, blocks: int = 1, dtype: DTypeLike = np.float64
) -> "SearchStrategy[Case]":
    """A Hypothesis strategy of `Case`s, which shrink towards one unknown, R = 0 and no box.

    Each problem is a `FunctionProblem` with a nonlinear f, h = ½‖u − Bz‖², and R one of 0, ℓ1, a
    group norm, nonnegativity, a box and ℓ0. Beside `z_gradient(u, z, block=None)`, it offers
    `prox(x, step, block=None)` and `lipschitz`, the Lipschitz constant of h's gradient in z.

    Args:
        convex: leave out ℓ0, so that g is convex.
        blocks: with 1, z is a vector. With more, it is a tuple of as many vectors.
        dtype: float64 or float32.
    """
    st = require("hypothesis").strategies
    if blocks < 1 or np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError("problems needs blocks >= 1, and a dtype of float32 or float64")

    def build(
        n: int, m: int, penalties: list[Regularizer], bounds: Any, bend: float, gain: int, seed: int
    ) -> Case:
        rng = np.random.default_rng(seed)

        def draw(*shape: int) -> NDArray:
            # Nonzero quarters: short to print, and exact in either precision.
            return (rng.integers(1, 9, shape) * rng.choice([-0.25, 0.25], shape)).astype(dtype)

        b = draw(n, m * blocks) * 2.0**gain
        problem = RandomProblem(draw(n, n), b, draw(n), bend, penalties, bounds)
        z = [each.prox(draw(m), 0.5) for each in penalties]
        return Case(problem, np.clip(draw(n), *bounds), z[0] if blocks == 1 else tuple(z))

    penalty = st.sampled_from(_CONVEX if convex else (*_CONVEX, L0(0.25)))
    return st.builds(
        build,
        st.integers(1, 5),
        st.integers(1, 5),
        st.lists(penalty, min_size=blocks, max_size=blocks),
        st.sampled_from(_BOXES),
        st.sampled_from((0.0, 1.0, 4.0)),
        st.sampled_from((0, -3, 3)),
        st.integers(0, 999),
    )
