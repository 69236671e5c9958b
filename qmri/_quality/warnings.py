"""What to warn of before the maps are trusted."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qmri._calibration.field_search import alike_frames
from qmri._calibration.measurement import Measurement
from qmri._calibration.noise import noise_level
from qmri._keys import NOMINAL
from qmri._quality.causes import scanner_faults
from qmri._quality.frame_order import misplaced_frames, uneven_frames
from qmri._quality.residual import model_error
from qmri._solvers.estimate import Estimate

# A wrong sequence shows in the strongest samples of k-space: this share of all.
_STRONGEST = 0.02
# A poor fit leaves this many times the noise there, and this share of the signal.
_ABOVE_NOISE, _UNEXPLAINED = 3.0, 0.06
# A model's error is worth a warning above so many times the noise, and this share of the signal.
_WELL_ABOVE_NOISE, _NOTABLE = 2.0, 0.01
_MOST_AT_BOUND = 0.1
# A map's relative deviation, at most: over the inverse signal-to-noise ratio, and by itself.
_MOST_AMPLIFICATION, _MOST_DEVIATION = 50.0, 2.0
_MOST_TRUNCATION = 0.1


def about_the_fit(estimate: Estimate, residual: NDArray, measurement: Measurement) -> list[str]:
    """A poor fit, or else a model's error that is well above the noise; then any clear cause."""
    excess, unexplained = model_error(estimate, residual)
    poor = list(_poor_fit(estimate, residual, measurement))
    # A fault adds up over many samples, so it can be clear although it is below each one's noise.
    causes = _causes(estimate, residual, measurement) if unexplained > _NOTABLE else []
    if not poor and not causes and excess > _WELL_ABOVE_NOISE and unexplained > _NOTABLE:
        poor.append(
            f"The model's error is well above the noise: the maps leave {unexplained:.0%} of the "
            "signal unexplained. Mixed voxels and ringing do that along edges, where the maps are "
            "less certain than their deviations say. Look at the residual map for other causes."
        )
    return poor + causes


def about_the_maps(estimate: Estimate, std: NDArray, body: NDArray) -> list[str]:
    """Maps that the sequence cannot determine, or that are on a bound in much of the `body`."""
    return [*_undetermined(estimate, std, body), *_at_bounds(estimate, body)]


def about_the_subspace(truncation: float) -> list[str]:
    if truncation <= _MOST_TRUNCATION:
        return []
    return [
        f"The compressed signals are {truncation:.0%} away from the model's, so the maps are "
        "biased. Lower subspace_tolerance, or narrow the ranges or the spread of b0_hz."
    ]


def about_the_field(measurement: Measurement, *, fitted: bool) -> list[str]:
    """Gradient echoes whose sampling hides their off-resonance, in part or altogether."""
    if measurement.echoes is None or measurement.b0_hz is not None:
        return []
    labels = alike_frames(measurement.encoding)
    if fitted and labels.any():
        return [
            "The echoes do not all sample the centre of k-space, so aliasing can pass for "
            "off-resonance where the field is strong. Look at the map b0_hz, or give a measured "
            "one."
        ]
    times_ms = measurement.echoes.times_ms
    if not any(np.ptp(times_ms[labels == each]) for each in np.unique(labels)):
        return [
            "No two echoes sample the centre of k-space alike, so no off-resonance was fitted. "
            "If these are gradient echoes, T2* can be far too short. Give a field map as b0_hz, "
            "or sample the centre in every echo."
        ]
    return []


def _causes(estimate: Estimate, residual: NDArray, measurement: Measurement) -> list[str]:
    # Beside misplaced frames, the fit is too far off to show anything else.
    if misplaced := misplaced_frames(estimate, residual, measurement.model):
        return [misplaced]
    if faults := list(scanner_faults(estimate)):
        return faults
    uneven = uneven_frames(estimate, residual)
    return [uneven] if uneven else []


def _poor_fit(estimate: Estimate, residual: NDArray, measurement: Measurement) -> Iterator[str]:
    encoding, samples = estimate.data.encoding, estimate.data.samples
    if not encoding.is_kspace:
        # The median voxel, since vessels and mixed voxels fit no model.
        each = (
            encoding.informative(values, estimate.tissue.body) for values in (samples, residual)
        )
        signal, left = (np.median(np.linalg.norm(v, axis=0)) / len(v) ** 0.5 for v in each)
        # A wrong model is wrong alike in neighbouring voxels, and noise is not.
        detail = residual.reshape(-1, *encoding.shape)
        for axis in range(1, detail.ndim):
            detail = (detail - np.roll(detail, 1, axis)) / 2**0.5
        residual = encoding.informative(detail, estimate.tissue.body)
    else:
        sizes = np.abs(samples)
        strongest = sizes >= np.quantile(sizes[sizes > 0], 1 - _STRONGEST)
        signal, left = (np.mean(np.abs(v[strongest]) ** 2) ** 0.5 for v in (samples, residual))
    noise = measurement.noise_std or noise_level(residual, encoding.parts)
    if left > max(_ABOVE_NOISE * noise * encoding.parts**0.5, _UNEXPLAINED * signal):
        yield (
            f"The fit is poor: it leaves {left / signal:.0%} of the signal unexplained, which "
            "is far above the noise. Check the model, the sequence, the order of the frames, "
            "and that the receiver follows the RF phase."
        )


def _undetermined(estimate: Estimate, std: NDArray, body: NDArray) -> Iterator[str]:
    table, typical = estimate.data.table, estimate.tissue
    sizes = np.maximum(table.sizes(estimate.maps[1:, body]), np.finfo(np.float32).eps)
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


def _at_bounds(estimate: Estimate, body: NDArray) -> Iterator[str]:
    for parameter, values in zip(
        estimate.data.table.parameters, estimate.maps[1:, body], strict=True
    ):
        margin = 1e-5 * (parameter.upper - parameter.lower)
        # A range may end at the nominal value, as that of B1 does under uniform pulses of 180°.
        bounds = {parameter.lower, parameter.upper} - {NOMINAL.get(parameter.name)}
        share = sum(np.mean(np.abs(values - bound) <= margin) for bound in bounds)
        if share > _MOST_AT_BOUND:
            yield (
                f"{parameter.name} is on a bound of its range, {parameter.lower:g} to "
                f"{parameter.upper:g}, in {share:.0%} of the body. The range may be too narrow, "
                "or the sequence wrong."
            )
