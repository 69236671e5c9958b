"""The true maps of a simulated scan, from whatever describes the object."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._maps import Maps
from qmri._models.base import NamedModel
from qmri._simulation.phantom import head_phantom
from qmri._simulation.tissues import FAT, Tissue, maps_from_labels

Source = Maps | Mapping[str, ArrayLike] | ArrayLike | None
PHANTOM_SHAPE = (256, 256)


def true_maps(
    source: Source,
    tissues: Mapping[int, Sequence[float]] | None,
    shape: tuple[int, ...],
    model: NamedModel,
) -> dict[str, NDArray]:
    """The true `rho` and the model's maps, each of `shape`."""
    source_maps = _source_maps(source, tissues, shape)
    names = [parameter.name for parameter in model.parameters]
    maps = _checked(source_maps, [n for n in names if n in source_maps or n in Tissue._fields])
    usual = model.usual_maps(maps.get("t1_ms", np.zeros(1)))
    body = maps["rho"] > 0
    maps |= {name: np.where(body, usual[name], 0) for name in names if name not in maps}
    if len(shape) != body.ndim:
        raise InputError(f"size has {len(shape)} sides, but the source has the shape {body.shape}")
    maps = {name: _resized(image, shape) for name, image in maps.items()}
    if not maps["rho"].any():
        raise InputError(f"at size {shape} no voxel of the object is left")
    return maps


def own_shape(source: Source) -> tuple[int, ...]:
    if isinstance(source, Maps):
        return source.rho.shape
    if isinstance(source, Mapping):
        return np.shape(source.get("rho", ()))
    return PHANTOM_SHAPE if source is None else np.shape(source)


def moved_affine(
    affine: NDArray, old: tuple[int, ...], fine: tuple[int, ...], centres: Sequence[slice]
) -> NDArray:
    """The affine of the scan's voxels, from that of the source's grid, of the shape `old`.

    The scan's voxels are the `centres` of the object's grid, of the shape `fine`.
    """
    to_old = np.eye(4)
    for axis, (places, picked) in enumerate(
        zip(_places(old, fine)[::-1], centres[::-1], strict=True)
    ):
        to_old[axis, [axis, 3]] = _step(old, fine) * picked.step, places[picked.start] - 0.5
    return affine @ to_old


def fat_mask(
    source: Source, tissues: Mapping[int, Sequence[float]] | None, shape: tuple[int, ...]
) -> NDArray:
    """Where the object has the T1 and T2 of the built-in fat."""
    maps = _source_maps(source, tissues, shape)
    fat = np.equal(maps.get("t1_ms", 0), FAT.t1_ms) & np.equal(maps.get("t2_ms", 0), FAT.t2_ms)
    if not fat.any():
        raise InputError(
            f"fat_hz is given, but the object has no fat: a tissue with a T1 of {FAT.t1_ms:g} ms "
            f"and a T2 of {FAT.t2_ms:g} ms"
        )
    return _resized(fat, shape)


def _source_maps(
    source: Source, tissues: Mapping[int, Sequence[float]] | None, shape: tuple[int, ...]
) -> Mapping[str, ArrayLike]:
    if tissues is not None and (source is None or isinstance(source, Maps | Mapping)):
        raise InputError("a tissue table needs a label image to go with it")
    if source is None:
        return head_phantom(shape)
    if isinstance(source, Maps):
        return {"rho": source.rho * source.mask, **source.parameters}
    if isinstance(source, Mapping):
        return source
    return maps_from_labels(np.asarray(source), tissues)


def _checked(source_maps: Mapping[str, ArrayLike], names: Sequence[str]) -> dict[str, NDArray]:
    """Copies of the maps, set to 0 in air, where they mean nothing."""
    maps = {}
    for name in ("rho", *names):
        if name not in source_maps:
            raise InputError(f"the maps lack {name}; the model needs rho, {', '.join(names)}")
        image = np.asarray(source_maps[name])
        if image.ndim not in (2, 3) or image.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must be a real image (ny, nx) or (nz, ny, nx), not {image.dtype} of "
                f"shape {image.shape}"
            )
        maps[name] = image.astype(float)
    rho = maps["rho"]
    if not np.all(np.isfinite(rho) & (rho >= 0)):
        raise InputError("rho must be finite and not negative")
    if not rho.any():
        raise InputError("there is nothing to scan: rho is 0 everywhere")
    for name in names:
        values = maps[name]
        if values.shape != rho.shape:
            raise InputError(f"{name} has shape {values.shape}, but rho has {rho.shape}")
        if not np.all((np.isfinite(values) & (values > 0))[rho > 0]):
            raise InputError(f"{name} must be finite and positive wherever rho is above 0")
        values[rho == 0] = 0
    return maps


def _resized(image: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Pad to the proportions of `shape`, then take nearest voxels, so that tissues never blend."""
    picked = (
        np.clip(np.floor(places), -1, old).astype(int) + 1
        for places, old in zip(_places(image.shape, shape), image.shape, strict=True)
    )
    return np.pad(image, 1)[np.ix_(*picked)]


def _places(old: tuple[int, ...], new: tuple[int, ...]) -> list[NDArray]:
    """Along each axis, the new voxels' centres, in old voxels from the old grid's edge."""
    step = _step(old, new)
    return [(np.arange(n) + 0.5 - n / 2) * step + o / 2 for o, n in zip(old, new, strict=True)]


def _step(old: tuple[int, ...], new: tuple[int, ...]) -> float:
    return max(o / n for o, n in zip(old, new, strict=True))
