"""A body mask from a file."""

from pathlib import Path

from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.npz import read_npy


def read_mask(path: Path, shape: tuple[int, int]) -> NDArray:
    """Boolean `(ny, nx)`: true where a `.npy` or NIfTI image of this shape is not zero."""
    name = path.name.lower()
    if name.endswith(".npy"):
        values = read_npy(path)
    elif name.endswith((".nii", ".nii.gz")):
        from qmri._files.nifti import read_nifti

        values = read_nifti(path)
    else:
        raise InputError(f"the mask {path} must be a .npy, .nii or .nii.gz file")
    mask = valid.numbers(f"the mask {path}", values, kinds="biuf") != 0
    if mask.squeeze().shape != tuple(side for side in shape if side > 1):
        raise InputError(f"the mask {path} has shape {mask.shape}, but the image has {shape}")
    if not mask.any():
        raise InputError(f"the mask {path} is all zero")
    return mask.reshape(shape)
