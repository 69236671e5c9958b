"""The smooth B1 map that brings the Bloch signals nearest to the voxels' signals."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmri._calibration import weights
from qmri._grid import resampled
from qmri._problem import bloch_penalty, blocks
from qmri._problem.polynomials import Polynomials
from qmri._solvers.estimate import Estimate

_DEGREE = 6
# How far B1 is expected to lie from its start.
SPREAD = 0.2
# Below this, an error of the model of 0.5% of the signal could pass for 10% of B1.
LEAST_SENSITIVITY = 0.05
# Factors on the start to try first. None is 1, where a 180° pulse has no slope to follow.
_FACTORS = (0.95, 0.8, 0.65, 1.1, 1.25)
# A later factor must leave less than this share of the misfit, since 0.9 can look like 1.1.
_CLEARLY_LESS = 0.9
_MOST_STEPS, _SETTLED = 6, 0.002


def with_better_b1(estimate: Estimate) -> Estimate:
    """The same signals, with B1 and the maps fitted to them anew, if the table fits B1."""
    table = estimate.data.table
    if table.b1_row is None:
        return estimate
    start = _start(estimate)
    if sensitivity(estimate) < LEAST_SENSITIVITY:
        return _at(estimate, start)
    if np.allclose(_b1(estimate), start):
        estimate = _best_multiple(estimate, start)
    for _ in range(_MOST_STEPS):
        before, estimate = estimate, _at(estimate, step(estimate)[0])
        if np.abs(_b1(estimate) - _b1(before))[estimate.tissue.body].mean() < _SETTLED:
            break
    return estimate


def sensitivity(estimate: Estimate) -> float:
    """The typical signal's relative change with B1, less all that the other maps can mimic.

    It is the root of the Fisher information on log B1, at a signal-to-noise ratio of 1. It is taken
    one `SPREAD` below the start, for the same reason as the `_FACTORS`.
    """
    table, tissue = estimate.data.table, estimate.tissue
    starts = [np.median(image) for image in table.nodes.known.values()]
    points = np.tile([*starts, *tissue.values[1:]], (3, 1)).T
    points[table.b1_row] *= (1 - SPREAD) * np.array([1, 1.005, 0.995])
    signal, above, below = table.nodes.signals(points)
    changes = np.array([signal, *table.nodes.slopes(points[:, :1])[:, 0], (above - below) / 0.01])
    real = np.hstack([changes.real, changes.imag]).T
    others, own = real[:, :-1], real[:, -1]
    left = own - others @ np.linalg.lstsq(others, own)[0]
    return float(np.linalg.norm(left) / (np.linalg.norm(signal) or 1.0))


def step(estimate: Estimate) -> tuple[NDArray, NDArray]:
    """The map after a Gauss-Newton step, and its standard deviation."""
    body, start = estimate.tissue.body, _start(estimate)
    information, pull = _evidence(estimate)
    basis = Polynomials(body.shape, np.dtype(float), _DEGREE)
    used = basis.degrees <= _DEGREE
    # Where the voxels say nothing, the start holds.
    hold = used.sum() / (SPREAD**2 * body.size)
    covariance, pairs = np.zeros((basis.size, basis.size)), np.ix_(used, used)
    covariance[pairs] = np.linalg.inv(basis.gram(information + hold)[pairs])
    b1 = basis.field(covariance @ basis.project(information * _b1(estimate) + pull + hold * start))
    variance = np.maximum(basis.variance(covariance), 0)
    # A polynomial runs wild in the air.
    return np.clip(b1, b1[body].min(), b1[body].max()), np.minimum(np.sqrt(variance), SPREAD)


def _evidence(estimate: Estimate) -> tuple[NDArray, NDArray]:
    """Each voxel's information on B1, and that times the change of B1 that it asks for.

    A mixture of tissues can mimic B1. So what the neighbours' tissues could explain counts for
    little, and so does a voxel that no B1 would explain.
    """
    table, maps, body = estimate.data.table, estimate.maps, estimate.tissue.body
    precision = bloch_penalty.precision(
        table,
        maps,
        neighbours=weights.RULE.neighbours,
        others=0.0,
        floor=estimate.level * estimate.typical_signal[1],
    )
    slopes, residual = table.b1_slopes(maps), estimate.images - table.images(maps)
    weighted = blocks.multiply(precision, slopes)
    information, pull = (np.sum(weighted * v, axis=0, dtype=float) for v in (slopes, residual))
    misfit = np.sum(residual * blocks.multiply(precision, residual), axis=0, dtype=float)
    misfit = np.maximum(misfit, 0)
    trust = body / (1 + misfit / (np.median(misfit[body]) or 1.0))
    return trust * np.maximum(information, 0), trust * pull


def _best_multiple(estimate: Estimate, start: NDArray) -> Estimate:
    best, least = estimate, np.inf
    for factor in _FACTORS:
        trial = _at(estimate, factor * start)
        residual = trial.images - trial.data.table.images(trial.maps)
        misfit = np.linalg.norm(residual, axis=0)[estimate.tissue.body].mean()
        if misfit < _CLEARLY_LESS * least:
            best, least = trial, misfit
    return best


def _b1(estimate: Estimate) -> NDArray:
    return estimate.data.table.known[estimate.data.table.b1_row]


def _start(estimate: Estimate) -> NDArray:
    return resampled(estimate.data.table.nodes.known["b1"].astype(float), estimate.phase.shape)


def _at(estimate: Estimate, b1: NDArray) -> Estimate:
    # The basis stays, and with it all that the data term has computed.
    data = copy.copy(estimate.data)
    data.table = data.table.with_b1(b1)
    moved = replace(estimate, data=data)
    return replace(moved, maps=moved.nearest_maps(moved.images, steps=3))
