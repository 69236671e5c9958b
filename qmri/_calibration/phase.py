"""The image's smooth phase, which lets the density be real and so halves the unknowns."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qmri._grid import spot
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import Polynomials, along_axes, phasor

# Widths of the Gaussians, in shares of the field of view.
_WIDEST, _NARROWEST_AT_FIRST = 1 / 4, 1 / 16
# A correction must lower the misfit this many times more than fitting noise would.
SIGNIFICANCE = 3.0


def first_phase(weighted: NDArray) -> NDArray:
    """A smooth unit phasor close to that of `weighted`, trusted by its modulus."""
    ramp = strongest_ramp(weighted[None])
    # With the mean angle taken out too, what is left stays clear of the cut at ±π.
    ramp *= phasor(np.angle(np.vdot(ramp, weighted)))
    weighted, weights = weighted * ramp.conj(), np.abs(weighted)
    # Built up from wide to narrow, the angle comes out unwrapped.
    angle = np.zeros_like(weights)
    for width in widths(weighted.shape, _NARROWEST_AT_FIRST):
        for _ in range(2):
            angle += np.angle(blur(weighted * phasor(-angle), width))
    # Only a polynomial is kept, since that is what the reconstruction can correct.
    fields = Polynomials(weighted.shape, np.dtype(float))
    gram = fields.gram(weights)
    gram += 1e-6 * (np.trace(gram) or 1.0) / fields.size * np.eye(fields.size)
    angle = fields.field(np.linalg.solve(gram, fields.project(weights * angle)))
    return ramp * phasor(angle.astype(weights.dtype))


def strongest_ramp(images: NDArray) -> NDArray:
    """The linear phase, however steep, of the strongest frequency in `(any, *shape)`."""
    shape = images.shape[1:]
    spectrum = sum(np.abs(scipy.fft.fftn(image, [2 * n for n in shape])) ** 2 for image in images)
    peak = np.unravel_index(np.argmax(spectrum), np.shape(spectrum))
    angle = np.tensordot(np.pi * np.divide(peak, shape), np.indices(shape), 1)
    return phasor(angle).astype(images.dtype)


def refined_phase(data: DataTerm, images: NDArray, phase: NDArray, noise: float) -> NDArray:
    """The phase that better fits the real `images` `(rank, *shape)` to the data.

    It takes one Gauss-Newton step at each width, from wide to narrow, and goes on to finer
    detail only for as long as the data show it above the `noise`.
    """
    turned = images * phase
    residual = data.evaluate(turned)[1]
    energy = np.einsum("k...,k...->...", images, images) * data.encoding.sensitivity
    area = np.sum(energy, dtype=float) ** 2 / (np.sum(energy**2, dtype=float) or 1.0)
    total = np.zeros_like(energy)
    for width in widths(energy.shape, 0.0):
        slope = (np.einsum("k...,k...->...", images, residual) * phase.conj()).imag
        weight = blur(energy, width)
        turn = -blur(slope, width) / (weight + 1e-3 * weight.max() + np.finfo(weight.dtype).tiny)
        image = data.normal(turned * (1j * turn))
        bend = np.vdot(turn, (np.einsum("k...,k...->...", images, image) * phase.conj()).imag)
        descent = -np.vdot(turn, slope)
        if bend <= 0:
            break
        unknowns = max(area / spot(width, energy.ndim), 1.0)
        if descent**2 / bend > SIGNIFICANCE * unknowns * noise**2:
            total += descent / bend * turn
            residual += descent / bend * image
        elif width < _NARROWEST_AT_FIRST * max(energy.shape):
            # The wide ones are no guide: the polynomial has already taken their share.
            break
    # The linearisation sees the tangent of the angle.
    return phase * phasor(np.arctan(total))


def widths(shape: tuple[int, ...], narrowest: float) -> Iterator[float]:
    """Of Gaussians in voxels, halving down to the `narrowest` share of the image or one voxel."""
    share = _WIDEST
    while share >= narrowest and (share * max(shape) >= 1 or share == _WIDEST):
        yield share * max(shape)
        share /= 2


def blur(image: NDArray, width: float) -> NDArray:
    """A Gaussian blur that does not wrap. As matrix products, it costs the same at any width."""
    if np.iscomplexobj(image):
        return blur(image.real.copy(), width) + 1j * blur(image.imag.copy(), width)

    def gaussian(side: int) -> NDArray:
        offsets = np.arange(side, dtype=image.dtype) / (width * math.sqrt(2))
        exponent = (offsets[:, None] - offsets) ** 2
        # Cut off, since denormal numbers are slow.
        return np.exp(-np.minimum(exponent, 20)) * (exponent < 20)

    return along_axes(map(gaussian, image.shape), image)
