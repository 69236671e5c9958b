"""The default method's solver for the u-step's quadratic program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt import BoxQP


@dataclass(frozen=True)
class TruncatedCG:
    """A few preconditioned conjugate gradient steps, for a program without bounds.

    It takes all its `products`, unless what is left to gain is round-off against the first gain. An
    earlier stop would hide the weak, smooth modes, and would make the maps depend on round-off.
    """

    products: int

    def __call__(self, qp: BoxQP) -> NDArray:
        assert qp.preconditioner is not None
        inverse, residual = qp.preconditioner(np.ones((), bool)), -qp.gradient
        step, conjugate = np.zeros_like(residual), inverse(residual)
        size = float(np.vdot(residual, conjugate))
        round_off = size * np.finfo(step.dtype).eps
        for count in range(1, self.products + 1):
            image = qp.product(conjugate)
            bend = float(np.vdot(conjugate, image))
            if not (bend > 0 and size > round_off):
                break
            step += size / bend * conjugate
            if count == self.products:
                break
            image *= size / bend
            residual -= image
            scaled = inverse(residual)
            size, previous = float(np.vdot(residual, scaled)), size
            conjugate *= size / previous
            conjugate += scaled
        return step
