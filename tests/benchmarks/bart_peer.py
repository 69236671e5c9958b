"""The peer: BART's subspace reconstruction, then dictionary matching.

BART is given what `qmri` must find for itself: the true image phase and coil maps, the data's
scale, and a bound on the density.
"""

import subprocess
import time

import numpy as np

from tests.benchmarks.cases import CASES, bloch, fisp

# The rank and regulariser with the lowest errors found for each case.
SETTINGS = {
    "paper16": (5, "-R L:3:3:0.2 -b8"),
    "paper32": (4, "-R W:3:64:1"),
    "brain32": (4, "-R W:3:64:0.4"),
    "radial": (5, "-R W:3:64:0.05"),
}
GRID_POINTS = 120
LARGEST_RHO = 110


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
    sequence = [scan[key] for key in ("flip_angle_deg", "tr_ms", "te_ms")]
    if scan["model"] == "bssfp":
        return t1_ms, t2_ms, bloch(t1_ms, t2_ms, *sequence)
    # Blocks small enough for the cache.
    blocks = zip(np.split(t1_ms, GRID_POINTS), np.split(t2_ms, GRID_POINTS), strict=True)
    return t1_ms, t2_ms, np.hstack([fisp(*block, *sequence, scan["ti_ms"]) for block in blocks])


def as_samples(scan):
    """k-space `(frames, coils, samples)` and its points `(frames, samples, 2)` as (ky, kx).

    Cartesian rows go in as a trajectory too: that is BART's Toeplitz path, and its fastest.
    """
    if "trajectory" in scan:
        return scan["kspace"], scan["trajectory"]
    mask = scan["mask"]
    if len(set(mask.sum(axis=(1, 2)))) > 1:
        raise ValueError("BART needs equally many samples a frame: use a multiple of the rate")
    points = np.argwhere(mask)[:, 1:] - np.array(mask.shape[1:]) // 2
    return scan["kspace"][mask].reshape(len(mask), 1, -1), points.reshape(len(mask), -1, 2)


def write_inputs(folder, kspace, points, coil_maps, basis):
    frames, coils, _ = kspace.shape
    ky, kx = points.T
    write_cfl(folder / "trajectory", np.stack([kx, ky, 0 * kx]).reshape(3, -1, 1, 1, 1, frames))
    write_cfl(folder / "kspace", kspace.T.reshape(1, -1, 1, coils, 1, frames))
    write_cfl(folder / "basis", basis.reshape(1, 1, 1, 1, 1, frames, -1))
    write_cfl(folder / "coils", coil_maps.T[:, :, None])


def match(coefficients, atoms):
    """The best atom and its density, for real `(voxels, rank)` and `(rank, points)`."""
    norms = np.linalg.norm(atoms, axis=0)
    unit = (atoms / norms).astype(np.float32)
    blocks = np.array_split(coefficients, max(1, len(coefficients) // 512))
    best = np.concatenate([np.argmax(block @ unit, axis=1) for block in blocks])
    return best, np.maximum(np.sum(coefficients * unit.T[best], axis=1), 0) / norms[best]


class Peer:
    """One case, set up in `folder`: `run` it as often as needed, then ask for its `maps`."""

    def __init__(self, name, scan, truth, folder):
        rank, self.regulariser = SETTINGS[name]
        self.folder, self.scale = folder, CASES[name].scale if name in CASES else 1
        self.t1_ms, self.t2_ms, signals = signal_grid(scan)
        # The signals are imaginary. With the i in the basis, the coefficients are real for -c.
        unit = signals.imag / np.linalg.norm(signals, axis=0)
        basis = np.linalg.svd(unit, full_matrices=False)[0][:, :rank]
        self.atoms = basis.T @ signals.imag
        kspace, points = as_samples(scan)
        coil_maps = truth.get("coil_maps", 1) * np.exp(1j * truth["phase"])[None]
        write_inputs(folder, kspace / self.scale, points, coil_maps, 1j * basis)

    def run(self):
        """The seconds that `pics` alone takes."""
        options = f"-e -w1 -c -i100 {self.regulariser} -t trajectory -B basis"
        command = ["bart", "pics", *options.split(), "kspace", "coils", "out"]
        start = time.perf_counter()
        subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    def maps(self):
        images = read_cfl(self.folder / "out").squeeze().real.transpose(1, 0, 2)
        best, rho = match(images.reshape(-1, len(self.atoms)), self.atoms)
        rho = np.minimum(rho, LARGEST_RHO) * self.scale
        maps = {"rho": rho, "t1_ms": self.t1_ms[best], "t2_ms": self.t2_ms[best]}
        return {key: values.reshape(images.shape[:2]) for key, values in maps.items()}
