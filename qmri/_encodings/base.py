"""What every encoding provides."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._grid import positions

Operator = Callable[[NDArray], NDArray]
# Indices among the samples of one coil, in rising order.
Picks = NDArray | slice
ALL = np.s_[:]
# Beyond this factor, more samples in a cell of k-space add no weight.
_DENSEST = 2.0


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a slice was sampled. `mask` and `trajectory` are those of `Scan`.

    Attributes:
        shape: the image's, with two or three axes.
        count: the samples of one coil.
        real: whether they have no imaginary part.
    """

    shape: tuple[int, ...]
    count: int
    mask: NDArray | None = None
    trajectory: NDArray | None = None
    real: bool = False


class Encoding(ABC):
    """A linear map A from an image series to samples.

    The series is never formed. It is given as `images` `(rank, *shape)` and a temporal `basis`
    `(frames, rank)`: frame t is Σ_k basis[t, k]·images[k]. The identity basis is any series.

    Attributes:
        counts: `(frames,)`, the samples of one coil in each frame.
        sensitivity: the coils' sum of squares, a number or an image.
        parts: the real numbers in a sample.
        is_kspace: whether the samples are spatial frequencies, so that edges ring.
        weights: W, how much each sample counts in a fit.
        delays: how many samples late each axis's gradient is, behind the scan's trajectory.
        velocities: `(samples, axes)` in cycles a sample, if the samples lie along readouts.
        typical: samples that can stand for all in a statistic, at less cost.
        normal_is_exact: false if `normal` only comes close to AᴴWA.
    """

    shape: tuple[int, ...]
    counts: NDArray
    sensitivity: NDArray | float = 1.0
    parts: int = 2
    is_kspace: bool = False
    weights: NDArray | float = 1.0
    delays: NDArray = np.zeros(())
    velocities: NDArray | None = None
    typical: Picks = ALL
    normal_is_exact: bool = True
    _latest: tuple[NDArray, Operator] | None = None

    @classmethod
    def of(cls, sampling: Sampling) -> "Encoding | None":
        """The encoding of this `sampling`, or None if it is not of this kind."""
        return None

    @abstractmethod
    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        """The samples of the series, frame after frame along the last axis."""

    @abstractmethod
    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        """The adjoint of `forward`: `(rank, *shape)`."""

    @abstractmethod
    def _normal(self, basis: NDArray) -> Operator: ...

    def normal(self, basis: NDArray) -> Operator:
        """AᴴWA, at a cost that does not depend on the number of frames.

        The function may overwrite its argument, which for one coil's encoding may have a further
        first axis. It works in the precision of `basis`. The latest is kept, since new coil maps
        ask for it again.
        """
        if self._latest is None or self._latest[0] is not basis:
            self._latest = None
            self._latest = basis, self._normal(basis)
        return self._latest[1]

    def __copy__(self) -> Self:
        """A copy is made to be changed, so it forgets its operator."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _latest=None)
        return other

    @abstractmethod
    def entries(self, picks: NDArray, voxels: tuple[NDArray, ...]) -> NDArray:
        """From its definition, what each voxel adds to each of the picked samples of its frame."""

    def informative(self, samples: NDArray, body: NDArray) -> NDArray:
        """Those of the samples that show the noise in the `body`."""
        return samples

    def frequencies(self) -> NDArray:
        """`(samples, axes)`, with kx last, in cycles per field of view. Only k-space has them."""
        raise NotImplementedError

    def corners(self) -> NDArray | None:
        """The k-space of a real image, as `rfftn` gives it, that lies beyond all samples."""
        if not self.is_kspace:
            return None
        reach = np.sqrt(np.max(np.square(self.frequencies() / self.shape).sum(axis=1)))
        axes = np.ix_(*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1]))
        radii = np.sqrt(sum(axis**2 for axis in axes))
        return beyond if (beyond := radii > reach + 1 / min(self.shape)).any() else None

    def delayed(self, delays: NDArray) -> "Encoding":
        """The same with these `delays`, if it has `velocities`."""
        return self

    def weighted(self, weights: NDArray) -> Self:
        """The same with these `weights`. Only an encoding that wraps no other has this."""
        other = copy.copy(self)
        other.weights = weights.astype(np.float32)
        return other

    @property
    def density(self) -> float:
        """The diagonal of AᴴWA at unit sensitivity: 1/r at a uniform undersampling rate of r."""
        share = np.mean(self.weights) * self.counts.mean() / math.prod(self.shape)
        return float(share)

    def cropped(self, shape: tuple[int, ...]) -> tuple["Encoding", NDArray]:
        """The encoding of a coarser image, and which samples it keeps. Only k-space has one."""
        raise NotImplementedError

    def density_compensated(self) -> "Encoding":
        """With less weight where k-space is sampled far more densely than on average."""
        return self


class Wrapper(Encoding):
    """An encoding in front of an `inner` one, whose sampling it shares."""

    def __init__(self, inner: Encoding):
        self.inner, self.shape, self.counts = inner, inner.shape, inner.counts
        self.is_kspace, self.weights, self.typical = inner.is_kspace, inner.weights, inner.typical
        self.delays, self.velocities = inner.delays, inner.velocities
        self.normal_is_exact = inner.normal_is_exact

    def around(self, inner: Encoding) -> Self:
        """The same in front of another encoding of the same samples."""
        other = copy.copy(self)
        other.inner, other.weights = inner, inner.weights
        other.delays, other.velocities = inner.delays, inner.velocities
        return other

    def delayed(self, delays: NDArray) -> Self:
        inner = self.inner.delayed(delays)
        return self if inner is self.inner else self.around(inner)

    def density_compensated(self) -> Self:
        return self.around(self.inner.density_compensated())

    def informative(self, samples: NDArray, body: NDArray) -> NDArray:
        return self.inner.informative(samples, body)

    def frequencies(self) -> NDArray:
        return self.inner.frequencies()


class Fourier(Encoding):
    """Samples of the centred, unitary Fourier transform."""

    is_kspace = True

    def entries(self, picks: NDArray, voxels: tuple[NDArray, ...]) -> NDArray:
        places = [axis.ravel()[at] for axis, at in zip(positions(self.shape), voxels, strict=True)]
        cycles = self.frequencies()[picks] @ np.array(places)
        return np.exp(-2j * np.pi * cycles) / math.sqrt(math.prod(self.shape))

    def density_compensated(self) -> "Fourier":
        """The same with density compensation, if the sampling is far from uniform.

        The centre of a radial scan is measured hundreds of times over. At full weight, each
        step would have to be tiny, and any error of the model there would outweigh all detail.
        """
        nearest = np.rint(self.frequencies()).astype(int)
        cells = np.ravel_multi_index(tuple(nearest.T), self.shape, mode="wrap")
        visits = np.bincount(cells, minlength=math.prod(self.shape))
        usual = visits.mean()
        local = ndimage.gaussian_filter(visits.reshape(self.shape) / usual, 1.0, mode="wrap")
        if local.max() <= _DENSEST:
            return self
        return self.weighted(np.minimum(_DENSEST * usual / visits[cells], 1))
