"""What the warm-up revises between two runs: the coil maps, the fields, the basis and the grid."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmri._calibration.coil_maps import normalised, refined_coil_maps
from qmri._calibration.delays import kept_delays
from qmri._calibration.field_fit import is_shown, refined_fields
from qmri._calibration.field_search import alike_frames
from qmri._calibration.measurement import Measurement
from qmri._calibration.precession import precession_in, with_fields
from qmri._encodings.base import Encoding
from qmri._encodings.coils import Coils
from qmri._grid import resampled
from qmri._options import Options
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import phasor
from qmri._problem.table import SignalTable
from qmri._solvers.estimate import Estimate
from qmri._solvers.imaginary import imaginary_share

# The subspace's error: at most, and as a share of the noise.
MOST_TRUNCATION, _TRUNCATION_PER_NOISE = 0.02, 0.6
# Left free, the corners of k-space that spokes and spirals never reach would take up fat and
# off-resonance, as a checkerboard. They are held by this times the share of imaginary energy
# above a usual one. In clean data they stay free, for the prior to sharpen edges with.
_CORNER_WEIGHT, _USUAL_IMAGINARY = 15.0, 0.003
# A field's half waves across the image, and their growth in a run. With all its detail from the
# start, a field would settle on the frequencies of the aliases.
_FIRST_DETAIL, _DETAIL_GROWTH = 3.0, 1.15


def with_better_coils(estimate: Estimate, measurement: Measurement) -> tuple[Estimate, Encoding]:
    if not measurement.needs_coil_maps:
        return estimate, estimate.data.encoding
    # The mixtures have taken up part of the coil maps' error, and the maps' own signals have not.
    encoding, factor = refined_coil_maps(
        estimate.data, estimate.data.table.images(estimate.maps) * estimate.phase
    )
    maps = np.concatenate([estimate.maps[:1] * factor, estimate.maps[1:]])
    return replace(estimate, images=estimate.images * factor, maps=maps), encoding


def with_better_fields(
    estimate: Estimate, encoding: Encoding, measurement: Measurement, coarse_run: int | None = None
) -> Encoding:
    if not precession_in(encoding):
        return encoding
    # As for the coils, the maps' own signals have taken up less of the error than the mixtures.
    images = estimate.data.table.images(estimate.maps) * estimate.phase
    noise = estimate.level * estimate.tissue.signal
    finest = np.inf if coarse_run is None else _finest_detail(measurement, coarse_run)
    fields = refined_fields(estimate.data, encoding, images, noise, finest)
    return with_fields(encoding, measurement.echoes, fields)


def _finest_detail(measurement: Measurement, run: int) -> float:
    """What a field may have after a coarse run: all, unless its start may hold aliases."""
    given = measurement.b0_hz is not None and np.ptp(measurement.b0_hz) > 0
    if given or not alike_frames(measurement.encoding).any():
        return np.inf
    return _FIRST_DETAIL * _DETAIL_GROWTH**run


def has_false_field(estimate: Estimate) -> bool:
    """Whether aliasing passed for an off-resonance at first, and the runs have undone that."""
    data = estimate.data
    return bool(precession_in(data.encoding)) and not is_shown(
        data, estimate.images, estimate.noise
    )


def focused_table(estimate: Estimate, noise: float, options: Options) -> SignalTable:
    """A table for the tissues that were found, whose error is below the `noise`."""
    tolerance = min(_TRUNCATION_PER_NOISE * noise / estimate.tissue.signal, MOST_TRUNCATION)
    return estimate.data.table.focused(
        estimate.maps, estimate.tissue.body, options.subspace_tolerance or tolerance
    )


def with_operator(
    estimate: Estimate, encoding: Encoding, table: SignalTable, samples: NDArray | None = None
) -> Estimate:
    """The same signals in the `table`'s basis, with a data term for this `encoding`."""
    # Where AᴴA is approximate, the data term is right only near its origin.
    if (
        encoding is estimate.data.encoding
        and table is estimate.data.table
        and encoding.normal_is_exact
    ):
        return estimate
    images, old = estimate.images, estimate.data.table
    if table is not old:
        # What the old basis lacks comes from the maps.
        rest = images - old.on_grid(encoding.shape).images(estimate.maps)
        images = table.images(estimate.maps) + np.tensordot(
            (table.basis.conj().T @ old.basis).real, rest, 1
        )
    samples = estimate.data.samples if samples is None else samples
    data = DataTerm(encoding, samples, table, images * estimate.phase, estimate.data)
    return replace(estimate, images=images, data=data)


def on_full_grid(
    estimate: Estimate, coarse: Encoding, measurement: Measurement, options: Options
) -> Estimate:
    encoding, shape = measurement.encoding.delayed(kept_delays(coarse)), measurement.encoding.shape
    if measurement.needs_coil_maps:
        assert isinstance(coarse, Coils)
        encoding = Coils(encoding, normalised(resampled(coarse.maps, shape, 3))[0])
    if precession := precession_in(coarse):
        encoding = with_fields(encoding, measurement.echoes, resampled(precession.fields, shape, 3))
    noise = estimate.noise * math.sqrt(math.prod(shape) / estimate.phase.size)
    table = focused_table(estimate, noise * math.sqrt(coarse.density / encoding.density), options)
    stray = imaginary_share(estimate) if encoding.corners() is not None else 0.0
    finer = replace(
        estimate,
        corner_weight=float(np.clip(_CORNER_WEIGHT * (stray - _USUAL_IMAGINARY), 0, 1)),
        images=resampled(estimate.images, shape, 3),
        maps=resampled(estimate.maps, shape),
        phase=phasor(np.angle(resampled(estimate.phase, shape, 3))),
        noise=noise,
        volume=measurement.volume,
    )
    return with_operator(finer, encoding, table.on_grid(shape), measurement.samples)
