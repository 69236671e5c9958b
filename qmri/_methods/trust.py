"""How far the maps can be trusted: their deviations, the residual, and what to warn of."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.coils import Coils
from qmri._encodings.images import Images
from qmri._methods.body import body_mask
from qmri._methods.estimate import Estimate
from qmri._methods.fit import Fit
from qmri._methods.measurement import Measurement
from qmri._methods.noise import noise_level
from qmri._problem.table import relative_error

# Up to this many frames, the residual map sees all of each, and not only the subspace.
_FEW_FRAMES = 32
# A wrong sequence shows in the strongest samples of k-space: this share of all.
_STRONGEST = 0.02
# A poor fit leaves this many times the noise there, and this share of the signal.
_ABOVE_NOISE, _UNEXPLAINED = 3.0, 0.06
# A model's error is worth a warning above so many times the noise, and this share of the signal.
_WELL_ABOVE_NOISE, _NOTABLE = 2.0, 0.01
_MOST_AT_BOUND = 0.1
# A map's relative deviation, at most: over the inverse signal-to-noise ratio, and by itself.
_MOST_AMPLIFICATION, _MOST_DEVIATION = 50.0, 2.0
_PROBED_VOXELS, _PROBED_SAMPLES = 64, 2048
_MOST_TRUNCATION = 0.1


def concluded(estimate: Estimate, fit: Fit, given: Measurement) -> Estimate:
    """The estimate in the data's own scale, with its mask, deviations, residual and warnings."""
    fit = replace(fit, maps=estimate.maps.astype(fit.data.table.dtype))
    data, factor = fit.data, given.density_factor(fit.data.encoding)
    body = body_mask(estimate.maps[0], given.volume_density) if given.body is None else given.body
    judged = body if body.any() else fit.tissue.body
    images = data.table.images(fit.maps) * fit.phase
    residual, std = data.residual(images), deviations(fit)
    settings = estimate.settings | data.table.summary()
    truncation = settings["subspace"]["errors"]["operator"] = operator_error(fit, judged)
    excess, unexplained = _model_error(fit, residual)
    settings["model_error_over_noise"] = excess
    poor = list(_poor_fit(fit, residual, given))
    if not poor and excess > _WELL_ABOVE_NOISE and unexplained > _NOTABLE:
        poor.append(
            f"The model's error is well above the noise: the maps leave {unexplained:.0%} of the "
            "signal unexplained. Mixed voxels and ringing do that along edges, where the maps are "
            "less certain than their deviations say. Look at the residual map for other causes."
        )
    warnings = [
        *estimate.warnings,
        *poor,
        *_undetermined(fit, std, judged),
        *_at_bounds(fit, judged),
    ]
    if truncation > _MOST_TRUNCATION:
        warnings.append(
            f"The compressed signals are {truncation:.0%} away from the model's, so the maps are "
            "biased. Lower subspace_tolerance, or narrow the ranges or the spread of b0_hz."
        )
    maps = estimate.maps.copy()
    maps[0] *= factor
    std[0] *= factor
    return replace(
        estimate,
        maps=maps,
        mask=body,
        std=std,
        residual=_residual_map(fit, images, residual),
        settings=settings,
        warnings=warnings,
    )


def deviations(fit: Fit) -> NDArray:
    """The Cramér-Rao bound `(maps, ny, nx)` of each voxel by itself, with no prior.

    That is the deviation of a least-squares fit to complete data, with the mixing of tissues
    counted as further noise. Aliasing adds to it. A map that the data say nothing of gets the
    width of its range.
    """
    table, encoding, density = fit.data.table, fit.data.encoding, fit.maps[0]
    widths = [density.max() or 1.0, *(p.upper - p.lower for p in table.parameters)]
    slopes = table.evaluate(list(fit.maps[1:]), [density * width for width in widths[1:]])
    slopes[:, 0] *= widths[0]
    shares = encoding.density * encoding.counts / encoding.counts.mean()
    gram = ((table.basis.conj().T * shares) @ table.basis).real
    jacobian = slopes.transpose(0, 3, 1, 2).astype(float)
    weight = (
        np.broadcast_to(encoding.sensitivity, density.shape) / (fit.level * fit.tissue.signal) ** 2
    )
    information = jacobian @ gram @ jacobian.mT * weight[:, :, None, None]
    # The second term keeps a singular matrix invertible against round-off.
    information += np.eye(len(widths)) * (1 + 1e-12 * information)
    variances = np.diagonal(np.linalg.inv(information), axis1=2, axis2=3)
    return np.moveaxis(np.sqrt(variances) * widths, -1, 0).astype(table.dtype, order="C")


