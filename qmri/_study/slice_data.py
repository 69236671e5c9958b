"""One slice, reduced to what a method needs, and small enough to send to a worker."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._calibration.measurement import Measurement
from qmri._calibration.volume import VolumeCalibration
from qmri._encodings import encoding_for
from qmri._encodings.base import Sampling
from qmri._encodings.off_resonant import OffResonant
from qmri._keys import sides_text
from qmri._limits import check_memory
from qmri._models import SignalModel
from qmri._models.base import SomeFrames
from qmri._options import Options
from qmri._priors import prior_class
from qmri._scan import Scan


@dataclass(frozen=True, kw_only=True, eq=False)
class SliceData:
    """The fields of `Scan`, with `samples` `(coils, samples)` for the data. Images have no mask.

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
        model, known, kept = scan.signal_model, scan.known_maps, np.arange(scan.frames)
        if scan.skip_frames is not None:
            kept = np.setdiff1d(kept, scan.skip_frames)
            model = SomeFrames(model, kept)
        samples, mask, trajectory = _sampling(scan, kept)
        off_resonance = None
        if mask is not None and scan.sample_times_ms is not None and np.any(scan.b0_hz):
            times = np.broadcast_to(scan.sample_times_ms, (scan.frames, mask.shape[-1]))[kept]
            # In the encoding, a mere turn of the echo costs nothing. In the table it needs a rank.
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
        """All that can differ between slices."""
        beside = self.trajectory, self.coil_maps, self.noise_samples, self.body
        return [self.samples, self.mask, *beside, *self.known.values(), *(self.off_resonance or ())]

    def strength(self) -> float:
        """The root mean square of the samples, safe from overflow."""
        sizes = np.abs(self.samples)
        return float(sizes.max()) * float(np.mean((sizes / sizes.max()) ** 2, dtype=float)) ** 0.5

    def check_memory(self, options: Options) -> None:
        """Measured bytes, rounded down, so that only a job that cannot fit is refused."""
        atoms = prior_class(options.prior).coefficients_per_voxel(
            1 + len(self.model.parameters), len(self.shape), options.as_dict()
        )
        coils = min(len(self.samples), options.virtual_coils or 8)
        check_memory(
            f"a slice of {sides_text(self.shape)} voxels and {self.samples.size:,} samples",
            int(np.prod(self.shape)) * (800 + 16 * atoms + 200 * (coils - 1))
            + 24 * self.samples.size,
            "; use fewer frames or coils, a smaller image, or a larger machine",
        )

    def measurement(
        self, options: Options, volume: VolumeCalibration | None, *, preset: bool
    ) -> Measurement:
        """Under a `preset`, all samples weigh alike and AᴴA is exact."""
        self.check_memory(options)
        real = not np.iscomplexobj(self.samples)
        sampling = Sampling(self.shape, self.samples.shape[1], self.mask, self.trajectory, real)
        encoding = encoding_for(sampling)
        if not preset:
            encoding = encoding.density_compensated()
        if self.off_resonance is not None:
            encoding = OffResonant(encoding, *self.off_resonance, normal_is_exact=preset)
        known = {name: _filled(name, np.asarray(v)) for name, v in self.known.items()}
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


def _sampling(scan: Scan, kept: NDArray) -> tuple[NDArray, NDArray | None, NDArray | None]:
    """The samples, the mask and the trajectory of the `kept` frames."""
    if scan._lines is not None:
        masks, samples = zip(*map(scan._lines.frame, kept), strict=True)
        return np.concatenate(samples, axis=1), np.array(masks), None
    frames = np.s_[:] if len(kept) == scan.frames else kept
    if scan.images is not None:
        return scan.images[frames].reshape(1, -1), None, None
    mask, trajectory = (
        scan.mask[frames],
        None if scan.trajectory is None else scan.trajectory[frames],
    )
    return np.moveaxis(scan.kspace[frames], 1, 0)[:, mask], mask, trajectory


def _filled(name: str, image: NDArray) -> NDArray:
    """A B1 map is often 0 outside its own mask. There it takes the nearest value."""
    if name != "b1" or image.min() > 0:
        return image
    nearest = ndimage.distance_transform_edt(
        image <= 0, return_distances=False, return_indices=True
    )
    return image[tuple(nearest)]
