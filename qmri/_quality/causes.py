"""Faults of the scanner that show in the residual. Each is a few directions among the samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.coils import Coils
from qmri._encodings.readout_motion import elapsed
from qmri._grid import positions
from qmri._solvers.estimate import Estimate

_PROBED_SAMPLES = 2**14
# A cause is named if it explains this share of the residual, this share of the signal,
# and so many times what its directions would take from noise.
_CLEAR_SHARE, _NOTABLE, _SIGNIFICANCE = 0.05, 0.01, 30.0
_DRIFT_DEGREE = 3


@dataclass(frozen=True)
class _Cause:
    """`directions` is `(count, samples)`, and `describe` takes a real coefficient for each."""

    directions: NDArray
    describe: Callable[[NDArray], str]


class _Probe:
    """Some weighted samples of the strongest coil, which bounds the cost for any scan.

    Attributes:
        picks, frames: each one's place among all samples, and its frame.
        velocities: `(axes, picks)`, if the samples lie along readouts.
        fields: 1, each coordinate, and perhaps their products, in fields of view.
        fitted: `(fields, picks)`, the samples of the fitted images times each field.
        residual: the data less the fit.
    """

    def __init__(self, estimate: Estimate):
        # The maps' own signals have taken up less of a fault than the mixtures.
        data, images = estimate.data, estimate.data.table.images(estimate.maps) * estimate.phase
        encoding, samples = data.encoding, data.samples
        if isinstance(encoding, Coils):
            images, samples = images * encoding.maps[0], samples[0]
            encoding = encoding.inner
        usable = encoding.informative(np.arange(len(samples)), estimate.tissue.body).ravel()
        count = min(_PROBED_SAMPLES, len(usable))
        self.picks = np.sort(np.random.default_rng(0).choice(usable, count, replace=False))
        self.encoding, self.body = encoding, estimate.tissue.body
        self.frames = np.searchsorted(np.cumsum(encoding.counts), self.picks, side="right")
        roots = np.broadcast_to(encoding.weights, samples.shape)[self.picks].astype(float) ** 0.5
        moving = encoding.velocities
        self.velocities = None if moving is None else moving[self.picks].T
        axes = [axis.astype(np.float32) for axis in positions(encoding.shape)]
        # Only off-resonance needs more than the slopes, and each field costs a transform.
        self.fields = [
            np.broadcast_to(np.asarray(math.prod(factors), np.float32), encoding.shape)
            for degree in range(2 if moving is None else 3)
            for factors in combinations_with_replacement(axes, degree)
        ]
        self.fitted = roots * np.array(
            [encoding.forward(images * f, data.table.basis, self.picks) for f in self.fields]
        )
        self.residual = roots * samples[self.picks] - self.fitted[0]

    @property
    def slopes(self) -> NDArray:
        """The fitted samples' derivatives along each axis of k-space."""
        return -2j * np.pi * self.fitted[1 : 1 + len(self.encoding.shape)]

    @cached_property
    def frequencies(self) -> NDArray:
        return self.encoding.frequencies()[self.picks].T


def scanner_faults(estimate: Estimate) -> Iterator[str]:
    """A sentence on each fault that the residual clearly shows, the largest first.

    A size is that of the part which the fit has not taken up, so it tends to be too small.
    """
    if estimate.data.encoding.parts == 1:
        return
    probe = _Probe(estimate)
    # The directions are small changes of the fit, so it must hold most of the data.
    if np.linalg.norm(probe.fitted[0]) <= np.linalg.norm(probe.residual):
        return
    causes = [*_drift(probe), *_delays(probe), *_off_resonance(probe)]
    granted = np.vstack(list(_changes_of_the_image(probe)))
    left = _fit(granted, probe.residual)[1]
    least = max(_CLEAR_SHARE * left, (_NOTABLE * np.linalg.norm(probe.fitted[0])) ** 2)
    while causes:
        fits = [_fit(np.vstack([granted, each.directions]), probe.residual) for each in causes]
        best = int(np.argmin([rest for _, rest in fits]))
        cause, (coefficients, rest) = causes.pop(best), fits[best]
        by_chance = left * len(cause.directions) / (2 * len(probe.picks))
        if left - rest <= max(least, _SIGNIFICANCE * by_chance):
            return
        yield cause.describe(coefficients[len(granted) :])
        granted, left = np.vstack([granted, cause.directions]), rest


