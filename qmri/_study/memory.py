"""The memory that one fit needs."""

import math
from dataclasses import dataclass

from qmri._keys import sides_text
from qmri._limits import check_memory
from qmri._options import Options
from qmri._priors import prior_class

# Over `FitSize.bytes`, which is rounded down, for fits that run side by side.
_HEADROOM = 1.25
# A worker that has loaded the kernels, and keeps some freed memory.
_PROCESS_BYTES = 2**28


@dataclass(frozen=True, kw_only=True)
class FitSize:
    """The sizes of one fit. The `samples` are those of one coil in all frames."""

    shape: tuple[int, ...]
    frames: int
    coils: int
    samples: int
    maps: int
    non_cartesian: bool

    def bytes(self, options: Options) -> int:
        """Rounded down. Unless their number is set, the coils are taken to compress to 8."""
        prior, dimensions = prior_class(options.prior), len(self.shape)
        if dimensions == 2:
            a_voxel, a_sample = 600, 0
        else:
            # A Cartesian mask has a byte for each voxel in each frame, and is copied once.
            a_voxel, a_sample = 1500 + (0 if self.non_cartesian else 2 * self.frames), 120
        a_voxel += 16 * prior.coefficients_per_voxel(self.maps, dimensions, options.as_dict())
        a_voxel += 200 * min(self.coils, options.virtual_coils or 8)
        return math.prod(self.shape) * a_voxel + self.samples * (a_sample + 24 * self.coils)

    def bytes_on_worker(self, options: Options) -> float:
        """What to set aside for it beside other fits."""
        return _HEADROOM * self.bytes(options) + _PROCESS_BYTES

    def check(self, options: Options, free: float | None = None) -> None:
        """Refuse a fit that needs more than is `free`, by default now on this machine."""
        check_memory(
            f"a fit of {sides_text(self.shape)} voxels and {self.coils * self.samples:,} samples",
            self.bytes(options),
            "; use fewer frames or --virtual-coils, a smaller image, or a larger machine",
            free,
        )
