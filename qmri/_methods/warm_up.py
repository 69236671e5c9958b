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
from scipy import ndimage

from qmri._encodings.base import Encoding
from qmri._encodings.coils import Coils
from qmri._grid import resampled
from qmri._methods import weights
from qmri._methods.coils import normalised, refined_coil_maps
from qmri._methods.fit import Fit, improve
from qmri._methods.measurement import Measurement
from qmri._methods.monitor import Monitor
from qmri._methods.noise import noise_level
from qmri._methods.options import Options
from qmri._methods.phase import refined_phase
from qmri._methods.snapshot import restored, snapshot
from qmri._methods.start import first_guess, with_polarity
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import phasor
from qmri._problem.table import SignalTable, relative_error


class _Stage(NamedTuple):
    fewest_runs: int
    most_runs: int
    iterations: int
    products: int


_COARSE, _FINE = _Stage(3, 24, 2, 50), _Stage(2, 8, 4, 2)
# The coarse images have settled when a run changes them by less than this share.
_SETTLED = 0.005
_FIRST_BLUR_VOXELS = 2.0
# Another run is worth it while the last cut the level of error to this share.
_STILL_FALLING = 0.75
# Relative to a typical voxel's signal.
_LEAST_NOISE = 1e-3
# A slice with this many times the noise of its volume keeps its own level.
_OWN_NOISE = 2.0
# The subspace's error: at first, at most afterwards, and as a share of the noise.
_FIRST_TRUNCATION, _MOST_TRUNCATION, _TRUNCATION_PER_NOISE = 0.05, 0.02, 0.6
# The signs of magnitudes turn on where exactly a signal crosses zero.
_POLARITY_TRUNCATION = 1e-3


def warm_up(given: Measurement, options: Options, monitor: Monitor) -> Fit:
    table, state = _first_table(given, options), monitor.warm_up
    # An image series has no aliasing to undo.
    coarse = bool(state["coarse"]) if state else given.encoding.is_kspace
    seen, run = given.coarse() if coarse else given, int(state["runs"]) if state else 0
    table = table.on_grid(seen.encoding.shape)
    fit = restored(state, seen, table) if state else _first_fit(seen, table)
    finished = bool(state and state["finished"])
    while not finished:
        run += 1
        if coarse:
            fit, encoding, settled = _coarse_run(fit, seen, options, monitor, run)
            if settled:
                fit = _on_full_grid(fit, encoding, given, options)
                seen, coarse, run = given, False, 0
        else:
            fit, finished = _fine_run(fit, given, options, monitor, run)
        monitor.offer_warm_up(snapshot(fit, seen, runs=run, coarse=coarse, finished=finished))
    return fit


def _coarse_run(
    before: Fit, given: Measurement, options: Options, monitor: Monitor, run: int
) -> tuple[Fit, Encoding, bool]:
    fit = _run(before, _COARSE, options, monitor, given, doubt=0.5 ** (run - 1))
    settled = relative_error(before.images, fit.images) < _SETTLED
    fit, encoding = _with_better_coils(fit, given)
    if run >= _COARSE.most_runs or (run >= _COARSE.fewest_runs and settled):
        return fit, encoding, True
    table = _focused(fit, np.inf, options) if run == 2 else fit.data.table
    return _refocused(fit, encoding, table), encoding, False


def _fine_run(
    before: Fit, given: Measurement, options: Options, monitor: Monitor, run: int
) -> tuple[Fit, bool]:
    fit = _run(before, _FINE, options, monitor, given, doubt=0.25**run)
    falling, encoding = fit.level < _STILL_FALLING * before.level, fit.data.encoding
    if given.needs_coil_maps and run == 1:
        fit, encoding = _with_better_coils(fit, given)
    elif encoding.parts == 2:
        fit = replace(fit, phase=refined_phase(fit.data, fit.images, fit.phase, fit.noise))
    fit = _refocused(
        fit, encoding, _focused(fit, fit.noise, options) if falling else fit.data.table
    )
    if run >= _FINE.most_runs or (run >= _FINE.fewest_runs and not falling):
        return _finished(fit, given), True
    return fit, False


def _finished(fit: Fit, given: Measurement) -> Fit:
    if given.magnitude:
        data = fit.data
        expected = data.encoding.forward(data.table.images(fit.maps) * fit.phase, data.table.basis)
        samples = with_polarity(data.samples, expected)
        fit = replace(fit, data=DataTerm(data.encoding, samples, data.table, data.origin))
    if given.reference and fit.noise < _OWN_NOISE * given.reference.noise:
        fit = replace(fit, noise=given.reference.noise, distance=given.reference.distance)
    if given.noise_std is not None:
        fit = replace(fit, noise=max(given.noise_std, _LEAST_NOISE * fit.tissue.signal))
    return fit


