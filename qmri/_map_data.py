"""The content of a reconstruction's result, which the report and the writers take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._regions import checked_labels, region_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MapData:
    """The maps, each `(ny, nx)` or `(nz, ny, nx)`, and the record of their run.

    Attributes:
        rho: the density, in the data's own scale.
        parameters: the model's maps by name. Each is an attribute too: `maps.t1_ms`.
        mask: boolean, true in the body.
        regions: the label image, if any: 0 in the background, and a whole number in each region.
        std: by the name of each map, its standard deviation in a fit without the prior.
        relative_residual: the share of each voxel's data that the maps do not explain.
        affine: `(4, 4)`, from the voxel index `(x, y, slice)` to RAS millimetres, if known.
        atoms: the learned dictionaries by label, each `(atoms, channels, patch, patch)`, with one
            more side from a 3-D fit.
        converged: whether the measured stationarity met the tolerance.
        stop_reason: why the run ended.
        objective, stationarity: by outer iteration.
        settings: all that is needed to repeat the run.
        warnings: what to know before trusting the maps.
    """

    rho: NDArray
    parameters: dict[str, NDArray]
    mask: NDArray
    regions: NDArray | None = None
    std: dict[str, NDArray] = field(default_factory=dict)
    relative_residual: NDArray | None = None
    affine: NDArray | None = None
    atoms: dict[str, NDArray] = field(default_factory=dict)
    converged: bool
    stop_reason: str
    objective: list[float] = field(default_factory=list)
    stationarity: list[float] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, values in {**self.parameters, "mask": self.mask}.items():
            if values.shape != self.rho.shape:
                raise InputError(f"{name} has shape {values.shape}, but rho has {self.rho.shape}")
        if self.regions is not None:
            object.__setattr__(self, "regions", checked_labels(self.regions, self.rho.shape))

    def __getattr__(self, name: str) -> NDArray:
        # Through vars(), because copying looks up attributes before any field is set.
        parameters = vars(self).get("parameters", {})
        if name not in parameters:
            raise AttributeError(f"no {name!r}; the maps are {', '.join(['rho', *parameters])}")
        return parameters[name]

    def errors(self, truth: Mapping[str, NDArray], *, median: bool = False) -> dict[str, float]:
        """The relative error of each map in `truth`, where the true density is above 0.

        It is ‖map − true‖₂ / ‖true‖₂, which is mostly the error of the longest times and of voxels
        that mix tissues. With `median`, it is the median of |map/true − 1| instead.
        """
        if "rho" not in truth:
            raise InputError("the truth needs the map rho, which is missing")
        body = np.abs(truth["rho"]) > 0
        errors = {}
        for name, values in {"rho": self.rho, **self.parameters}.items():
            if name not in truth:
                continue
            if np.shape(truth[name]) != values.shape:
                raise InputError(
                    f"the true {name} has shape {np.shape(truth[name])}, not {values.shape}"
                )
            found, true = values[body], np.asarray(truth[name])[body]
            if np.iscomplexobj(found) != np.iscomplexobj(true):
                found, true = np.abs(found), np.abs(true)
            true = true.astype(np.result_type(true, float))
            if not true.any():
                raise InputError(f"the true {name} is all zero, so it has no relative error")
            if median:
                errors[name] = float(np.median(np.abs(found[true != 0] / true[true != 0] - 1)))
            else:
                errors[name] = float(np.linalg.norm(found - true) / np.linalg.norm(true))
        return errors

    def region_table(self) -> list[dict[str, float]]:
        """The rows of `regions.csv`: one for each label above 0, in rising order.

        A row has the `label`, the number of its `voxels` inside the body mask, and each map's
        statistics over those, such as `median_t1_ms`, `mean_t1_ms` and `std_t1_ms`. They are NaN
        if there are no such voxels. A complex density counts by its magnitude.
        """
        if self.regions is None:
            raise InputError("these maps have no regions: call with_regions(labels) first")
        rho = np.abs(self.rho) if np.iscomplexobj(self.rho) else self.rho
        return region_table({**self.parameters, "rho": rho}, self.regions, self.mask)

    def __repr__(self) -> str:
        kind, names = type(self).__name__, ", ".join(["rho", *self.parameters])
        return f"{kind}({names}, shape={self.rho.shape}, stop_reason={self.stop_reason!r})"
