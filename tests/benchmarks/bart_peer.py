"""The peer: BART's subspace reconstruction, then dictionary matching.

BART is given what `qmri` must find for itself: the true image phase and the data's scale.
"""

import subprocess
import time

import numpy as np

from tests.benchmarks.cases import CASES, bloch

# The rank and regulariser with the lowest errors found for each case.
SETTINGS = {
    "paper16": (5, "-R L:3:3:0.2 -b8"),
    "paper32": (4, "-R W:3:64:1"),
    "brain32": (4, "-R W:3:64:0.4"),
}
GRID_POINTS = 120


def write_cfl(stem, array):
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype(np.complex64).ravel(order="F").tofile(stem.with_suffix(".cfl"))


def read_cfl(stem):
    shape = [int(n) for n in stem.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(stem.with_suffix(".cfl"), np.complex64).reshape(shape, order="F")


def signal_grid(scan):
    """T1 and T2 `(points,)`, log-spaced over the scan's ranges, and signals `(frames, points)`."""
    axes = (np.geomspace(*scan[key], GRID_POINTS) for key in ("t1_range_ms", "t2_range_ms"))
    t1_ms, t2_ms = (axis.ravel() for axis in np.meshgrid(*axes))
    return t1_ms, t2_ms, bloch(t1_ms, t2_ms, scan["flip_angle_deg"], scan["tr_ms"], scan["te_ms"])


def write_inputs(folder, kspace, mask, phase, basis):
    """Cartesian rows go in as a trajectory: that is BART's Toeplitz path, and its fastest."""
    frames, ny, nx = mask.shape
    if len(set(mask.sum(axis=(1, 2)))) > 1:
        raise ValueError("BART needs equally many samples a frame: use a multiple of the rate")
    _, row, column = np.nonzero(mask)
    trajectory = np.stack([column - nx // 2, row - ny // 2, 0 * row]).reshape(3, frames, -1)
    samples = kspace[mask].reshape(frames, -1)
    write_cfl(folder / "trajectory", trajectory.transpose(0, 2, 1).reshape(3, -1, 1, 1, 1, frames))
    write_cfl(folder / "kspace", samples.T.reshape(1, -1, 1, 1, 1, frames))
    write_cfl(folder / "basis", basis.reshape(1, 1, 1, 1, 1, frames, -1))
    write_cfl(folder / "coils", np.exp(1j * phase).T)


def match(coefficients, atoms):
    """The best atom and its density, for real `(voxels, rank)` and `(rank, points)`."""
    norms = np.linalg.norm(atoms, axis=0)
    unit = (atoms / norms).astype(np.float32)
    blocks = np.array_split(coefficients, max(1, len(coefficients) // 512))
    best = np.concatenate([np.argmax(block @ unit, axis=1) for block in blocks])
    return best, np.maximum(np.sum(coefficients * unit.T[best], axis=1), 0) / norms[best]


def reconstruct(name, scan, phase, folder):
    """The maps, and the seconds that `pics` alone took. Its files are written in `folder`."""
    rank, regulariser = SETTINGS[name]
    scale = CASES[name].scale
    t1_ms, t2_ms, signals = signal_grid(scan)
    # The signals are imaginary. With the i in the basis, the coefficients are real, as -c needs.
    unit = signals.imag / np.linalg.norm(signals, axis=0)
    basis = np.linalg.svd(unit, full_matrices=False)[0][:, :rank]
    write_inputs(folder, scan["kspace"] / scale, scan["mask"], phase, 1j * basis)
    command = f"bart pics -e -w1 -c -i100 {regulariser} -t trajectory -B basis kspace coils out"
    start = time.perf_counter()
    subprocess.run(command.split(), cwd=folder, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    coefficients = read_cfl(folder / "out").squeeze().real.transpose(1, 0, 2).reshape(-1, rank)
    best, rho = match(coefficients, basis.T @ signals.imag)
    maps = {"rho": rho * scale, "t1_ms": t1_ms[best], "t2_ms": t2_ms[best]}
    return {key: values.reshape(phase.shape) for key, values in maps.items()}, seconds
