"""The default method's solver for the u-step's quadratic program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt import BoxQP

_REDUCTION = 0.2**2


@dataclass(frozen=True)
class FaceCG:
    """A few preconditioned CG steps on the entries that no bound blocks, then the projection.

    Unlike `nestopt.ProjectedCG`, it spends no product on checking the projected step: the
    backtracking does that on J itself. With so few products, that saves a third of them.
    """

    products: int

    def __call__(self, qp: BoxQP) -> NDArray:
        gradient = qp.gradient
        free = ((qp.lower < 0) | (gradient < 0)) & ((qp.upper > 0) | (gradient > 0))
        assert qp.preconditioner is not None
        inverse, keep = qp.preconditioner(free), free.astype(gradient.dtype)
        step, residual = np.zeros_like(gradient), -gradient * keep
        conjugate = inverse(residual) * keep
        size = first = float(np.vdot(residual, conjugate))
        for remaining in reversed(range(self.products)):
            image = qp.product(conjugate)
            bend = float(np.vdot(conjugate, image))
            if not bend > 0:
                break
            step += size / bend * conjugate
            if not remaining:
                break
            residual -= size / bend * image * keep
            scaled = inverse(residual) * keep
            size, previous = float(np.vdot(residual, scaled)), size
            if size <= _REDUCTION * first:
                break
            conjugate = scaled + size / previous * conjugate
        return np.minimum(np.maximum(step, qp.lower), qp.upper)
