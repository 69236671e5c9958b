"""One step on the gradient delays, between two runs of the warm-up."""

from dataclasses import replace

import numpy as np

import nestopt
from qmri._calibration import delays
from qmri._options import Options
from qmri._problem.data import DataTerm
from qmri._solvers.estimate import Estimate
from qmri._solvers.imaginary import SOLVE, imaginary_images


def with_better_delays(estimate: Estimate, options: Options, doubt: float) -> Estimate:
    """The estimate after one step on the gradient delays, if its trajectory can have any."""
    data, encoding = estimate.data, estimate.data.encoding
    if encoding.velocities is None:
        return estimate
    prior = estimate.prior(options)
    # A delay together with wrong coil maps could imitate the imaginary images, so those go first.
    real = data.shifted(imaginary_images(estimate))
    problem = replace(estimate, data=real).problem(prior, options, doubt)
    u = problem.join(estimate.images)
    here = nestopt.Subproblem(problem, u, prior.start(problem.prior_images(u), estimate.learned))
    step, responses = delays.delay_step(problem, u, here.damped(0.0), SOLVE)
    taken = delays.lengthened(encoding, step, estimate.delay_step)
    images = estimate.images + np.tensordot(taken.astype(u.dtype), responses, 1)
    phase = estimate.phase * delays.phase_ramp(encoding, taken)
    encoding = encoding.delayed(encoding.delays + taken)
    return replace(
        estimate,
        data=DataTerm(encoding, data.samples, data.table, images * phase),
        images=images,
        phase=phase,
        maps=estimate.nearest_maps(images, steps=3),
        delay_step=np.array([step, taken]),
    )
