"""The standard deviation of each voxel's maps."""

import numpy as np
from numpy.typing import NDArray

from qmri._calibration.precession import Precession
from qmri._grid import along_first
from qmri._solvers.estimate import Estimate


def deviations(estimate: Estimate) -> NDArray:
    """The Cramér-Rao bound `(maps, *shape)` of each voxel by itself, with no prior.

    That is the deviation of a least-squares fit to complete data, with the mixing of tissues
    counted as further noise. Aliasing adds to it. A map that the data say nothing of gets the
    width of its range.
    """
    table, encoding, density = estimate.data.table, estimate.data.encoding, estimate.maps[0]
    widths = [density.max() or 1.0, *(p.upper - p.lower for p in table.parameters)]
    slopes = table.evaluate(list(estimate.maps[1:]), [density * width for width in widths[1:]])
    slopes[..., 0, :, :] *= widths[0]
    shares = encoding.density * encoding.counts / encoding.counts.mean()
    gram = ((table.basis.conj().T * shares) @ table.basis).real
    jacobian = np.moveaxis(slopes, -1, -3).astype(float)
    weight = (
        np.broadcast_to(encoding.sensitivity, density.shape)
        / (estimate.level * estimate.tissue.signal) ** 2
    )
    information = jacobian @ gram @ jacobian.mT * weight[..., None, None]
    # The second term keeps a singular matrix invertible against round-off.
    information += np.eye(len(widths)) * (1 + 1e-12 * information)
    variances = np.diagonal(np.linalg.inv(information), axis1=-2, axis2=-1)
    return np.moveaxis(np.sqrt(variances) * widths, -1, 0).astype(table.dtype, order="C")


def off_resonance_deviation(estimate: Estimate, precession: Precession) -> NDArray:
    """The same bound in Hz, for a voxel whose phase is unknown too.

    With no signal, it is the frequency that makes one cycle in an echo spacing.
    """
    table, encoding = estimate.data.table, estimate.data.encoding
    rates = along_first(precession.rates[0].astype(float), estimate.phase.ndim)
    shares = encoding.density * encoding.counts / encoding.counts.mean()
    series = np.tensordot(table.basis, table.images(estimate.maps), 1)
    energies = np.abs(series) ** 2 * along_first(shares, estimate.phase.ndim) * encoding.sensitivity
    mean = np.sum(energies * rates, axis=0) / (energies.sum(axis=0) + np.finfo(float).tiny)
    information = np.sum(energies * (rates - mean) ** 2, axis=0)
    information /= (estimate.level * estimate.tissue.signal) ** 2
    widest = 2 * np.pi / np.median(np.diff(np.unique(rates)))
    return ((information + widest**-2) ** -0.5).astype(table.dtype)
