"""The data of one fit, reduced to what a method needs, and small enough to send to a worker."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._calibration.measurement import Measurement
from qmri._calibration.volume import VolumeCalibration
from qmri._encodings import encoding_for
from qmri._encodings.base import Sampling
from qmri._encodings.off_resonant import OffResonant
from qmri._models import SignalModel
from qmri._models.base import SomeFrames
from qmri._options import Options
from qmri._scan import Scan
from qmri._study.memory import FitSize


@dataclass(frozen=True, kw_only=True, eq=False)
class SliceData:
    """One slice, plane or 3-D scan. The fields are those of `Scan`, but the data are `samples`.

    The `samples` are `(coils, samples)`. Images have no `mask`.
    `off_resonance` holds B0 and the time for which it has turned each sample, if both are known.
    """

    samples: NDArray
    mask: NDArray | None
    trajectory: NDArray | None
    shape: tuple[int, ...]
    model: SignalModel
    ranges: dict[str, tuple[float, float]]
    noise_std: float | None
    known: dict[str, NDArray]
    coil_maps: NDArray | None
    noise_samples: NDArray | None
    body: NDArray | None
    off_resonance: tuple[NDArray, NDArray] | None = None

    @classmethod
    def of(cls, scan: Scan, body: NDArray | None) -> "SliceData":
        return cls.with_samples(scan, *_sampling(scan, kept_frames(scan)), body)

    @classmethod
    def with_samples(
        cls,
        scan: Scan,
        samples: NDArray,
        mask: NDArray | None,
        trajectory: NDArray | None,
        body: NDArray | None,
    ) -> "SliceData":
        """With these `samples`, `mask` and `trajectory`, of the frames that are not skipped."""
        model, known, kept = scan.signal_model, scan.known_maps, kept_frames(scan)
        if scan.skip_frames is not None:
            model = SomeFrames(model, kept)
        off_resonance = None
        if mask is not None and scan.sample_times_ms is not None and np.any(scan.b0_hz):
            times = np.broadcast_to(scan.sample_times_ms, (scan.frames, mask.shape[-1]))[kept]
            # The encoding turns an echo at no cost, whereas the signals would need a higher rank.
            if (precession_ms := model._precession_ms()) is not None:
                times = times + precession_ms[:, None]
                known.pop("b0_hz", None)
            times = np.expand_dims(times, tuple(range(1, mask.ndim - 1)))
            off_resonance = np.asarray(scan.b0_hz), np.broadcast_to(times, mask.shape)[mask]
        return cls(
            samples=np.ascontiguousarray(samples),
            mask=mask,
            trajectory=trajectory,
            shape=scan.shape,
            model=model,
            ranges=scan.ranges,
            noise_std=scan.noise_std,
            known=known,
            coil_maps=scan.coil_maps,
            noise_samples=scan.noise_samples,
            body=body,
            off_resonance=off_resonance,
        )

    def arrays(self) -> list[NDArray | None]:
        """All the arrays that can differ between slices."""
        beside = self.trajectory, self.coil_maps, self.noise_samples, self.body
        return [self.samples, self.mask, *beside, *self.known.values(), *(self.off_resonance or ())]

    def strength(self) -> float:
        """The root mean square of the samples, safe from overflow."""
        sizes = np.abs(self.samples)
        return float(sizes.max()) * float(np.mean((sizes / sizes.max()) ** 2, dtype=float)) ** 0.5

    def size(self) -> FitSize:
        coils, samples = self.samples.shape
        return FitSize(
            shape=self.shape,
            frames=samples // math.prod(self.shape) if self.mask is None else len(self.mask),
            coils=coils,
            samples=samples,
            maps=1 + len(self.model.parameters),
            non_cartesian=self.trajectory is not None,
        )

    def measurement(
        self, options: Options, volume: VolumeCalibration | None, *, preset: bool
    ) -> Measurement:
        """What a method takes. Under a `preset`, all samples weigh alike and AᴴA is exact."""
        self.size().check(options)
        real = not np.iscomplexobj(self.samples)
        sampling = Sampling(self.shape, self.samples.shape[1], self.mask, self.trajectory, real)
        encoding = encoding_for(sampling)
        if not preset:
            encoding = encoding.density_compensated()
        if self.off_resonance is not None:
            encoding = OffResonant(encoding, *self.off_resonance, normal_is_exact=preset)
        known = with_b1_filled(self.known)
        # The encoding turns gradient echoes, so their signals stay real and few.
        b0_hz = known.pop("b0_hz", None) if self.model._gradient_echoes() else None
        return Measurement(
            model=self.model,
            encoding=encoding,
            samples=np.asarray(self.samples, np.result_type(self.samples, np.complex64)),
            ranges=self.ranges,
            noise_std=self.noise_std,
            known=known,
            b0_hz=b0_hz,
            magnitude=real and self.samples.min() >= 0,
            body=self.body,
            volume=volume,
        ).with_virtual_coils(self.coil_maps, self.noise_samples, options.virtual_coils)


def kept_frames(scan: Scan) -> NDArray:
    return np.setdiff1d(
        np.arange(scan.frames), [] if scan.skip_frames is None else scan.skip_frames
    )


def _sampling(scan: Scan, kept: NDArray) -> tuple[NDArray, NDArray | None, NDArray | None]:
    """The samples, the mask and the trajectory of the `kept` frames."""
    if scan._lines is not None:
        masks, samples = zip(*map(scan._lines.frame, kept), strict=True)
        return np.concatenate(samples, axis=1), np.array(masks), None
    frames = np.s_[:] if len(kept) == scan.frames else kept
    if scan.images is not None:
        return scan.images[frames].reshape(1, -1), None, None
    mask = scan.mask[frames]
    trajectory = None if scan.trajectory is None else scan.trajectory[frames]
    return np.moveaxis(scan.kspace[frames], 1, 0)[:, mask], mask, trajectory


def with_b1_filled(known: dict[str, NDArray]) -> dict[str, NDArray]:
    """The `known` maps, with the nearest value of B1 where it is 0, as outside its own mask."""
    maps = {name: np.asarray(values) for name, values in known.items()}
    if "b1" in maps and (outside := maps["b1"] <= 0).any():
        near = ndimage.distance_transform_edt(outside, return_distances=False, return_indices=True)
        maps["b1"] = maps["b1"][tuple(near)]
    return maps
