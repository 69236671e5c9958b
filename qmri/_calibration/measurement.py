"""What goes into a method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from qmri._calibration import virtual_coils
from qmri._calibration.volume import VolumeCalibration
from qmri._encodings.base import Encoding
from qmri._encodings.coils import Coils
from qmri._models import Parameter, SignalModel
from qmri._models.base import Echoes, varies

# A coarse side is a quarter of the full one, within these bounds, by the number of axes.
_COARSE_SIDES = {2: (64, 64), 3: (16, 24)}


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The samples, how they were made, and the ranges that came with them.

    Attributes:
        samples: one vector, or `(coils, samples)`.
        known: maps that the model takes as given, such as B1.
        b0_hz: where the search for the off-resonance of gradient echoes starts, if given.
        fits_off_resonance: false under a preset, whose objective has none.
        magnitude: whether the samples have lost their sign and phase.
        body: the body mask, if it was given.
        unmixing: `(real coils, virtual coils)`, if the samples are those of virtual coils.
        density_unit: the density that a fitted density of 1 stands for.
        volume: what all slices share, if this is one of a volume.
    """

    model: SignalModel
    encoding: Encoding
    samples: NDArray
    ranges: Mapping[str, tuple[float, float]]
    noise_std: float | None = None
    known: Mapping[str, NDArray] = field(default_factory=dict)
    b0_hz: NDArray | None = None
    fits_off_resonance: bool = True
    magnitude: bool = False
    body: NDArray | None = None
    unmixing: NDArray | None = None
    density_unit: float = 1.0
    volume: VolumeCalibration | None = None

    @property
    def parameters(self) -> list[Parameter]:
        """The model's parameters, in the ranges that were given."""
        limits = {p.name: (p.lower, p.upper) for p in self.model.parameters} | dict(self.ranges)
        return [
            replace(p, lower=limits[p.name][0], upper=limits[p.name][1])
            for p in self.model.parameters
        ]

    @property
    def volume_density(self) -> float:
        """The typical density of the volume; 0 for a slice by itself."""
        return self.volume.density if self.volume else 0.0

    @property
    def echoes(self) -> Echoes | None:
        """The model's, if the samples can show their off-resonance."""
        echoes = self.model._gradient_echoes() if self.fits_off_resonance else None
        return echoes if echoes and self.encoding.parts == 2 and varies(echoes.times_ms) else None

    @property
    def needs_coil_maps(self) -> bool:
        return self.samples.ndim == 2 and not isinstance(self.encoding, Coils)

    def divided_by(self, scale: float) -> "Measurement":
        """The same in single precision, with the samples in units of `scale`."""
        return replace(
            self,
            samples=(self.samples / scale).astype(np.complex64),
            noise_std=None if self.noise_std is None else self.noise_std / scale,
            density_unit=self.density_unit * scale,
            volume=self.volume and self.volume.divided_by(scale),
        )

    def coarse(self) -> "Measurement":
        """The middle of k-space, as a smaller image of the same density. Itself, if small."""
        if not self.encoding.is_kspace:
            return self
        # An echo may be off centre.
        peak = self.encoding.frequencies()[np.abs(self.samples).argmax() % self.samples.shape[-1]]
        full = self.encoding.shape
        usual = np.clip(max(full) // 4, *_COARSE_SIDES[len(full)])
        wanted = np.maximum(usual, 4 * np.ceil(np.abs(peak))).astype(int).tolist()
        shape = tuple(m if 1.25 * m < n else n for m, n in zip(wanted, full, strict=True))
        if shape == full:
            return self
        encoding, kept = self.encoding.cropped(shape)
        share = math.prod(shape) / math.prod(full)
        return replace(
            self,
            encoding=encoding.density_compensated(),
            samples=self.samples[..., kept] * share**0.5,
            noise_std=None if self.noise_std is None else self.noise_std * share**0.5,
            volume=self.volume and self.volume.coarse(share),
        )

    def with_virtual_coils(
        self, coil_maps: NDArray | None, noise_samples: NDArray | None, count: int | None
    ) -> "Measurement":
        """From samples `(coils, samples)`: whitened, compressed, and with any given maps."""
        mixing, noise = np.eye(len(self.samples)), self.noise_std
        if noise_samples is not None:
            mixing, measured = virtual_coils.whitener(noise_samples)
            noise = measured if noise is None else noise
        if len(self.samples) == 1:
            mixing, samples = np.eye(1), self.samples
        else:
            mixing = (
                virtual_coils.compressor(self.samples * self.encoding.weights**0.5, mixing, count)
                @ mixing
            )
            samples = mixing.astype(self.samples.dtype) @ self.samples
        mixed = replace(self, samples=samples, noise_std=noise)
        if coil_maps is not None:
            maps = np.tensordot(mixing, coil_maps, 1)
            sizes = np.linalg.norm(maps, axis=0)
            size = float(np.median(sizes[sizes > 0]))
            encoding = Coils(self.encoding, (maps / size).astype(np.complex64))
            return replace(mixed, encoding=encoding, density_unit=self.density_unit / size)
        unmixing = virtual_coils.unmixer(self.samples, samples) if len(self.samples) > 1 else None
        return replace(
            mixed, samples=samples if len(samples) > 1 else samples[0], unmixing=unmixing
        )

    def density_factor(self, encoding: Encoding) -> NDArray | float:
        """What takes the fitted density to that of real coils with unit root sum of squares."""
        if self.unmixing is None:
            return self.density_unit
        maps = encoding.maps if isinstance(encoding, Coils) else np.ones(1)
        triangle = np.linalg.qr(self.unmixing).R
        return self.density_unit * np.linalg.norm(np.tensordot(triangle, maps, 1), axis=0)
