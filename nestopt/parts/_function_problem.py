"""A problem from plain functions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import NotFiniteError, unmasked
from nestopt._local_model import LocalModel
from nestopt._memo import memoized
from nestopt._problem import Problem, box
from nestopt.parts._calls import call, number
from nestopt.parts._manifold import OnManifold
from nestopt.parts._regularizers import Box, Regularizer, Zero
from nestopt.parts._terms import Bounds, Residual, Smooth

Penalty = Regularizer | OnManifold | None


class FunctionProblem(Problem[Any]):
    """Minimise f(u) + h(u, z) + R(z). Your functions get copies, and their results are checked.

    Args:
        f: a `Residual`, a `Smooth`, a function from u to a `LocalModel`, or None for f = 0.
        h: a `Residual` or a `Smooth`. It must be convex in u.
        regularizer: R, which also sets the form of z. One regulariser means that z is an array.
            A dict or tuple of them means a dict or tuple of arrays, the blocks. None is R = 0.
        bounds: the lower and upper bounds of u.
    """

    def __init__(
        self,
        *,
        f: Residual | Smooth | Callable[[NDArray], LocalModel] | None = None,
        h: Residual | Smooth,
        regularizer: Penalty | Mapping[str, Penalty] | Sequence[Penalty] = None,
        bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    ):
        if not (f is None or isinstance(f, Residual | Smooth) or callable(f)):
            raise TypeError("f must be a Residual, a Smooth, a function to a LocalModel, or None")
        if not isinstance(h, Residual | Smooth):
            raise TypeError(f"h must be a Residual or a Smooth, not a {type(h).__name__}")
        self._f, self._h = f, h
        lower, upper = bounds
        self._bounds = np.array(unmasked(lower, "a bound")), np.array(unmasked(upper, "a bound"))
        self._named = isinstance(regularizer, Mapping)
        self._penalties: dict[Any, Regularizer | OnManifold] = {}
        for key, penalty in by_block(regularizer).items():
            if not isinstance(penalty, Regularizer | OnManifold | None):
                raise TypeError(f"the regularizer of {block_name(key)} is no Regularizer")
            self._penalties[key] = Zero() if penalty is None else penalty
        if not self._penalties:
            raise ValueError("regularizer names no block: pass None for R = 0")

    def misfit(self, u: NDArray) -> LocalModel:
        if self._f is None:
            return _constant(0.0, u)
        if isinstance(self._f, Residual | Smooth):
            return self._f._model("f", box(self, u), u)
        model = call(self._f, u)
        if not isinstance(model, LocalModel):
            raise ValueError("f must return a LocalModel: wrap a residual as Residual(function)")
        return model

    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        z = self._join(self._split(z), z)
        if not u.size:
            return _constant(self._h._value("h", u, z), u)
        return self._h._model("h", box(self, u), u, z)

    def regularizer(self, z: Any) -> float:
        return sum(self._penalty(key, x) for key, x in self._split(z).items())

    def subgradient_distance(self, u: NDArray, z: Any) -> float:
        distances = []
        for key, x in self._split(z).items():
            gradient = self.z_gradient(u, z, key)
            distance = call(self._penalties[key].subgradient_distance, x, gradient)
            distances.append(self._extended(distance, key, "subgradient_distance"))
        return math.hypot(*distances)

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self._bounds

    def z_gradient(self, u: NDArray, z: Any, block: str | int | None = None) -> NDArray:
        """The gradient of h in z, or in one block of it: for inner solvers of your own."""
        blocks = self._split(z)
        if block not in blocks:
            raise ValueError(f"block must be one of {list(blocks)}, not {block!r}")
        x, penalty = blocks[block], self._penalties[block]

        def compute() -> NDArray:
            # Only differences need to know of a box.
            bounds: Bounds = (-np.inf, np.inf)
            if isinstance(self._h, Residual) and isinstance(penalty, Box) and not penalty.value(x):
                bounds = penalty._bounds(x)
            return self._h._z_gradient(
                u, lambda x: self._join({**blocks, block: x}, z), x, block, bounds
            )

        return memoized(("gradient", block), (u, *blocks.values()), compute)

    def _extrapolated(self, z: Any, earlier: Any, momentum: float) -> Any:
        blocks, before = self._split(z), self._split(earlier)
        for key, penalty in self._penalties.items():
            if not isinstance(penalty, OnManifold):
                ahead = np.asarray(blocks[key] + momentum * (blocks[key] - before[key]))
                blocks[key] = (
                    np.asarray(penalty.prox(ahead, 1.0)) if isinstance(penalty, Box) else ahead
                )
        return self._join(blocks, z)

    def _penalty(self, key: Any, x: NDArray) -> float:
        return self._extended(call(self._penalties[key].value, x), key, "value")

    def _extended(self, result: Any, key: Any, method: str) -> float:
        """A regulariser's result, which may be +∞."""
        name = f"{type(self._penalties[key]).__name__}.{method} for {block_name(key)}"
        value = number(result, name)
        if not value > -math.inf:
            raise NotFiniteError(f"{name} is {value}")
        return value

    def _split(self, z: Any) -> dict[Any, NDArray]:
        blocks = by_block(z)
        return dict(memoized(tuple(blocks), tuple(blocks.values()), lambda: self._checked(blocks)))

    def _checked(self, blocks: dict[Any, Any]) -> dict[Any, NDArray]:
        if blocks.keys() != self._penalties.keys():
            if None in self._penalties:
                form = "one NumPy array"
            elif self._named:
                form = f"a dict with the keys {list(self._penalties)}"
            else:
                form = f"a tuple of {len(self._penalties)} arrays"
            raise ValueError(f"z must be {form}, to match regularizer")
        for key, x in blocks.items():
            if not isinstance(x, np.ndarray | np.number | int | float | complex):
                raise ValueError(f"{block_name(key)} must be a NumPy array")
            if not np.isfinite(unmasked(x, block_name(key))).all():
                raise NotFiniteError(f"{block_name(key)} holds NaN or infinity")
        return {k: np.asarray(blocks[k], np.result_type(blocks[k], 1.0)) for k in self._penalties}

    def _join(self, blocks: dict[Any, NDArray], like: Any) -> Any:
        if None in blocks:
            return blocks[None]
        if self._named:
            return dict(blocks)
        return list(blocks.values()) if isinstance(like, list) else tuple(blocks.values())


def _constant(value: float, u: NDArray) -> LocalModel:
    return LocalModel(value, np.zeros_like(u), np.zeros_like, diagonal=0.0)


def by_block(value: Any) -> dict[Any, Any]:
    """The blocks as a dict: by name, by position for a tuple, or else under the one key None."""
    if isinstance(value, Mapping):
        return dict(value)
    return dict(enumerate(value)) if isinstance(value, tuple | list) else {None: value}


def block_name(key: Any) -> str:
    return "z" if key is None else f"z[{key!r}]"
