"""An image that comes beside a scan, put on the scan's voxels by the two affines."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _limits
from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.arrays.companions import affine_beside, image_of, read_companion
from qmri._files.arrays.variables import Address, format_of, parse_address, pick
from qmri._files.reader import Content
from qmri._slices import Slices


class Kind(NamedTuple):
    """How an image is resampled: by this `order` of interpolation, or with None, never.

    `axes` counts those of one slice, and `variable` is the image's default name in a file.
    """

    title: str
    order: int | None
    axes: int = 2
    variable: str = ""


KINDS = {
    "b1": Kind("the b1 map", 1),
    "b0_hz": Kind("the b0_hz map", 1),
    "coil_maps": Kind("the set of coil maps", 1, axes=3),
    "body": Kind("the body mask", 0, variable="mask"),
    # Resampling would change the voxels that a region's statistics count.
    "regions": Kind("the label image", None, variable="regions"),
}
# An image that covers less of the scan than this draws a warning.
_WELL_COVERED = 0.9


@dataclass(frozen=True)
class Companion:
    """An image of one of the `KINDS` as its file holds it, in our axis order, with any affine."""

    key: str
    address: Address
    values: NDArray | Slices
    affine: NDArray | None

    @classmethod
    def read(cls, key: str, path: Path) -> "Companion":
        """From `FILE[:VARIABLE][:AXES]`. With named axes, any affine is ignored."""
        address, variable = parse_address(path), KINDS[key].variable
        values = (
            image_of(pick(address, variable), address) if variable else read_companion(key, path)
        )
        return cls(key, address, values, None if address.axes else affine_beside(address.path))

    def on_grid(self, shape: tuple[int, ...], affine: ArrayLike | None) -> Content:
        """The image, as the one key, for a scan of `(slices, ny, nx)` with this `affine`."""
        found, kind = np.shape(self.values), KINDS[self.key]
        if np.prod(found) == 1 or not 2 <= len(found) <= kind.axes + 1:
            return self._unmoved()
        if self.affine is None:
            if affine is None or self.address.axes or format_of(self.address.path) != "nifti":
                return self._unmoved()
            return self._by_voxel(shape, "its header has no orientation")
        coils_first = found[1:] == shape != self._sides and shape[0] > 1
        if coils_first and format_of(self.address.path) != "nifti":
            # The coil maps of a 3-D scan, in the scan file's order.
            return replace(self, values=np.swapaxes(self.values, 0, 1)).on_grid(shape, affine)
        # The NIfTI maps of a scan without an affine are written with the identity.
        scan_affine = np.eye(4) if affine is None else valid.voxel_to_world("affine", affine)
        to_own = np.linalg.solve(self.affine, scan_affine)
        if self._sides == shape and _is_near(to_own, np.eye(4), shape):
            return self._unmoved()
        _limits.check_array(self._name, shape, float)
        covered = float(np.mean([self._inside(_places(to_own, shape, z)) for z in range(shape[0])]))
        whole = np.rint(to_own)
        same_voxels = sorted(self._sides) == sorted(shape) or kind.order is None
        if covered == 1 and same_voxels and _is_near(to_own, whole, shape):
            note = f"{self._title} was resampled by its affine, which only reorders its voxels."
            return Content({self.key: self._sampled(whole, shape, 0)}, [note])
        if affine is None:
            # Voxel sizes alone do not turn the image.
            upright = np.array_equal(np.sign(self.affine[:3, :3].round(3)), np.eye(3))
            return self._by_voxel(shape, "the scan has no affine", doubtful=not upright)
        # Programs that know no geometry write the identity, or only the voxel size.
        bare = (_is_bare(self.affine) or _is_bare(scan_affine)) and covered < _WELL_COVERED
        if self._fits(shape) and (bare or np.allclose(self.affine, np.eye(4))):
            return self._by_voxel(shape, "it or the scan has no position in space")
        if kind.order is None:
            raise self._refusal(shape, "it does not lie on the scan's voxels, by its affine")
        if not covered:
            raise self._refusal(shape, "it and the scan do not overlap, by their affines")
        return self._resampled(to_own, shape, covered, kind.order)

    @property
    def may_be_transposed(self) -> bool:
        """Whether nothing shows the order of y and x: no format, no names, and not the shape."""
        ordered = self.address.axes or format_of(self.address.path) in ("nifti", "cfl")
        square = np.ndim(self.values) > 1 and self._sides[1] == self._sides[2] > 1
        return square and not ordered and self.affine is None

    @property
    def _title(self) -> str:
        return KINDS[self.key].title.capitalize()

    @property
    def _name(self) -> str:
        return f"{KINDS[self.key].title} {self.address.path}"

    @property
    def _sides(self) -> tuple[int, ...]:
        """The image's own `(slices, ny, nx)`."""
        found = np.shape(self.values)
        return (found[0] if len(found) > KINDS[self.key].axes else 1, *found[-2:])

    def _planes(self) -> NDArray:
        """`(slices, coils, ny, nx)`. All but coil maps have one coil."""
        values, kinds = np.asarray(self.values), "biufc" if self.key == "coil_maps" else "biuf"
        if self.key in ("b1", "b0_hz") and values.dtype.kind in kinds:
            values = self._filled(values.reshape(self._sides).astype(float))
        values = valid.numbers(self._name, values, kinds=kinds)
        return values.reshape(self._sides[0], -1, *self._sides[1:])

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return self._sides in (shape, (1, *shape[1:]))

    def _unmoved(self) -> Content:
        return Content({self.key: self.values})

    def _by_voxel(self, shape: tuple[int, ...], reason: str, doubtful: bool = True) -> Content:
        """The image matched voxel by voxel, with a warning if that is `doubtful`."""
        against_affine = doubtful and self.affine is not None and KINDS[self.key].order is None
        if against_affine or not self._fits(shape):
            raise self._refusal(shape, reason)
        warning = (
            f"{self._title} is matched voxel by voxel, because {reason}. Check that it is not "
            "flipped or transposed."
        )
        return Content({self.key: self.values}, [], [warning] * doubtful)

    def _refusal(self, shape: tuple[int, ...], reason: str) -> InputError:
        if sorted(self._sides) != sorted(shape) and not (self._fits(shape) and shape[0] == 1):
            return InputError(
                f"{self._name} has shape {_listed(self._sides)} voxels and the scan has "
                f"{_listed(shape)}, and {reason}: resample it onto one of the NIfTI maps"
            )
        outer = ["slices"] * (self._sides[0] > 1) + ["coils"] * (self.key == "coil_maps")
        is_nifti = format_of(self.address.path) == "nifti"
        axes = ["x", "y", *outer] if is_nifti else [*outer, "y", "x"]
        address = ":".join(filter(None, [self.address.path.name, self.address.variable]))
        by_voxel = f", or give {address}:{','.join(axes)} to match it voxel by voxel"
        return InputError(
            f"{self._name} has shape {_listed(self._sides)} and cannot be placed, because "
            f"{reason}: put it on the grid of the NIfTI maps{by_voxel * self._fits(shape)}"
        )

    def _inside(self, places: NDArray) -> NDArray:
        sides = np.reshape(self._sides, (3, 1, 1))
        return np.all(np.abs(places - (sides - 1) / 2) <= sides / 2 + 1e-3, axis=0)

    def _resampled(
        self, to_own: NDArray, shape: tuple[int, ...], covered: float, order: int
    ) -> Content:
        content = Content({self.key: self._sampled(to_own, shape, order)})
        content.notes.append(
            f"{self._title} was resampled by its affine, from {_listed(self._sides)} voxels onto "
            f"the scan's {_listed(shape)}."
        )
        if covered < _WELL_COVERED:
            rest = "takes the nearest value, and may be biased" if order else "is left out"
            if not order and self._sides[0] == 1 < shape[0]:
                rest = "is left out, except that its one slice stands for all"
            content.warnings.append(
                f"{self._title} covers only {covered:.0%} of the image. The rest {rest}."
            )
        return content

    def _sampled(self, to_own: NDArray, shape: tuple[int, ...], order: int) -> NDArray | Slices:
        from scipy.ndimage import map_coordinates

        planes = self._planes()
        values = np.empty((shape[0], planes.shape[1], *shape[1:]), planes.dtype)
        if order:
            values = values.astype(np.result_type(planes, np.float32))
        for z in range(shape[0]):
            places = _places(to_own, shape, z)
            if len(planes) == 1:
                places[0] = 0
            for coil, plane in enumerate(values[z]):
                map_coordinates(planes[:, coil], places, plane, order, mode="nearest")
            if not order:
                values[z] *= self._inside(places)
        values = values[:, 0] if KINDS[self.key].axes == 2 else values
        if values.ndim == 4 and shape[0] > 1:
            # As `Slices`, they are known to have z first even if there are as many coils.
            return Slices(values.shape, values.dtype, values.__getitem__)
        return values if shape[0] > 1 else values[0]

    def _filled(self, values: NDArray) -> NDArray:
        """A field's values, with the nearest value wherever its own mask left none."""
        from scipy.ndimage import distance_transform_edt

        missing = ~np.isfinite(values) | ((values == 0) & (self.key == "b1"))
        if missing.all():
            raise InputError(f"{self._name} holds nothing but zeros or NaN")
        if missing.any():
            sizes_mm = np.linalg.norm(np.asarray(self.affine)[:3, 2::-1], axis=0)
            nearest = distance_transform_edt(
                missing, sizes_mm, return_distances=False, return_indices=True
            )
            values = values[tuple(nearest)]
        return values


def _places(to_own: NDArray, shape: tuple[int, ...], z: int) -> NDArray:
    """`(3, ny, nx)`: where the voxels of the scan's slice `z` lie in the image, as `(z, y, x)`."""
    y, x = np.indices(shape[1:])
    return np.tensordot(to_own[2::-1], np.broadcast_arrays(x, y, z, 1), axes=1)


def _is_near(first: NDArray, second: NDArray, shape: tuple[int, ...]) -> bool:
    """Whether two transforms take each voxel of the scan to the same place."""
    from qmri._files.nifti.image import GRID_TOLERANCE, largest_offset

    return largest_offset(first - second + np.eye(4), shape[::-1]) <= GRID_TOLERANCE


def _is_bare(affine: NDArray) -> bool:
    """Whether the affine holds only voxel sizes, with no rotation or position."""
    return np.allclose(affine, np.diag(np.diag(affine)))


def _listed(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape[shape[0] == 1 :]))
