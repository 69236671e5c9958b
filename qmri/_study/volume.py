"""The maps of a volume, filled in as its slices or planes finish."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._limits import check_memory
from qmri._maps import Maps
from qmri._study.parts import Parts

# A digit within a name, as in t1_ms, is no figure.
_FIGURES = re.compile(r"-?\b\d[\d.,]*")


class Volume:
    """Collects the parts' maps. A part with an empty mask stays 0, and its run does not count."""

    def __init__(self, parts: Parts, names: list[str], strongest: int):
        shape, self._noun, self._axis = (parts.count, *parts.shape), parts.noun, parts.axis
        check_memory(f"a volume of maps of shape {shape}", np.prod(shape) * 8.0 * (len(names) + 1))
        self._maps = {name: np.zeros(shape, np.float32) for name in names}
        self._std = {name: np.zeros(shape, np.float32) for name in names}
        self._mask, self._residual = np.zeros(shape, bool), np.zeros(shape, np.float32)
        self._strongest, self._runs = strongest, dict[int, dict[str, Any]]()

    def add(self, index: int, maps: Maps) -> None:
        if index == self._strongest:
            self._strongest_maps = maps
        elif not maps.mask.any():
            return
        for name, values in {"rho": maps.rho, **maps.parameters}.items():
            # Only some slices may show an off-resonance. In the others it is 0.
            if name not in self._maps:
                self._maps[name], self._std[name] = np.zeros((2, *self._mask.shape), np.float32)
            self._maps[name][index], self._std[name][index] = values, maps.std[name]
        self._mask[index], self._residual[index] = maps.mask, maps.relative_residual
        kept = "converged", "stop_reason", "objective", "stationarity", "settings", "warnings"
        self._runs[index] = {key: getattr(maps, key) for key in kept}

    def whole(self) -> Maps:
        """The volume's maps, with the sum of the parts' objectives and their worst stationarity."""
        runs = dict(sorted(self._runs.items()))
        worst = min(runs.values(), key=lambda run: run["converged"])
        slices = [_record(runs.get(index)) for index in range(len(self._mask))]
        maps = {name: self._placed(values) for name, values in self._maps.items()}
        return Maps(
            rho=maps.pop("rho"),
            parameters=maps,
            mask=self._placed(self._mask),
            std={name: self._placed(values) for name, values in self._std.items()},
            relative_residual=self._placed(self._residual),
            atoms=self._strongest_maps.atoms,
            converged=worst["converged"],
            stop_reason=worst["stop_reason"],
            objective=_padded([run["objective"] for run in runs.values()]).sum(axis=0).tolist(),
            stationarity=_padded([r["stationarity"] for r in runs.values()]).max(axis=0).tolist(),
            settings=self._strongest_maps.settings
            | {f"reference_{self._noun}": self._strongest, f"{self._noun}s": slices},
            warnings=_grouped({index: run["warnings"] for index, run in runs.items()}, self._noun),
        )

    def _placed(self, values: NDArray) -> NDArray:
        """`values` with the axis of the parts moved from the front to its place in the volume."""
        return np.ascontiguousarray(np.moveaxis(values, 0, self._axis))


def _record(run: dict[str, Any] | None) -> dict[str, Any]:
    if run is None:
        return {"stop_reason": "empty"}
    iterations = max(len(run["objective"]) - 1, 0)
    chosen = run["settings"].get("chosen", {})
    return {"stop_reason": run["stop_reason"], "iterations": iterations, **chosen}


def _padded(curves: list[list[float]]) -> NDArray:
    """The curves at one length: a part that has stopped keeps its last value."""
    length = max(map(len, curves))
    return np.array([curve + (curve or [np.nan])[-1:] * (length - len(curve)) for curve in curves])


def _grouped(warnings: dict[int, list[str]], noun: str) -> list[str]:
    """Each warning once, with the slices that have it."""
    groups: dict[str, dict[int, str]] = {}
    for index, texts in warnings.items():
        for text in texts:
            kind = _FIGURES.sub("", text.partition("stationarity")[0])
            groups.setdefault(kind, {})[index] = text
    lines = []
    for group in groups.values():
        first, text = next(iter(group.items()))
        example = f" (figures of {noun} {first})" if len(set(group.values())) > 1 else ""
        title = noun.capitalize() + "s" * (len(group) > 1) + " x =" * (noun == "plane")
        lines.append(f"{title} {_spans(list(group))}{example}: {text}")
    return lines


def _spans(indices: list[int]) -> str:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
