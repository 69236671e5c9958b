"""What the maps leave unexplained, and the error of the fast operator."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.coils import of_one_coil
from qmri._problem.table import relative_error
from qmri._solvers.estimate import Estimate

# Up to this many frames, the residual map sees all of each, and not only the subspace.
_FEW_FRAMES = 32
_PROBED_VOXELS, _PROBED_SAMPLES = 64, 2048


def operator_error(estimate: Estimate, body: NDArray) -> float:
    """The fast operator beside the exact one, the model and a direct sum, on some of the voxels."""
    table, encoding, rng = estimate.data.table, estimate.data.encoding, np.random.default_rng(0)
    encoding = of_one_coil(encoding)
    voxels = tuple(rng.permutation(np.argwhere(body))[:_PROBED_VOXELS].T)
    points = np.array([image[voxels] for image in (*table.known, *estimate.maps[1:])], float)
    images = estimate.data.zeros()
    known, values = np.split(points, [len(table.known)])
    images[:, *voxels] = table.at_points(values, list(known))[0].T
    every = np.arange(encoding.counts.sum())
    # Of an image series, only the samples at those voxels are not zero.
    reached = encoding.informative(every, images[0] != 0).ravel()
    picks = np.sort(rng.choice(reached, min(_PROBED_SAMPLES, len(reached)), replace=False))
    frames = np.searchsorted(np.cumsum(encoding.counts), picks, side="right")
    exact = np.sum(encoding.entries(picks, voxels) * table.nodes.signals(points).T[frames], axis=1)
    return relative_error(encoding.forward(images, table.basis, picks), exact)


def residual_map(estimate: Estimate, images: NDArray, residual: NDArray) -> NDArray:
    """At each voxel, the norm of the back-projected residual over that of the data."""
    encoding, basis = estimate.data.encoding, estimate.data.table.basis
    curvature = encoding.density * encoding.sensitivity

    def energies(model: NDArray, left: NDArray) -> NDArray:
        return np.array([np.sum(np.abs(x) ** 2, axis=0) for x in (left, curvature * model - left)])

    if len(basis) > _FEW_FRAMES:
        left, seen = energies(images, estimate.data.evaluate(images)[1])
    else:
        weighted, single = encoding.weights * residual, np.eye(len(basis), dtype=basis.dtype)
        left, seen = np.sum(
            [
                energies(
                    np.tensordot(frame @ basis, images, 1), encoding.adjoint(weighted, frame.T)
                )
                for frame in single[:, None]
            ],
            axis=0,
        )
    ratio = np.sqrt(left / np.maximum(seen, np.finfo(np.float32).tiny))
    return np.minimum(ratio, 1).astype(np.float32)


def model_error(estimate: Estimate, residual: NDArray) -> tuple[float, float]:
    """What the maps leave unexplained beyond the noise: over the noise, and over the signal."""
    encoding = estimate.data.encoding
    left, signal = (
        np.mean(
            encoding.informative(encoding.weights * np.abs(v) ** 2, estimate.tissue.body),
            dtype=float,
        )
        / np.mean(encoding.weights)
        for v in (residual, estimate.data.samples)
    )
    noise = encoding.parts * estimate.noise**2
    excess = max(float(left) - noise, 0)
    return (excess / noise) ** 0.5, (excess / (float(signal) or 1.0)) ** 0.5
