"""The peer: BART's subspace reconstruction, then dictionary matching.

BART is given what `qmri` must find for itself: the true image phase and coil maps, the data's
scale, and a bound on the density.
"""

import math
import subprocess
import time

import finufft
import numpy as np

from tests.benchmarks import cases, scanner

# The rank and regulariser with the lowest errors found for each case.
SETTINGS = {
    "paper16": (5, "-R L:3:3:0.2 -b8"),
    "paper32": (4, "-R W:3:64:1"),
    "brain32": (4, "-R W:3:64:0.4"),
    "radial": (5, "-R W:3:64:0.05"),
    "mixed16": (4, "-R W:3:64:0.4"),
    "mixed32": (4, "-R W:3:64:0.4"),
    "spokes": (5, "-R W:3:64:0.05"),
    "spiral": (5, "-R W:3:64:0.2"),
    "volume": (5, "-R W:7:64:0.05"),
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
    axes = (
        np.geomspace(*scan.get(key, usual), GRID_POINTS) for key, usual in cases.REAL_RANGES.items()
    )
    t1_ms, t2_ms = (axis.ravel() for axis in np.meshgrid(*axes))
    return t1_ms, t2_ms, cases.signals(scan, t1_ms, t2_ms)


def as_samples(scan):
    """k-space `(frames, coils, samples)` and its points `(frames, samples, axes)`, with kx last.

    Cartesian rows go in as a trajectory too: that is BART's Toeplitz path, and its fastest.
    """
    if "trajectory" in scan:
        return scan["kspace"], scan["trajectory"]
    mask = scan["mask"]
    if len(set(mask.sum(axis=(1, 2)))) > 1:
        raise ValueError("BART needs equally many samples a frame: use a multiple of the rate")
    points = np.argwhere(mask)[:, 1:] - np.array(mask.shape[1:]) // 2
    return scan["kspace"].reshape(mask.shape)[mask].reshape(len(mask), 1, -1), points.reshape(
        len(mask), -1, 2
    )


def write_inputs(folder, kspace, points, coil_maps, basis):
    frames, coils, _ = kspace.shape
    padded = np.pad(points.T[::-1], ((0, 3 - points.shape[-1]), (0, 0), (0, 0)))
    write_cfl(folder / "trajectory", padded.reshape(3, -1, 1, 1, 1, frames))
    write_cfl(folder / "kspace", kspace.T.reshape(1, -1, 1, coils, 1, frames))
    write_cfl(folder / "basis", basis.reshape(1, 1, 1, 1, 1, frames, -1))
    write_cfl(folder / "coils", coil_maps.T.reshape(*coil_maps.shape[:-3:-1], -1, coils))


def match(coefficients, atoms):
    """The best atom and its density, for real `(voxels, rank)` and `(rank, points)`."""
    norms = np.linalg.norm(atoms, axis=0)
    unit = (atoms / norms).astype(np.float32)
    blocks = np.array_split(coefficients, max(1, len(coefficients) // 512))
    best = np.concatenate([np.argmax(block @ unit, axis=1) for block in blocks])
    return best, np.maximum(np.sum(coefficients * unit.T[best], axis=1), 0) / norms[best]


def nufft(kind, angles, *arguments):
    return getattr(finufft, f"nufft{len(angles)}d{kind}")(*angles, *arguments, eps=1e-4)


def compensation(angles, shape, iterations=10):
    """The area of k-space that each sample stands for (Pipe and Menon, Magn. Reson. Med. 41)."""
    # Convolving in k-space is tapering in the image. This taper's kernel is a cell or two wide.
    taper = math.prod(np.ix_(*(np.hanning(2 * n + 1)[:-1] / n for n in shape)))
    weights = np.ones(angles.shape[1], complex)
    for _ in range(iterations):
        spread = nufft(1, angles, weights, taper.shape)
        weights /= np.abs(nufft(2, angles, spread * taper))
    return weights.real


class Peer:
    """One case, set up in `folder`: `run` it as often as needed, then ask for its `maps`."""

    def __init__(self, name, scan, truth, folder):
        rank, self.regulariser = SETTINGS[name]
        self.folder, self.scale = (
            folder,
            getattr((cases.CASES | scanner.CASES).get(name), "scale", 1),
        )
        self.t1_ms, self.t2_ms, signals = signal_grid(scan)
        # The signals are imaginary. With the i in the basis, the coefficients are real for -c.
        unit = signals.imag / np.linalg.norm(signals, axis=0)
        basis = np.linalg.svd(unit, full_matrices=False)[0][:, :rank]
        self.atoms = basis.T @ signals.imag
        kspace, self.points = as_samples(scan)
        self.kspace, self.basis = kspace / self.scale, 1j * basis
        self.coil_maps = truth.get("coil_maps", 1) * np.exp(1j * truth["phase"])[None]
        write_inputs(folder, self.kspace, self.points, self.coil_maps, self.basis)

    def run(self):
        """The seconds that `pics` alone takes."""
        options = f"-e -w1 -c -i100 {self.regulariser} -t trajectory -B basis"
        command = ["bart", "pics", *options.split(), "kspace", "coils", "out"]
        start = time.perf_counter()
        subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    def maps(self):
        return self._matched(read_cfl(self.folder / "out").squeeze().real.T)

    def gridded_maps(self):
        """The second baseline: one density-compensated back-projection, and the same matching."""
        frames, shape = len(self.points), self.coil_maps.shape[1:]
        angles = np.ascontiguousarray((2 * np.pi * self.points / shape).reshape(-1, len(shape)).T)
        weighted = np.moveaxis(self.kspace, 1, 0) * compensation(angles, shape).reshape(frames, -1)
        images = np.zeros((len(self.atoms), *shape), complex)
        for samples, sensitivity in zip(weighted, self.coil_maps, strict=True):
            each = (self.basis.T.conj()[:, :, None] * samples).reshape(len(images), -1)
            images += nufft(1, angles, each, shape) * sensitivity.conj()
        return self._matched(images.real * frames / np.sqrt(np.prod(shape)))

    def _matched(self, images):
        best, rho = match(images.reshape(len(self.atoms), -1).T, self.atoms)
        rho = np.minimum(rho, LARGEST_RHO) * self.scale
        maps = {"rho": rho, "t1_ms": self.t1_ms[best], "t2_ms": self.t2_ms[best]}
        return {key: values.reshape(images.shape[1:]) for key, values in maps.items()}
