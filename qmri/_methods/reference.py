"""What the slices of a volume share, so that they get the same weights and the same mask level."""

from dataclasses import dataclass, replace

from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class Reference:
    """What the warm-up found in the strongest slice, in the unit of the samples.

    Attributes:
        scale: the largest sample.
        density: the typical density, by which the masks are cut.
        values, deviations, signal, voxels: those of its `Tissue`.
    """

    scale: float
    noise: float
    density: float
    values: NDArray
    deviations: NDArray
    signal: float
    voxels: int

    def divided_by(self, unit: float) -> "Reference":
        values = self.values.copy()
        values[0] /= unit
        sizes = {key: getattr(self, key) / unit for key in ("scale", "noise", "density", "signal")}
        return replace(self, values=values, deviations=self.deviations * unit, **sizes)