def _first_table(given: Measurement, options: Options) -> SignalTable:
    # Steps are relative to a time's size, so it could never leave 0.
    parameters = [replace(p, lower=p.lower or p.upper / 1000) for p in given.parameters]
    tolerance = options.subspace_tolerance or (
        _FIRST_TRUNCATION if given.encoding.is_kspace else _POLARITY_TRUNCATION
    )
    return SignalTable(given.model, parameters, tolerance, np.float32, given.known)


def _first_fit(given: Measurement, table: SignalTable) -> Fit:
    data, maps, phase = first_guess(given, table)
    maps, encoding = maps.astype(table.dtype), data.encoding
    typical = weights.Tissue.of(data, maps, given.reference)
    if encoding.is_kspace:
        # Matched times are mostly aliasing. Their median is a better start than they are.
        maps[1:] = typical.values[1:, None, None]
        maps[0] = ndimage.gaussian_filter(maps[0], _FIRST_BLUR_VOXELS)
    most = noise_level(encoding.informative(given.samples, typical.body), encoding.parts)
    noise = max(most, _known_noise(given), 0.01 * typical.signal)
    images, reference = table.images(maps), given.reference
    return Fit(data=data, images=images, maps=maps, phase=phase, noise=noise, reference=reference)


def _known_noise(given: Measurement) -> float:
    return given.noise_std or (given.reference.noise if given.reference else 0.0)


def _run(
    fit: Fit, stage: _Stage, options: Options, monitor: Monitor, given: Measurement, doubt: float
) -> Fit:
    """The fit after one run, with its maps and its levels of error estimated anew."""
    short = replace(options, iterations=stage.iterations, tolerance=0.0)
    uncounted = Monitor(lambda _, __, value: monitor.progress(0, options.iterations, value))
    problem = fit.problem(weights.prior(fit.level, options), options, doubt)
    fit, _ = improve(fit, problem, short, uncounted, products=stage.products)
    fit = replace(fit, maps=fit.nearest_maps(fit.images, steps=3))
    data, encoding, body = fit.data, fit.data.encoding, fit.tissue.body
    residual = data.residual(fit.images * fit.phase)
    unknowns = float(np.sum(problem.freedom(), where=encoding.is_kspace | body))
    noise = noise_level(encoding.informative(residual, body), encoding.parts, unknowns)
    noise = max(min(noise, fit.noise), _known_noise(given), _LEAST_NOISE * fit.tissue.signal)
    squares = np.sum((fit.images - data.table.images(fit.maps)) ** 2, axis=0)[body]
    return replace(fit, noise=noise, distance=math.sqrt(squares.mean()) / fit.typical_signal[1])


def _with_better_coils(fit: Fit, given: Measurement) -> tuple[Fit, Encoding]:
    if not given.needs_coil_maps:
        return fit, fit.data.encoding
    # The mixtures have taken up part of the coil maps' error, and the maps' own signals have not.
    encoding, factor = refined_coil_maps(fit.data, fit.data.table.images(fit.maps) * fit.phase)
    maps = np.concatenate([fit.maps[:1] * factor, fit.maps[1:]])
    return replace(fit, images=fit.images * factor, maps=maps), encoding


def _focused(fit: Fit, noise: float, options: Options) -> SignalTable:
    """A table for the tissues that were found, whose error is below the `noise`."""
    tolerance = min(_TRUNCATION_PER_NOISE * noise / fit.tissue.signal, _MOST_TRUNCATION)
    return fit.data.table.focused(
        fit.maps, fit.tissue.body, options.subspace_tolerance or tolerance
    )


def _refocused(
    fit: Fit, encoding: Encoding, table: SignalTable, samples: NDArray | None = None
) -> Fit:
    if encoding is fit.data.encoding and table is fit.data.table:
        return fit
    images, old = fit.images, fit.data.table
    if table is not old:
        # What the old basis lacks comes from the maps.
        rest = images - old.on_grid(encoding.shape).images(fit.maps)
        images = table.images(fit.maps) + np.tensordot(
            (table.basis.conj().T @ old.basis).real, rest, 1
        )
    samples = fit.data.samples if samples is None else samples
    return replace(fit, images=images, data=DataTerm(encoding, samples, table, images * fit.phase))


def _on_full_grid(fit: Fit, coarse: Encoding, given: Measurement, options: Options) -> Fit:
    encoding, shape = given.encoding, given.encoding.shape
    if given.needs_coil_maps:
        assert isinstance(coarse, Coils)
        encoding = Coils(encoding, normalised(resampled(coarse.maps, shape, 3))[0])
    noise = fit.noise * math.sqrt(math.prod(shape) / fit.phase.size)
    table = _focused(fit, noise * math.sqrt(coarse.density / encoding.density), options)
    finer = replace(
        fit,
        images=resampled(fit.images, shape, 3),
        maps=resampled(fit.maps, shape),
        phase=phasor(np.angle(resampled(fit.phase, shape, 3))),
        noise=noise,
        reference=given.reference,
    )
    return _refocused(finer, encoding, table.on_grid(shape), given.samples)
