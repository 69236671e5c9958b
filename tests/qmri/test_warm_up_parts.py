"""The small parts of the default method, each alone."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from nestopt import BoxQP
from qmri._methods.body import without_spikes
from qmri._methods.face import FaceCG


def quadratic(matrix, gradient, lower, upper):
    return BoxQP(
        product=lambda d: matrix @ d,
        gradient=gradient,
        lower=lower,
        upper=upper,
        preconditioner=lambda free: lambda r: r / np.diag(matrix),
    )


def test_face_cg_solves_a_diagonal_program_in_one_product():
    curvature, gradient = np.array([1.0, 4, 9, 2]), np.array([-3.0, 2, 9, -8])
    lower, upper = np.array([-5.0, -5, 0, -5]), np.array([5.0, 5, 5, 1])
    step = FaceCG(1)(quadratic(np.diag(curvature), gradient, lower, upper))
    assert_allclose(step, np.clip(-gradient / curvature, lower, upper))


def test_each_product_of_face_cg_lowers_the_model():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(12, 12))
    matrix, gradient, wide = root @ root.T, rng.normal(size=12), np.full(12, np.inf)
    steps = [FaceCG(n)(quadratic(matrix, gradient, -wide, wide)) for n in (1, 2, 3)]
    assert np.all(np.diff([0, *(d @ gradient + d @ matrix @ d / 2 for d in steps)]) < 0)


def test_a_spike_gives_way_to_its_surroundings_and_a_bright_region_stays():
    clean = np.ones((2, 32, 32))
    clean[0, 4:12, 4:12] = 2
    spiked = clean.copy()
    spiked[:, 20:22, 20] = [[6], [0.01]]
    assert_array_equal(without_spikes(spiked), clean)