def _fit(directions: NDArray, residual: NDArray) -> tuple[NDArray, float]:
    """The real coefficients of least squares, and the energy that they leave."""
    rows, target = directions.view(float), residual.view(float)
    coefficients = np.linalg.lstsq(rows @ rows.T, rows @ target)[0]
    return coefficients, float(np.sum((target - coefficients @ rows) ** 2))


def _changes_of_the_image(probe: _Probe) -> Iterator[NDArray]:
    """Shading, phase, blur and a linear warp, by which the fit has hidden a part of any fault."""
    yield from (probe.fitted, 1j * probe.fitted)
    if probe.encoding.is_kspace:
        radii = np.linalg.norm(probe.frequencies, axis=0) / max(probe.encoding.shape)
        yield np.array([radii, radii**2]) * probe.fitted[0]
        yield from probe.frequencies[:, None] / max(probe.encoding.shape) * probe.slopes


def _drift(probe: _Probe) -> Iterator[_Cause]:
    times = np.linspace(-1, 1, len(probe.encoding.counts))
    curves = times ** np.arange(1, min(_DRIFT_DEGREE, len(times) - 1) + 1)[:, None]

    yield _Cause(
        1j * curves[:, probe.frames] * probe.fitted[0],
        lambda radians: describe_drift(float(np.ptp(radians @ curves))),
    )


def describe_drift(radians: float) -> str:
    return (
        f"The residual looks like a drift of the phase, by about {np.rad2deg(radians):.0f}° over "
        "the frames. Take it out of the data, by a navigator or by the centre of k-space."
    )


def _delays(probe: _Probe) -> Iterator[_Cause]:
    def of_gradients(samples: NDArray) -> str:
        x, *others = samples[::-1]
        rest = " and ".join(
            f"{each:.1f} in {axis}" for each, axis in zip(others, "yz", strict=False)
        )
        return (
            f"The residual looks like a gradient delay. The fit leaves {x:.1f} samples of it in x "
            f"and {rest}, and can hide much more. Give a measured or corrected trajectory."
        )

    def of_reversed_lines(samples: NDArray) -> str:
        return (
            "The residual looks like a delay between readouts of opposite direction, whose echoes "
            f"are about {2 * np.abs(samples).max():.1f} samples apart. Align them in the data."
        )

    if probe.velocities is not None:
        yield _Cause(-probe.velocities * probe.slopes, of_gradients)
    elif probe.encoding.is_kspace:
        signs = 1 - 2 * (np.array([np.rint(probe.frequencies[-2]), probe.frames]) % 2)
        yield _Cause(signs * probe.slopes[-1], of_reversed_lines)


def _off_resonance(probe: _Probe) -> Iterator[_Cause]:
    # Along Cartesian lines it only moves the voxels, and leaves no residual.
    if probe.velocities is None:
        return

    def describe(cycles: NDArray) -> str:
        largest = np.abs(cycles @ np.array([field[probe.body] for field in probe.fields])).max()
        return (
            "The residual looks like off-resonance, which blurs the maps. The fit leaves up to "
            f"{largest:.2f} cycles of it in a readout, and can hide much more. Give a field map "
            "as b0_hz, with sample_times_ms."
        )

    times = elapsed(probe.encoding.frequencies(), probe.encoding.counts)[probe.picks]
    yield _Cause(2j * np.pi * times * probe.fitted, describe)
