"""Short runs that lead from no knowledge to a good start, the phase, the coils and the noise.

At first everything that the maps do not explain counts as noise, so the prior is strong. Each run
explains more, and the next has a weaker prior. The first runs see only the middle of k-space: it
holds all that is smooth, which converges most slowly, and there an iteration costs little.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri._calibration.coil_maps import normalised, refined_coil_maps
from qmri._calibration.delays import has_moved_far, is_settled, kept_delays
from qmri._calibration.field_fit import is_shown, refined_fields
from qmri._calibration.field_search import alike_frames
from qmri._calibration.measurement import Measurement
from qmri._calibration.noise import noise_level
from qmri._calibration.phase import refined_phase
from qmri._calibration.precession import precession_in, with_fields
from qmri._calibration.tissue import Tissue
from qmri._encodings.base import Encoding
from qmri._encodings.coils import Coils
from qmri._grid import along_first, resampled
from qmri._methods.first_guess import first_guess, guessed_fields, with_polarity
from qmri._methods.snapshot import restored, snapshot
from qmri._options import Options
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import phasor
from qmri._problem.table import SignalTable, relative_error
from qmri._solvers.b1 import with_better_b1
from qmri._solvers.delays import with_better_delays
from qmri._solvers.estimate import Estimate, minimize
from qmri._solvers.imaginary import imaginary_share
from qmri._solvers.monitor import COARSE, FINE, Monitor, tell


class _Stage(NamedTuple):
    """A part of the warm-up: its runs, each run's iterations, and each iteration's CG products."""

    most_runs: int
    iterations: int
    products: int


_COARSE, _FINE = _Stage(24, 2, 50), _Stage(8, 4, 2)
# The coarse images have settled when a run changes them by less than this share.
_SETTLED = 0.005
# Another run is worth it while the last cut the level of error to this share.
_STILL_FALLING = 0.75
# Relative to a typical voxel's signal.
_LEAST_NOISE = 1e-3
# A slice with this many times the noise of its volume keeps its own level.
_OWN_NOISE = 2.0
# The subspace's error: at most, and as a share of the noise.
_MOST_TRUNCATION, _TRUNCATION_PER_NOISE = 0.02, 0.6
# The signs of magnitudes turn on where exactly a signal crosses zero.
_POLARITY_TRUNCATION = 1e-3
# Left free, the corners of k-space that spokes and spirals never reach would take up fat and
# off-resonance, as a checkerboard. They are held by this times the share of imaginary energy
# above a usual one. In clean data they stay free, for the prior to sharpen edges with.
_CORNER_WEIGHT, _USUAL_IMAGINARY = 15.0, 0.003
# A field's half waves across the image, and their growth in a run. With all its detail from the
# start, a field would settle on the frequencies of the aliases.
_FIRST_DETAIL, _DETAIL_GROWTH = 3.0, 1.15


def warm_up(measurement: Measurement, options: Options, monitor: Monitor) -> Estimate:
    table, state = _first_table(measurement, options), monitor.warm_up
    if measurement.volume:
        measurement = replace(
            measurement, encoding=measurement.encoding.delayed(measurement.volume.delays)
        )
    # An image series has no aliasing to undo.
    coarse = bool(state["coarse"]) if state else measurement.encoding.is_kspace
    seen, run = measurement.coarse() if coarse else measurement, int(state["runs"]) if state else 0
    table = table.on_grid(seen.encoding.shape)
    if state and coarse and "first_delays" in state:
        seen = replace(seen, encoding=seen.encoding.delayed(state["first_delays"]))
    estimate = (
        restored(state, seen, table) if state else _first_fit(seen, table, guessed_fields(seen))
    )
    finished = bool(state and state["finished"])
    while not finished:
        _tell_stage(
            monitor, coarse, run, math.prod(measurement.encoding.shape) / estimate.phase.size
        )
        run += 1
        if coarse:
            estimate, encoding, settled = _coarse_run(estimate, seen, options, monitor, run)
            # Under a wrong model the delays may never come to rest.
            may_restart = estimate.iterations < _COARSE.most_runs * _COARSE.iterations
            if may_restart and has_moved_far(encoding, seen.encoding):
                # The coil maps and the body's outline hold on to what they saw through the delay.
                seen = replace(seen, encoding=seen.encoding.delayed(encoding.delays))
                fresh, run = _first_fit(seen, table, guessed_fields(seen)), 0
                estimate = replace(
                    fresh, delay_step=estimate.delay_step, iterations=estimate.iterations
                )
            elif settled and _has_false_field(estimate):
                estimate, run = _first_fit(seen, table, None), 0
            elif settled:
                estimate = _on_full_grid(estimate, encoding, measurement, options)
                seen, coarse, run = measurement, False, 0
        else:
            estimate, finished = _fine_run(estimate, measurement, options, monitor, run)
        monitor.offer_warm_up(snapshot(estimate, seen, runs=run, coarse=coarse, finished=finished))
    return estimate


def _tell_stage(monitor: Monitor, coarse: bool, run: int, finer: float) -> None:
    """With the usual runs and times. The full grid has `finer` times the voxels of this one."""
    name, runs, later = (COARSE, 8, finer / 10) if coarse else (FINE, 2, 2)
    tell(monitor.progress, name, run, max(runs - run, 1), later)


def _coarse_run(
    before: Estimate, measurement: Measurement, options: Options, monitor: Monitor, run: int
) -> tuple[Estimate, Encoding, bool]:
    doubt = 0.5 ** (run - 1)
    estimate = _run(before, _COARSE, options, monitor, measurement, doubt)
    # The first run's images are still too rough to say that there is no delay.
    if not measurement.volume and (
        run == 2 or not is_settled(estimate.data.encoding, estimate.delay_step)
    ):
        estimate = with_better_delays(estimate, options, doubt)
    estimate, encoding = _with_better_coils(estimate, measurement)
    # After the coils' step, like `before`: each run undoes a part of that step's scaling.
    settled = relative_error(before.images, estimate.images) < _SETTLED
    settled &= is_settled(estimate.data.encoding, estimate.delay_step)
    encoding = _with_better_fields(estimate, encoding, measurement, run)
    if run >= _COARSE.most_runs or settled:
        return estimate, encoding, True
    table = _focused(estimate, np.inf, options) if run == 2 else estimate.data.table
    return _refocused(estimate, encoding, table), encoding, False


def _fine_run(
    before: Estimate, measurement: Measurement, options: Options, monitor: Monitor, run: int
) -> tuple[Estimate, bool]:
    estimate = _run(before, _FINE, options, monitor, measurement, doubt=0.25**run)
    falling, encoding = estimate.level < _STILL_FALLING * before.level, estimate.data.encoding
    if measurement.needs_coil_maps and run == 1:
        estimate, encoding = _with_better_coils(estimate, measurement)
    elif precession_in(encoding):
        encoding = _with_better_fields(estimate, encoding, measurement)
    elif encoding.parts == 2:
        estimate = replace(
            estimate,
            phase=refined_phase(estimate.data, estimate.images, estimate.phase, estimate.noise),
        )
    estimate = _refocused(
        estimate,
        encoding,
        _focused(estimate, estimate.noise, options) if falling else estimate.data.table,
    )
    if run >= _FINE.most_runs or (run > 1 and not falling):
        return _finished(estimate, measurement), True
    return estimate, False


def _finished(estimate: Estimate, measurement: Measurement) -> Estimate:
    if measurement.magnitude:
        data = estimate.data
        expected = data.encoding.forward(
            data.table.images(estimate.maps) * estimate.phase, data.table.basis
        )
        samples = with_polarity(data.samples, expected)
        estimate = replace(estimate, data=DataTerm(data.encoding, samples, data.table, data.origin))
    if measurement.volume and estimate.noise < _OWN_NOISE * measurement.volume.noise:
        estimate = replace(
            estimate, noise=measurement.volume.noise, distance=measurement.volume.distance
        )
    if measurement.noise_std is not None:
        estimate = replace(
            estimate, noise=max(measurement.noise_std, _LEAST_NOISE * estimate.tissue.signal)
        )
    return estimate


def _first_table(measurement: Measurement, options: Options) -> SignalTable:
    # Steps are relative to a time's size, so it could never leave 0.
    parameters = [replace(p, lower=p.lower or p.upper / 1000) for p in measurement.parameters]
    tolerance = options.subspace_tolerance or (
        _MOST_TRUNCATION if measurement.encoding.is_kspace else _POLARITY_TRUNCATION
    )
    known, fits_b1 = measurement.known, bool(options.fit_b1)
    if fits_b1:
        known = {**known, "b1": np.broadcast_to(known["b1"], measurement.encoding.shape)}
    return SignalTable(measurement.model, parameters, tolerance, np.float32, known, fits_b1)


def _first_fit(measurement: Measurement, table: SignalTable, fields: NDArray | None) -> Estimate:
    turning = with_fields(measurement.encoding, measurement.echoes, fields)
    data, maps, phase = first_guess(replace(measurement, encoding=turning), table)
    maps, encoding = maps.astype(table.dtype), data.encoding
    typical = Tissue.of(data, maps, measurement.volume)
    if encoding.is_kspace:
        # Matched times are mostly aliasing. Their median is a better start than they are.
        maps[1:] = along_first(typical.values[1:], phase.ndim)
    most = noise_level(encoding.informative(measurement.samples, typical.body), encoding.parts)
    noise = max(most, _known_noise(measurement), 0.01 * typical.signal)
    images, volume = table.images(maps), measurement.volume
    return Estimate(data=data, images=images, maps=maps, phase=phase, noise=noise, volume=volume)


def _known_noise(measurement: Measurement) -> float:
    return measurement.noise_std or (measurement.volume.noise if measurement.volume else 0.0)


def _run(
    estimate: Estimate,
    stage: _Stage,
    options: Options,
    monitor: Monitor,
    measurement: Measurement,
    doubt: float,
) -> Estimate:
    """The fit after one run, with its maps and its levels of error estimated anew."""
    short = replace(options, iterations=stage.iterations, tolerance=0.0)
    uncounted = Monitor(lambda _, __, value: monitor.progress(0, options.iterations, value))
    prior = estimate.prior(options)
    problem = estimate.problem(prior, options, doubt)
    estimate, _ = minimize(estimate, prior, problem, short, uncounted, products=stage.products)
    estimate = replace(estimate, maps=estimate.nearest_maps(estimate.images, steps=3))
    estimate = with_better_b1(estimate)
    data, encoding, body = estimate.data, estimate.data.encoding, estimate.tissue.body
    residual = data.residual(estimate.images * estimate.phase, encoding.typical)
    unknowns = float(np.sum(problem.freedom(), where=encoding.is_kspace | body))
    unknowns *= residual.size / data.samples.size
    noise = noise_level(encoding.informative(residual, body), encoding.parts, unknowns)
    noise = max(
        min(noise, estimate.noise), _known_noise(measurement), _LEAST_NOISE * estimate.tissue.signal
    )
    squares = np.sum((estimate.images - data.table.images(estimate.maps)) ** 2, axis=0)[body]
    return replace(
        estimate, noise=noise, distance=math.sqrt(squares.mean()) / estimate.typical_signal[1]
    )


def _with_better_coils(estimate: Estimate, measurement: Measurement) -> tuple[Estimate, Encoding]:
    if not measurement.needs_coil_maps:
        return estimate, estimate.data.encoding
    # The mixtures have taken up part of the coil maps' error, and the maps' own signals have not.
    encoding, factor = refined_coil_maps(
        estimate.data, estimate.data.table.images(estimate.maps) * estimate.phase
    )
    maps = np.concatenate([estimate.maps[:1] * factor, estimate.maps[1:]])
    return replace(estimate, images=estimate.images * factor, maps=maps), encoding


def _with_better_fields(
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


def _has_false_field(estimate: Estimate) -> bool:
    """Whether aliasing passed for an off-resonance at first, and the runs have undone that."""
    data = estimate.data
    return bool(precession_in(data.encoding)) and not is_shown(
        data, estimate.images, estimate.noise
    )


def _focused(estimate: Estimate, noise: float, options: Options) -> SignalTable:
    """A table for the tissues that were found, whose error is below the `noise`."""
    tolerance = min(_TRUNCATION_PER_NOISE * noise / estimate.tissue.signal, _MOST_TRUNCATION)
    return estimate.data.table.focused(
        estimate.maps, estimate.tissue.body, options.subspace_tolerance or tolerance
    )


def _refocused(
    estimate: Estimate, encoding: Encoding, table: SignalTable, samples: NDArray | None = None
) -> Estimate:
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


def _on_full_grid(
    estimate: Estimate, coarse: Encoding, measurement: Measurement, options: Options
) -> Estimate:
    encoding, shape = measurement.encoding.delayed(kept_delays(coarse)), measurement.encoding.shape
    if measurement.needs_coil_maps:
        assert isinstance(coarse, Coils)
        encoding = Coils(encoding, normalised(resampled(coarse.maps, shape, 3))[0])
    if precession := precession_in(coarse):
        encoding = with_fields(encoding, measurement.echoes, resampled(precession.fields, shape, 3))
    noise = estimate.noise * math.sqrt(math.prod(shape) / estimate.phase.size)
    table = _focused(estimate, noise * math.sqrt(coarse.density / encoding.density), options)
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
    return _refocused(finer, encoding, table.on_grid(shape), measurement.samples)
