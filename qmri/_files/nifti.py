"""NIfTI images. Their axes are `(x, y, slices)`: the reverse of ours."""

import gzip
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from qmri._files.access import reading, write_bytes


def read_nifti(path: Path) -> NDArray:
    """The values `(slices, ny, nx)` or `(ny, nx)`, in the file's own voxel order."""
    with reading(path):
        image: Any = nibabel.load(path, mmap=False)
        return np.asarray(image.dataobj).T


def write_nifti(path: Path, values: NDArray, affine: NDArray | None) -> None:
    """A `.nii.gz` volume from `(ny, nx)` or `(slices, ny, nx)`. Default: voxels of 1 mm."""
    volume = np.atleast_3d(values.T).astype(np.float32)
    image = nibabel.Nifti1Image(volume, np.eye(4) if affine is None else affine)
    image.header.set_xyzt_units("mm", "sec")
    write_bytes(path, gzip.compress(image.to_bytes(), compresslevel=1, mtime=0))
