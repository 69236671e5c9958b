"""The true maps of a simulated scan, from whatever describes the object."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._maps import Maps
from qmri._simulation.phantom import head_phantom
from qmri._simulation.tissues import Tissue, maps_from_labels

Source = Maps | Mapping[str, ArrayLike] | ArrayLike | None
PHANTOM_SHAPE = (256, 256)


def true_maps(
    source: Source, tissues: Mapping[int, Sequence[float]] | None, shape: tuple[int, int] | None
) -> dict[str, NDArray]:
    """`rho`, `t1_ms` and `t2_ms`, each `shape`, or the source's own shape if that is None."""
    if tissues is not None and (source is None or isinstance(source, Maps | Mapping)):
        raise InputError("a tissue table needs a label image to go with it")
    if source is None:
        return head_phantom(shape or PHANTOM_SHAPE)
    if isinstance(source, Maps):
        maps = _checked({"rho": source.rho * source.mask, **source.parameters})
    elif isinstance(source, Mapping):
        maps = _checked(source)
    else:
        maps = _checked(maps_from_labels(np.asarray(source), tissues))
    return maps if shape is None else {name: _fit(image, shape) for name, image in maps.items()}


def _checked(given: Mapping[str, ArrayLike]) -> dict[str, NDArray]:
    """Copies of the three maps, with the times set to 0 in air, where they mean nothing."""
    maps = {}
    for name in Tissue._fields:
        if name not in given:
            raise InputError(f"the maps lack {name}; rho, t1_ms and t2_ms are needed")
        image = np.asarray(given[name])
        if image.ndim != 2 or image.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must be a real image (ny, nx), not {image.dtype} of shape {image.shape}"
            )
        maps[name] = image.astype(float)
    rho = maps["rho"]
    if not np.all(np.isfinite(rho) & (rho >= 0)):
        raise InputError("rho must be finite and not negative")
    if not rho.any():
        raise InputError("there is nothing to scan: rho is 0 everywhere")
    for name in Tissue._fields[1:]:
        times = maps[name]
        if times.shape != rho.shape:
            raise InputError(f"{name} has shape {times.shape}, but rho has {rho.shape}")
        if not np.all((np.isfinite(times) & (times > 0))[rho > 0]):
            raise InputError(f"{name} must be finite and positive wherever rho is above 0")
        times[rho == 0] = 0
    return maps


def _fit(image: NDArray, shape: tuple[int, int]) -> NDArray:
    """Pad to the proportions of `shape`, then take nearest voxels, so that tissues never blend."""
    step = max(old / new for old, new in zip(image.shape, shape, strict=True))
    picked = [
        np.clip(np.floor((np.arange(new) + 0.5 - new / 2) * step + old / 2), -1, old).astype(int)
        for old, new in zip(image.shape, shape, strict=True)
    ]
    return np.pad(image, 1)[np.ix_(picked[0] + 1, picked[1] + 1)]
