"""Short runs that lead from no knowledge to a good start, the phase and the noise level.

At first everything that the maps do not explain counts as noise, so the prior is strong. Each run
explains more, and the next has a weaker prior.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from qmri._encodings.base import Encoding
from qmri._methods import weights
from qmri._methods.body import extend_into_air, without_spikes
from qmri._methods.coils import refined_coil_maps
from qmri._methods.fit import Fit, improve
from qmri._methods.measurement import Measurement
from qmri._methods.monitor import Monitor
from qmri._methods.noise import noise_level
from qmri._methods.options import Options
from qmri._methods.phase import refined_phase
from qmri._methods.snapshot import restored, snapshot
from qmri._methods.start import first_guess, rematched, with_polarity
from qmri._problem.data import DataTerm
from qmri._problem.table import SignalTable

_FEWEST_RUNS, _MOST_RUNS, _RUN_LENGTH = 4, 12, 8
_CAUTION_FALL = 0.7
_FIRST_BLUR_VOXELS = 2.0
# On flat maps most atoms would be unused, and round-off would decide how they turn.
_FIRST_GRAIN = 0.1
# Another run is worth it while the last cut the noise level to this share.
_STILL_FALLING = 0.75
# Relative to a typical voxel's signal.
_LEAST_NOISE = 1e-3
# A slice with this many times the noise of its volume keeps its own level.
_OWN_NOISE = 2.0
# The subspace's error: at first, at most afterwards, and as a share of the noise.
_FIRST_TRUNCATION, _MOST_TRUNCATION, _TRUNCATION_PER_NOISE = 0.05, 0.02, 0.4
# The signs of magnitudes turn on where exactly a signal crosses zero.
_POLARITY_TRUNCATION = 1e-3


def warm_up(given: Measurement, options: Options, monitor: Monitor) -> Fit:
    table, state = _first_table(given, options), monitor.warm_up
    fit = restored(state, given, table) if state else _first_fit(given, table)
    if state and state["finished"]:
        return fit
    short = replace(options, iterations=_RUN_LENGTH, tolerance=0.0)
    uncounted = Monitor(lambda _, __, value: monitor.progress(0, options.iterations, value))
    run = int(state["runs"]) if state else 0
    while run < _MOST_RUNS:
        run += 1
        prior = weights.prior(fit.uncertainty, options, caution=_CAUTION_FALL ** (run - 1))
        # Aliasing sits at the centre of k-space, where the noise level's median does not look.
        misfit, _ = fit.data.evaluate(fit.data.table.images(fit.maps) * fit.phase)
        expected = fit.data.samples.size * np.mean(fit.data.encoding.weights) * fit.noise**2
        prior.weight *= math.sqrt(max(misfit / expected, 1))
        before = fit.noise
        fit, _ = improve(fit, prior, short, uncounted)
        fit = _reassessed(fit, given, options, run)
        if run >= _FEWEST_RUNS and fit.noise > _STILL_FALLING * before:
            break
        monitor.offer_warm_up(snapshot(fit, given, run, finished=False))
    fit = _finished(fit, given, options)
    monitor.offer_warm_up(snapshot(fit, given, run, finished=True))
    return fit


def _finished(fit: Fit, given: Measurement, options: Options) -> Fit:
    if given.magnitude:
        data = fit.data
        expected = data.encoding.forward(data.table.images(fit.maps) * fit.phase, data.table.basis)
        data = DataTerm(data.encoding, with_polarity(data.samples, expected), data.table)
        fit = _refocused(replace(fit, data=data), options)
    if given.noise_std is not None:
        noise = max(given.noise_std, _LEAST_NOISE * fit.tissue.signal)
        return _refocused(replace(fit, noise=noise), options)
    if given.reference and fit.noise < _OWN_NOISE * given.reference.noise:
        return replace(fit, noise=given.reference.noise)
    return fit


def _first_table(given: Measurement, options: Options) -> SignalTable:
    # A root coordinate has no slope at 0, so a time could never leave it.
    parameters = [replace(p, lower=p.lower or p.upper / 1000) for p in given.parameters]
    tolerance = options.subspace_tolerance or (
        _POLARITY_TRUNCATION if given.magnitude else _FIRST_TRUNCATION
    )
    return SignalTable(given.model, parameters, tolerance, np.float32, given.known)


def _first_fit(given: Measurement, table: SignalTable) -> Fit:
    data, maps, phase = first_guess(given, table)
    # Matched times are mostly aliasing. Their median is a better start than they are.
    typical = weights.Tissue.of(data, maps, given.reference)
    grain = np.random.default_rng(0).normal(0, _FIRST_GRAIN, maps[1:].shape)
    middle = typical.values[1:, None, None]
    times = middle + table.sizes(middle) * np.expm1(grain)
    maps[1:] = [np.clip(t, p.lower, p.upper) for t, p in zip(times, table.parameters, strict=True)]
    maps[0] = ndimage.gaussian_filter(maps[0], _FIRST_BLUR_VOXELS)
    encoding = data.encoding
    most = noise_level(encoding.informative(given.samples, typical.body), encoding.parts)
    noise = max(most, _known_noise(given), 0.01 * typical.signal)
    return Fit(data=data, maps=maps, phase=phase, noise=noise, reference=given.reference)


def _known_noise(given: Measurement) -> float:
    return given.noise_std or (given.reference.noise if given.reference else 0.0)


def _reassessed(fit: Fit, given: Measurement, options: Options, run: int) -> Fit:
    """The fit with its phase, coil maps and noise level estimated anew."""
    data, maps, phase, encoding = fit.data, fit.maps, fit.phase, fit.data.encoding
    images = data.table.images(fit.maps)
    # Any earlier, the phase would take up aliasing, and a cautious prior would blur the new rim.
    if settled := run >= _FEWEST_RUNS - 1:
        maps = extend_into_air(data.table, maps, given.volume_density)
        if encoding.parts == 2:
            phase = refined_phase(data, images, phase, fit.noise)
    residual = data.residual(images * phase)
    # Under the prior, about half of the body's unknowns are free to absorb noise.
    unknowns = len(fit.maps) * fit.tissue.voxels / 2
    noise = noise_level(encoding.informative(residual, fit.tissue.body), encoding.parts, unknowns)
    noise = max(min(noise, fit.noise), _known_noise(given), _LEAST_NOISE * fit.tissue.signal)
    maps = without_spikes(maps, given.volume_density)
    if settled:
        maps = rematched(data, maps, phase, noise)
    reassessed = replace(fit, maps=maps, phase=phase, noise=noise)
    # A new data term is dear, and while the noise level stands it would differ little.
    if run not in (1, _FEWEST_RUNS - 1) and noise > _STILL_FALLING * fit.noise:
        return reassessed
    if given.needs_coil_maps:
        encoding, factor = refined_coil_maps(data, images * phase, residual)
        reassessed.maps[0] *= factor
    return _refocused(reassessed, options, encoding)


def _refocused(fit: Fit, options: Options, encoding: Encoding | None = None) -> Fit:
    """The fit with a subspace whose error is below its noise."""
    relative = fit.noise / fit.tissue.signal
    tolerance = options.subspace_tolerance or min(
        _TRUNCATION_PER_NOISE * relative, _MOST_TRUNCATION
    )
    table = fit.data.table.focused(fit.maps, fit.tissue.body, tolerance)
    origin = table.images(fit.maps) * fit.phase
    data = DataTerm(encoding or fit.data.encoding, fit.data.samples, table, origin)
    return replace(fit, data=data)
