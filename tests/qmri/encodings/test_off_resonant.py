"""Off-resonance during the readout against a direct sum, and late trajectories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmri._encodings.cartesian import Cartesian
from qmri._encodings.non_cartesian import NonCartesian
from qmri._encodings.off_resonant import OffResonant
from tests.support.small_mri import random_complex, relative_error, sampling_mask

FRAMES, SHAPE, SAMPLES = 12, (20, 24), 150
Y, X = np.indices(SHAPE) - np.array(SHAPE)[:, None, None] // 2
B0_HZ = 3 * X - 2 * Y + 80 * np.exp(-(X**2 + Y**2) / 40)
RNG = np.random.default_rng(0)
BASIS, IMAGES = random_complex(RNG, (FRAMES, 2)), random_complex(RNG, (2, *SHAPE))


def spiral(delay=0.0):
    time = (np.arange(SAMPLES) - delay) / SAMPLES
    path = 9 * time * np.exp(2j * np.pi * (2 * time + np.arange(FRAMES)[:, None] / FRAMES))
    return np.stack([path.imag, path.real], axis=-1)


def inner_and_times(kind):
    if kind == "spiral":
        encoding = NonCartesian(spiral(), np.ones((FRAMES, SAMPLES), bool), SHAPE)
        return encoding, np.tile(np.linspace(2, 8, SAMPLES), FRAMES)
    mask = sampling_mask("rows", SHAPE, FRAMES)
    frame, _, column = np.nonzero(mask)
    return Cartesian(mask), (-1) ** frame * (column - 12) / 6


def direct_matrix(inner, times_ms, b0_hz):
    cycles = inner.frequencies() @ np.array([Y.ravel() / SHAPE[0], X.ravel() / SHAPE[1]])
    turns = np.exp(2j * np.pi * (np.outer(times_ms, b0_hz + 0 * X) / 1000 - cycles))
    factors = np.repeat(BASIS, inner.counts, axis=0) / np.sqrt(X.size)
    return (factors[:, :, None] * turns[:, None]).reshape(len(turns), -1)


@pytest.mark.parametrize("kind", ["spiral", "bipolar rows"])
@pytest.mark.parametrize("b0_hz", [B0_HZ, np.array(-300.0)], ids=["map", "number"])
def test_the_operator_is_the_direct_sum(kind, b0_hz):
    inner, times = inner_and_times(kind)
    encoding, matrix = OffResonant(inner, b0_hz, times), direct_matrix(inner, times, b0_hz)
    samples = matrix @ IMAGES.ravel()
    back = (matrix.conj().T @ samples).reshape(IMAGES.shape)
    assert relative_error(encoding.forward(IMAGES, BASIS), samples) < 4e-3
    assert relative_error(encoding.adjoint(samples, BASIS), back) < 4e-3
    exact = OffResonant(inner, b0_hz, times, normal_is_exact=True)
    assert relative_error(exact.normal(BASIS)(IMAGES.copy()), back) < 4e-3
    # For one frequency the fast product is exact too. A map leaves it closer than ignoring B0 does.
    ignoring = relative_error(inner.normal(BASIS)(IMAGES.copy()), back)
    fast = relative_error(encoding.normal(BASIS)(IMAGES.copy()), back)
    assert fast < (ignoring / 2 if b0_hz.ndim else 1e-6)


def test_noise_around_a_measured_map_costs_no_terms():
    inner, times = inner_and_times("spiral")
    noisy = np.where(np.hypot(X, Y) < 9, B0_HZ, RNG.uniform(-900, 900, SHAPE))
    plain, terms = (len(OffResonant(inner, b0, times).time_factors) for b0 in (B0_HZ, noisy))
    assert terms <= plain


def test_each_axis_of_a_delayed_trajectory_is_where_it_was_that_much_earlier():
    # Two readouts to a frame, so that one must not run on into the next.
    two = spiral().reshape(FRAMES // 2, -1, 2)
    late = NonCartesian(two, np.ones(two.shape[:2], bool), SHAPE).delayed(np.array([1.5, -0.7]))
    expected = np.stack([spiral(1.5)[..., 0], spiral(-0.7)[..., 1]], axis=-1)
    errors = np.abs(late.frequencies().reshape(expected.shape) - expected)
    assert errors[:, 1:-1].max() < 0.01 and errors.max() < 0.15
    coarse, kept = late.cropped((10, 12))
    assert_allclose(coarse.frequencies(), late.frequencies()[kept])


def test_scattered_points_cannot_be_late():
    points = RNG.uniform(-10, 10, (FRAMES, 50, 2))
    assert NonCartesian(points, np.ones((FRAMES, 50), bool), SHAPE).velocities is None
