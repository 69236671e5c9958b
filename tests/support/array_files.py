"""Writers of the same variables in each format of arrays, and damage to do to a file."""

import h5py
import numpy as np
from hypothesis import strategies as st
from scipy.io import savemat

from qmri._files.drawn import read_drawn

MAT_FORMATS = ("v6.mat", "v7.mat", "v73.mat")
FORMATS = ("stored.npz", "packed.npz", *MAT_FORMATS)
_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def write_variables(path, **variables):
    """In the format that `path` is named after. A dict is a struct."""
    if path.name.endswith("v73.mat"):
        with h5py.File(path, "w", userblock_size=512) as file:
            _write_group(file, variables)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    elif path.suffix == ".mat":
        savemat(path, variables, do_compression=path.name.endswith("v7.mat"))
    else:
        (np.savez_compressed if "packed" in path.name else np.savez)(path, **variables)
    return path


def _write_group(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            kind = "struct"
            _write_group(group.create_group(name), value)
        elif isinstance(value, str):
            kind, group[name] = "char", np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        else:
            kind = _write_array(group, name, np.atleast_2d(value))
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)


def _write_array(group, name, array):
    part = array.real.dtype
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    if array.size == 0:
        group[name] = np.array(array.shape, np.uint64)
        group[name].attrs["MATLAB_empty"] = np.uint8(1)
    else:
        stored = {"c": [("real", part), ("imag", part)], "b": np.uint8}.get(array.dtype.kind, part)
        values = np.ascontiguousarray(array.T).view(stored)
        group.create_dataset(name, data=values, compression="gzip" if array.size > 99 else None)
    return _CLASSES.get(part.name, part.name)


def write_cfl(stem, array):
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} \n")
    array.astype(np.complex64).ravel(order="F").tofile(stem.with_suffix(".cfl"))
    return stem.with_suffix(".cfl")


def read_mask(path, shape, affine=None):
    return read_drawn("body", path, shape, affine).keys["body"]


def noise(*shape):
    real, imaginary = np.random.default_rng(shape).normal(size=(2, *shape))
    return (real + 1j * imaginary).astype(np.complex64)


@st.composite
def damaged(draw, whole):
    """Any bytes, or `whole` with its end cut off or with some bytes changed."""
    places, content = st.integers(0, len(whole) - 1), bytearray(whole)
    for place, byte in draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=4)):
        content[place] = byte
    cut = places.map(lambda end: whole[:end])
    return draw(st.one_of(st.just(bytes(content)), cut, st.binary(max_size=200)))
