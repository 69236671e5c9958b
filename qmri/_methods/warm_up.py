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

from qmri._calibration.delays import has_moved_far, is_settled
from qmri._calibration.measurement import Measurement
from qmri._calibration.noise import noise_level
from qmri._calibration.phase import refined_phase
from qmri._calibration.precession import precession_in, with_fields
from qmri._calibration.tissue import Tissue
from qmri._encodings.base import Encoding
from qmri._grid import along_first
from qmri._methods import revisions
from qmri._methods.first_guess import first_guess, guessed_fields, with_polarity
from qmri._methods.snapshot import restored, snapshot
from qmri._options import Options
from qmri._problem.data import DataTerm
from qmri._problem.table import SignalTable, relative_error
from qmri._solvers.b1 import with_better_b1
from qmri._solvers.delays import with_better_delays
from qmri._solvers.estimate import Estimate, minimize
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
# The signs of magnitudes turn on where exactly a signal crosses zero.
_POLARITY_TRUNCATION = 1e-3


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
        finer = math.prod(measurement.encoding.shape) / estimate.phase.size
        _tell_stage(monitor, coarse, run, finer)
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
            elif settled and revisions.has_false_field(estimate):
                estimate, run = _first_fit(seen, table, None), 0
            elif settled:
                estimate = revisions.on_full_grid(estimate, encoding, measurement, options)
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
    # The first run's images are too rough to say that there is no delay, but a step on them keeps
    # fat from passing for one.
    is_due = run <= 2 or not is_settled(estimate.data.encoding, estimate.delay_step)
    if is_due and not measurement.volume:
        estimate = with_better_delays(estimate, options, doubt)
    estimate, encoding = revisions.with_better_coils(estimate, measurement)
    # After the coils' step, like `before`: each run undoes a part of that step's scaling.
    settled = relative_error(before.images, estimate.images) < _SETTLED
    settled &= is_settled(estimate.data.encoding, estimate.delay_step)
    encoding = revisions.with_better_fields(estimate, encoding, measurement, run)
    if run >= _COARSE.most_runs or settled:
        return estimate, encoding, True
    table = revisions.focused_table(estimate, np.inf, options) if run == 2 else estimate.data.table
    return revisions.with_operator(estimate, encoding, table), encoding, False


def _fine_run(
    before: Estimate, measurement: Measurement, options: Options, monitor: Monitor, run: int
) -> tuple[Estimate, bool]:
    estimate = _run(before, _FINE, options, monitor, measurement, doubt=0.25**run)
    falling, encoding = estimate.level < _STILL_FALLING * before.level, estimate.data.encoding
    if measurement.needs_coil_maps and run == 1:
        estimate, encoding = revisions.with_better_coils(estimate, measurement)
    elif precession_in(encoding):
        encoding = revisions.with_better_fields(estimate, encoding, measurement)
    elif encoding.parts == 2:
        estimate = replace(
            estimate,
            phase=refined_phase(estimate.data, estimate.images, estimate.phase, estimate.noise),
        )
    table = estimate.data.table
    if falling:
        table = revisions.focused_table(estimate, estimate.noise, options)
    estimate = revisions.with_operator(estimate, encoding, table)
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
        revisions.MOST_TRUNCATION if measurement.encoding.is_kspace else _POLARITY_TRUNCATION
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
