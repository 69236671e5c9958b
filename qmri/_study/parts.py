"""The parts of a scan that are fitted one by one: its slices, its planes along x, or all of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._scan import Scan
from qmri._study.memory import FitSize
from qmri._study.slice_data import SliceData, kept_frames, with_b1_filled

# Without a mask, so few zeros within the readouts are taken as measured values.
_STRAY_ZEROS = 1e-3


class Parts:
    """The slices of a scan. A 3-D scan is its own single part.

    Attributes:
        noun: what messages call a part.
        axis: the axis of a volume's maps that counts the parts.
        count, shape: the number of parts, and the image of one.
    """

    noun, axis = "slice", 0

    def __init__(self, scan: Scan):
        self.scan, self.count, self.shape = scan, scan.slices, scan.shape

    def size(self) -> FitSize:
        """The sizes of a typical part's fit, found without reading any part."""
        scan = self.scan._typical_slice
        return FitSize(
            shape=self.shape,
            frames=scan.frames,
            coils=scan.coils,
            samples=scan._sample_count,
            maps=1 + len(scan.signal_model.parameters),
            non_cartesian=scan.trajectory is not None,
        )

    def bodies(self, mask: ArrayLike | None) -> list[NDArray | None]:
        """Each part's body mask, from that of the volume or from one for all slices."""
        if mask is None:
            return [None] * self.count
        scan = self.scan
        body, shape = valid.binary("the body mask", mask), (scan.slices, *scan.shape)[-3:]
        if body.shape not in (shape, shape[1:]):
            expected = shape if shape[0] > 1 else scan.shape
            raise InputError(f"the body mask has shape {body.shape}, but the image has {expected}")
        whole = np.moveaxis(np.broadcast_to(body, shape), self.axis, 0)
        return list(whole.reshape(self.count, *self.shape))

    def read(self, index: int, body: NDArray | None) -> SliceData | None:
        """The data of one part, or None if it has nothing to fit."""
        if (one := self.scan.slice(index)) is None:
            return None
        data = SliceData.of(one, body)
        # Its only signal may be in the frames that are skipped.
        return data if data.samples.any() else None


class Planes(Parts):
    """The planes (z, y) of Cartesian k-space, which whole readouts separate along x."""

    noun, axis = "plane", 2

    def __init__(self, scan: Scan):
        assert scan._lines is not None
        self.scan, self.count, self.shape = scan, scan.shape[2], scan.shape[:2]
        self._lines = scan._lines

    def size(self) -> FitSize:
        return replace(super().size(), samples=int(self._lines.measured.sum()))

    def read(self, index: int, body: NDArray | None) -> SliceData | None:
        scan, measured, kept = self.scan, self._lines.measured, kept_frames(self.scan)
        samples = self._lines.plane(index)[:, np.isin(np.nonzero(measured)[0], kept)]
        coil_maps = None if scan.coil_maps is None else scan.coil_maps[..., index].copy()
        if not samples.any() or (coil_maps is not None and not coil_maps.any()):
            return None
        known = {k: v[..., index].copy() if v.ndim else v for k, v in self._known.items()}
        whole = SliceData.with_samples(scan, samples, measured[kept], None, body)
        return replace(whole, shape=self.shape, known=known, coil_maps=coil_maps)

    @cached_property
    def _known(self) -> dict[str, NDArray]:
        """The known maps, with B1 filled in 3-D, since a plane may lie outside its mask."""
        return with_b1_filled(self.scan.known_maps)


def parts_of(scan: Scan) -> Parts:
    """Planes for a Cartesian 3-D scan that separates along x, and otherwise its slices."""
    if scan._lines is None or scan.shape[2] == 1:
        return Parts(scan)
    missing = 1 - scan._lines.count / (scan._lines.measured.sum() * scan.shape[2])
    is_whole = missing <= (_STRAY_ZEROS if scan.mask is None else 0)
    # Off-resonance shifts the signal along the readout, from one plane into another.
    is_shifted = scan.sample_times_ms is not None and np.any(scan.b0_hz)
    return Planes(scan) if is_whole and not is_shifted else Parts(scan)
