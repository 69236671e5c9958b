"""The gradients' net areas from pulse to pulse, made fit for the phase graph.

There any area dephases fully, and each further distinct one multiplies the states. Sizes here are
in cycles across a voxel.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# An area or a difference of areas below _NEGLIGIBLE counts as none, and _FULL dephases fully.
_NEGLIGIBLE, _FULL = 0.25, 0.9
# A change of less than this is not worth a warning.
_HARMLESS = 0.1
# Areas that scatter by more than this, or in more groups than this, do not refocus each other.
_SCATTERED, _MOST_GROUPS = 1.0, 12
# A crusher of more than so many spoilers is not undone while its signal lasts.
_MOST_MULTIPLE = 24
# Areas are whole multiples of this share of the smallest, so two states meet exactly or not at all.
_QUANTUM = 1 / 128


class Gaps(NamedTuple):
    """The times from each pulse to the next.

    Attributes:
        areas: `(n, 3)` in 1/m.
        in_echo: where a spin echo needs the area, so that it cannot become a spoiler.
        read: where there is a readout.
        inverted: where the pulse is an inversion, which leaves little to dephase.
    """

    areas: NDArray
    in_echo: NDArray
    read: NDArray
    inverted: NDArray


def cleaned(gaps: Gaps, voxel_m: NDArray) -> tuple[NDArray, NDArray, list[str]]:
    """The areas to play, where an ideal spoiler stands for one, and warnings."""
    areas = gaps.areas * voxel_m
    clean, centres, spoiled = np.zeros_like(areas), np.zeros_like(areas), np.zeros(len(areas), bool)
    if not len(areas):
        return clean, spoiled, []
    sizes, groups = np.abs(areas).max(axis=1), _groups(areas)
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    for each in members:
        centres[each] = np.median(areas[each], axis=0)
    centres[np.abs(centres).max(axis=1) < _NEGLIGIBLE] = 0
    erratic = len(np.unique(groups[gaps.read & ~gaps.in_echo])) > _MOST_GROUPS
    lattice = _Lattice(voxel_m)

    def is_lone_crusher(each: NDArray) -> bool:
        """Whether it does not come again to undo itself, or has little to undo."""
        needed = gaps.read[each] | gaps.in_echo[each]
        return not needed.any() and bool(len(each) == 1 or gaps.inverted[each].all())

    members.sort(key=lambda e: (is_lone_crusher(e), np.linalg.norm(centres[e[0]] / voxel_m)))
    for each in members:
        centre, needed = centres[each[0]], gaps.in_echo[each]
        scattered = erratic or np.abs(areas[each] - centre).max() > _SCATTERED
        if scattered or not centre.any() or (is_lone_crusher(each) and lattice.is_foreign(centre)):
            spoiled[each] = (sizes[each] >= _NEGLIGIBLE) & ~needed
        if centre.any() and not spoiled[each].all():
            clean[each] = lattice.placed(centre)
    clean[spoiled] = 0
    change = np.abs(centres - areas)[~spoiled].max(initial=0)
    dephasing = sizes[(spoiled | clean.any(axis=1)) & ~gaps.in_echo]
    return clean / voxel_m, spoiled, _doubts(change, np.sum(spoiled & gaps.read), dephasing)


def _doubts(change: float, spoiled_readouts: int, dephasing: NDArray) -> list[str]:
    warnings = []
    if change > _HARMLESS:
        warnings.append(
            f"The net gradient moment differs between TRs, or from zero, by up to {change:.2g} "
            "turns across a voxel. That difference is not modelled."
        )
    if spoiled_readouts:
        warnings.append(
            f"The net gradient moment varies too much to be followed, so {spoiled_readouts:,} "
            "readouts are taken to be followed by an ideal spoiler."
        )
    if dephasing.min(initial=_FULL) < _FULL:
        warnings.append(
            f"The gradients leave as little as {dephasing.min():.2g} turns of phase across a voxel "
            "between two pulses, which is neither balanced nor spoiled. It is taken as spoiled."
        )
    return warnings


def _groups(areas: NDArray) -> NDArray:
    """A number for each area, which it shares with all that a chain of near ones leads to."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, index = np.unique(np.round(areas / _NEGLIGIBLE * 8), axis=0, return_inverse=True)
    tree = KDTree(distinct)
    near = tree.sparse_distance_matrix(tree, 8, p=np.inf, output_type="coo_matrix")
    return connected_components(near, directed=False)[1][index.ravel()]


class _Lattice:
    """Areas, added from the smallest up, whose sums and multiples are made exact."""

    def __init__(self, voxel_m: NDArray):
        self._voxel_m = voxel_m
        self._areas: list[NDArray] = []

    def is_foreign(self, area: NDArray) -> bool:
        return self._made_of_others(area) is None

    def placed(self, area: NDArray) -> NDArray:
        if (found := self._made_of_others(area)) is None:
            smallest = [*self._areas, area][0]
            quantum = _QUANTUM * np.abs(smallest / self._voxel_m).max() * self._voxel_m
            found = quantum * np.round(area / quantum)
        self._areas.append(found)
        return found

    def _made_of_others(self, area: NDArray) -> NDArray | None:
        others = self._areas[: 2 * _MOST_GROUPS]
        counts = [np.round(area @ each / (each @ each)) for each in others]
        made = [
            n * each for n, each in zip(counts, others, strict=True) if abs(n) <= _MOST_MULTIPLE
        ]
        for first, second in combinations(others, 2):
            made += [first + second, first - second, second - first, -first - second]
        return next((each for each in made if np.abs(area - each).max() < _HARMLESS), None)