def operator_error(fit: Fit, body: NDArray) -> float:
    """The fast operator beside the exact one, the model and a direct sum, on some of the voxels."""
    table, encoding, rng = fit.data.table, fit.data.encoding, np.random.default_rng(0)
    encoding = encoding.single if isinstance(encoding, Coils) else encoding
    y, x = rng.permutation(np.argwhere(body))[:_PROBED_VOXELS].T
    points = np.array([image[y, x] for image in (*table.known, *fit.maps[1:])], float)
    images = fit.data.zeros()
    known, values = np.split(points, [len(table.known)])
    images[:, y, x] = table.at_points(values, list(known))[0].T
    fast = encoding.forward(images, table.basis)
    # Of an image series, only the samples at those voxels are not zero.
    reached = np.flatnonzero(fast)
    picks = rng.choice(reached, min(_PROBED_SAMPLES, len(reached)), replace=False)
    frames = np.searchsorted(np.cumsum(encoding.counts), picks, side="right")
    exact = np.sum(encoding.entries(picks, y, x) * table.nodes.signals(points).T[frames], axis=1)
    return relative_error(fast[picks], exact)


def _residual_map(fit: Fit, images: NDArray, residual: NDArray) -> NDArray:
    """At each voxel, the norm of the back-projected residual over that of the data."""
    encoding, basis = fit.data.encoding, fit.data.table.basis
    curvature = encoding.density * encoding.sensitivity

    def energies(model: NDArray, left: NDArray) -> NDArray:
        return np.array([np.sum(np.abs(x) ** 2, axis=0) for x in (left, curvature * model - left)])

    if len(basis) > _FEW_FRAMES:
        left, seen = energies(images, fit.data.evaluate(images)[1])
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


def _model_error(fit: Fit, residual: NDArray) -> tuple[float, float]:
    """What the maps leave unexplained beyond the noise: over the noise, and over the signal."""
    encoding = fit.data.encoding
    left, signal = (
        np.mean(
            encoding.informative(encoding.weights * np.abs(v) ** 2, fit.tissue.body), dtype=float
        )
        / np.mean(encoding.weights)
        for v in (residual, fit.data.samples)
    )
    noise = encoding.parts * fit.noise**2
    excess = max(float(left) - noise, 0)
    return (excess / noise) ** 0.5, (excess / (float(signal) or 1.0)) ** 0.5


def _poor_fit(fit: Fit, residual: NDArray, given: Measurement) -> Iterator[str]:
    encoding, samples = fit.data.encoding, fit.data.samples
    if isinstance(encoding, Images):
        # The median voxel, since vessels and mixed voxels fit no model.
        each = (encoding.informative(values, fit.tissue.body) for values in (samples, residual))
        signal, left = (np.median(np.linalg.norm(v, axis=0)) / len(v) ** 0.5 for v in each)
        # A wrong model is wrong alike in neighbouring voxels, and noise is not.
        detail = residual.reshape(-1, *encoding.shape)
        for axis in (1, 2):
            detail = (detail - np.roll(detail, 1, axis)) / 2**0.5
        residual = encoding.informative(detail, fit.tissue.body)
    else:
        sizes = np.abs(samples)
        strongest = sizes >= np.quantile(sizes[sizes > 0], 1 - _STRONGEST)
        signal, left = (np.mean(np.abs(v[strongest]) ** 2) ** 0.5 for v in (samples, residual))
    noise = given.noise_std or noise_level(residual, encoding.parts)
    if left > max(_ABOVE_NOISE * noise * encoding.parts**0.5, _UNEXPLAINED * signal):
        yield (
            f"The fit is poor: it leaves {left / signal:.0%} of the signal unexplained, which "
            "is far above the noise. Check the model, the sequence, the order of the frames, "
            "and that the receiver follows the RF phase."
        )


def _undetermined(fit: Fit, std: NDArray, body: NDArray) -> Iterator[str]:
    table, typical = fit.data.table, fit.tissue
    sizes = np.maximum(table.sizes(fit.maps[1:, body]), np.finfo(np.float32).eps)
    relative = np.median(std[1:, body] / sizes, axis=1)
    for name, amplification, deviation in zip(
        table.map_names[1:], typical.deviations[1:] * typical.signal, relative, strict=True
    ):
        if amplification > _MOST_AMPLIFICATION:
            yield f"The sequence cannot determine {name}: do not rely on that map."
        elif deviation > _MOST_DEVIATION:
            yield (
                f"At this noise level the sequence cannot determine {name} in a voxel: its "
                f"deviation is {deviation:.0%}, so the map's detail comes from the prior."
            )


def _at_bounds(fit: Fit, body: NDArray) -> Iterator[str]:
    for parameter, values in zip(fit.data.table.parameters, fit.maps[1:, body], strict=True):
        margin = 1e-5 * (parameter.upper - parameter.lower)
        share = np.mean((values <= parameter.lower + margin) | (values >= parameter.upper - margin))
        if share > _MOST_AT_BOUND:
            yield (
                f"{parameter.name} is on a bound of its range, {parameter.lower:g} to "
                f"{parameter.upper:g}, in {share:.0%} of the body. The range may be too narrow, "
                "or the sequence wrong."
            )
