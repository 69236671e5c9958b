"""What every encoding provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from numpy.typing import NDArray


class Encoding(ABC):
    """A linear map A from an image series to samples.

    The series is never formed. It is given as `images` `(rank, ny, nx)` and a temporal `basis`
    `(frames, rank)`: frame t is Σ_k basis[t, k]·images[k]. The identity basis is any series.

    Attributes:
        shape: `(ny, nx)`.
        density: the mean of the diagonal of AᴴA, which is 1/r at an undersampling rate of r.
    """

    shape: tuple[int, int]
    density: float

    @abstractmethod
    def forward(self, images: NDArray, basis: NDArray) -> NDArray:
        """The samples of the series."""

    @abstractmethod
    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        """The adjoint of `forward`: `(rank, ny, nx)`."""

    @abstractmethod
    def normal(self, basis: NDArray) -> Callable[[NDArray], NDArray]:
        """`adjoint` after `forward`, at a cost that does not depend on the number of frames.

        The function may overwrite its argument. It works in the precision of `basis`.
        """
