"""The unit of a stored trajectory. The standard names none, so it is told from the reach."""

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.ismrmrd.header import Header
from qmri._files.reader import Content

# How far a trajectory reaches, as a share of the way to the edge of k-space. A unit is possible
# from _LEAST to _MOST (measured trajectories overshoot a little), and likely from _NEARLY.
_LEAST, _NEARLY, _MOST = 0.4, 0.9, 1.06
# Within these shares, a trajectory ends exactly at the edge, and two units give the same maps.
_EXACT, _SAME = 1e-4, 5e-3
_ROUND_TRAJECTORIES = ("radial", "goldenangle", "spiral")
_LENGTHS_MM = {"m": 1000, "mm": 1, "cm": 10}
_ADVICE = "If the maps have the wrong size, give --trajectory."


def to_cycles(reach: NDArray, header: Header, content: Content) -> NDArray:
    """The factors on (kx, ky, ...) that give cycles per reconstructed field of view."""
    axes = len(reach)
    units = {name: factors[:axes] for name, factors in _units(header).items()}
    edge = header.recon.matrix[:axes] / 2
    shares = {name: np.max(reach * factors / edge) for name, factors in units.items()}
    possible = [name for name in units if _LEAST <= shares[name] <= _MOST]
    found = f"trajectory reaches ±{reach.max():.4g}"
    if not possible:
        raise InputError(
            f"its {found}, which fits no known unit (±0.5, ±1, ±π, cycles per field of view, "
            "cycles or radians per m, cm or mm) for a matrix of "
            f"{' by '.join(map(str, header.recon.matrix[:axes][::-1]))}; give it with --trajectory"
        )
    likely = [name for name in possible if shares[name] >= _NEARLY]
    exact = [name for name in likely if abs(shares[name] - 1) <= _EXACT]
    # Samples that straddle k = 0, or start there, end up to one step short of the edge.
    close = [name for name in likely if -1 / edge.max() - _EXACT <= shares[name] - 1 <= _SAME]
    name = (exact or close or likely or possible)[0]
    content.notes.append(f"The {found}, and was taken to be {name}.")
    rivals = [
        other
        for other in exact or likely + possible[: possible.index(name)]
        if not np.allclose(units[other], units[name], rtol=_SAME)
    ]
    if shares[name] < _NEARLY:
        content.warnings.append(
            f"The trajectory is taken to be {name}, a guess, as it then fills only "
            f"{shares[name]:.0%} of k-space's width. {_ADVICE}"
        )
    elif rivals:
        content.warnings.append(
            f"The trajectory is taken to be {name}, but may be {rivals[0]}: it would then reach "
            f"{shares[rivals[0]]:.0%} of the way to the edge of k-space, and not "
            f"{shares[name]:.0%}. {_ADVICE}"
        )
    return units[name]


def _units(header: Header) -> dict[str, NDArray]:
    """The factors on (kx, ky, kz) for each known unit, the likeliest unit first."""
    oversampling, span = header.oversampling, _span(header)
    return {
        "normalised to ±0.5": span,
        "normalised to ±1": span / 2,
        "normalised to ±π": span / (2 * np.pi),
        "in cycles per field of view": np.ones(3),
        "in cycles per encoded field of view": 1 / oversampling,
        "in cycles per oversampled readout": np.full(3, 1 / oversampling[0]),
    } | {
        f"in {angle}/{length}": header.recon.fov_mm / (mm * turn)
        for length, mm in _LENGTHS_MM.items()
        for angle, turn in (("1", 1), ("rad", 2 * np.pi))
    }


def _span(header: Header) -> NDArray:
    """The width of the encoded k-space, in cycles per reconstructed field of view."""
    matrix = header.recon.matrix
    span = header.encoded.matrix / header.oversampling
    if header.trajectory in _ROUND_TRAJECTORIES:
        # Here the encoded matrix's y is often the number of spokes or interleaves.
        span[1] = span[0] * matrix[1] / matrix[0]
    # And its x may be the number of samples, which says nothing of the resolution.
    return np.where(span > _MOST * matrix, matrix, span)
