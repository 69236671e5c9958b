"""Numbering the rows of a table by the values of some columns."""

import numpy as np
from numpy.typing import NDArray


def ranks(*columns: NDArray) -> NDArray:
    """For each row, the place of its values among the distinct ones, the first column slowest."""
    order = np.lexsort(columns[::-1])
    steps = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    places = np.empty(len(order), int)
    places[order] = np.concatenate([[0], np.cumsum(steps)])
    return places


def ordinals(*columns: NDArray) -> NDArray:
    """For each row, how many earlier rows have the same values."""
    groups = ranks(*columns)
    order = np.argsort(groups, kind="stable")
    counts = np.empty(len(order), int)
    counts[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return counts


def firsts(groups: NDArray) -> NDArray:
    """The first row of each rank."""
    return np.unique(groups, return_index=True)[1]


def distinct(column: NDArray) -> int:
    return len(np.unique(column))


def grid_side(declared: int, least: int, most: int) -> int:
    """A side that holds these frequencies. Some writers declare only the measured part of it."""
    return int(max(declared, -2 * least, 2 * most + 1))
