"""Scans of an object that is finer than the maps, so that voxels mix tissues and edges ring.

They are made from BrainWeb or ICBM152 labels with none of the product's code.
`python -m tests.benchmarks.scanner FOLDER [CASE ...]` writes each as CASE.npz and CASE_truth.npz.
"""

import argparse
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import finufft
import numpy as np
from scipy import ndimage
from scipy.io import loadmat

from tests.benchmarks import cases, imperfections

AIR, CSF, GREY, WHITE, FAT, MUSCLE = range(6)
# Density, T1 and T2 in ms, by those labels.
PROPERTIES = np.array([(0, 1000, 100), *cases.TISSUES.values()], float)
TIMES = ("t1_ms", "t2_ms")
SPIRAL_ARMS, SPIRAL_STRIDE = 48, 11
FRAME = np.arange(cases.FRAMES)
BSSFP_TRAINS = {
    "lobes": cases.lobe_train(),
    "ramp": np.interp(FRAME, [0, 60, 99], [5, 60, 15]),
    "random": np.random.default_rng(0).uniform(10, 60, cases.FRAMES),
}


# The standard deviation of each layer of texture, by its width as a share of the image.
TEXTURE = {0.15: 0.07, 0.04: 0.04, 0.012: 0.03, 0.004: 0.02}
MOST_TEXTURE, TEXTURE_STEP = 0.18, 0.015
# A lesion's density, T1 and T2, over white matter's; and how many to place, by voxels across.
LESIONS = {"strong": (1.2, 2.0, 2.0), "faint": (1.05, 1.3, 1.3)}
LESION_COPIES = {5: 3, 3: 12}


@dataclass(frozen=True)
class Case:
    """`train` names a bSSFP train or "inversions", or counts the frames of FISP.

    `rate` and `centre_rows` are for Cartesian scans. `switch` names the imperfections of FISP
    on a trajectory. The scan then has the true B0, B1 and profile, but no word of delays or fat.
    """

    sampling: str
    noise: float
    train: str | int = "lobes"
    rate: int = 1
    coils: int = 1
    scale: float = 1.0
    view: str = "axial"
    size: int = 192
    fineness: int = 2
    seed: int = 0
    centre_rows: int = 0
    texture: bool = False
    lesions: bool = False
    switch: str = "none"


CASES = {
    "mixed16": Case("shifted rows", noise=1, rate=16, scale=3e-5),
    "mixed32": Case("shifted rows", noise=1, rate=32, scale=3e-5),
    "spokes": Case("spokes", noise=0.5, train=1000, coils=8),
    "spiral": Case("spiral", noise=0.5, train=1000, coils=8),
    "volume": Case("ball", noise=0.5, train=500, coils=4, size=64),
}
SLICES = [name for name, case in CASES.items() if case.sampling != "ball"]


def fine_labels(case, brainweb=cases.BRAINWEB):
    """The likeliest tissue at each fine pixel. Voxel i of the maps is on pixel `fineness`·i."""
    if case.sampling == "ball":
        return volume_labels(case.fineness * case.size)
    coarse = loadmat(brainweb)[case.view]
    side, fine = max(coarse.shape) + 8, case.fineness * case.size
    padded = np.pad(coarse, [((side - n) // 2, (side - n + 1) // 2) for n in coarse.shape])
    members = [np.isin(padded, labels) for labels in cases.TISSUES]
    shares = [
        ndimage.zoom(blurred, fine / side, order=1, grid_mode=True, mode="nearest")
        for member in (~np.any(members, axis=0), *members)
        for blurred in [ndimage.gaussian_filter(member.astype(float), 0.5)]
    ]
    return np.argmax(shares, axis=0)


def volume_labels(fine):
    """`(nz, ny, nx)`, picked from the template after it is padded to a cube."""
    with np.load(cases.DATA / "icbm152/labels.npz") as stored:
        labels = stored["labels"]
    side = max(labels.shape)
    padded = np.pad(labels, [((side - n) // 2, (side - n + 1) // 2) for n in labels.shape])
    return padded[np.ix_(*[((np.arange(fine) + 0.5) * side / fine).astype(int)] * 3)]


def ball_of_spokes(size, frames):
    """`(frames, samples, 3)` as (kz, ky, kx). Any size is undersampled alike: 16 spokes at 64."""
    spoke = np.arange(frames * max(size**2 // 256, 1))
    # To four digits, the golden means repeat after 10,000 spokes.
    means = (0.4656, 0.6823) if len(spoke) <= 10_000 else (0.4655712319, 0.6823278038)
    height, azimuth = means[0] * spoke % 1, 2 * np.pi * (means[1] * spoke % 1)
    across = np.sqrt(1 - height**2)
    directions = np.stack([height, across * np.sin(azimuth), across * np.cos(azimuth)], axis=-1)
    return (directions[:, None] * (np.arange(2 * size)[:, None] - size) / 2).reshape(frames, -1, 3)


def spiral_arm(size, delay=0.0):
    """kx + i·ky: windings 24 cycles apart at the centre and 48 outside, at a speed that levels."""
    radii = np.linspace(0, size / 2, 20001)
    gaps = np.interp(radii / radii[-1], [0.15, 0.3], [SPIRAL_ARMS / 2, SPIRAL_ARMS])
    angles = 2 * np.pi * radii[1] * (np.cumsum(1 / gaps) - 1 / gaps[0])
    lengths = np.append(0, np.cumsum(np.abs(np.diff(radii * np.exp(1j * angles)))))
    travelled = np.cumsum(np.minimum(np.linspace(0, 1, size**2 // 26) / 0.08, 1))
    # A gradient that is early runs on at its last speed.
    index, last = np.arange(len(travelled)), travelled[-1]
    played = np.interp(index - delay, index, travelled) + np.maximum(index - delay - index[-1], 0)
    along = played / last * lengths[-1]
    radii, angles, lengths = (
        np.append(v, v[-1] + 2e3 * (v[-1] - v[-2])) for v in (radii, angles, lengths)
    )
    return np.interp(along, lengths, radii) * np.exp(1j * np.interp(along, lengths, angles))


def trajectory(case, frames, delay=0.0):
    """`(frames, samples, 2)` as (ky, kx), with both gradients late by `delay` samples."""
    frame = np.arange(frames)[:, None]
    if case.sampling == "spokes":
        path, angles = (
            (np.arange(2 * case.size) - case.size - delay) / 2,
            np.deg2rad(111.25) * frame,
        )
    else:
        path = spiral_arm(case.size, delay)
        angles = 2 * np.pi * (SPIRAL_STRIDE * frame % SPIRAL_ARMS) / SPIRAL_ARMS
    points = path * np.exp(1j * angles)
    return np.stack([points.imag, points.real], axis=-1)


def cartesian_mask(case, frames, rng):
    """`(frames, ny, nx)`. The random kinds are uniform, with no denser centre."""
    size = case.size
    if case.sampling == "random points":
        return rng.random((frames, size, size)) < 1 / case.rate
    if case.sampling == "random rows":
        rows = np.array([rng.permutation(size) < round(size / case.rate) for _ in range(frames)])
    else:
        rows = (np.arange(size) - size // 2 - np.arange(frames)[:, None]) % case.rate == 0
    rows |= np.abs(np.arange(size) - size // 2 + 0.5) < case.centre_rows / 2
    return np.repeat(rows[:, :, None], size, axis=2)


def sequence_of(case):
    if isinstance(case.train, int):
        return {"model": "fisp", **cases.fisp_sequence(case.train)}
    if case.train == "inversions":
        return {"model": "inversion-recovery", "ti_ms": np.geomspace(80, 4000, 12)}
    train = {"flip_angle_deg": BSSFP_TRAINS[case.train], "tr_ms": cases.TR_MS, "te_ms": 6.0}
    return {"model": "bssfp", **train}


def add_lesions(labels, maps, step):
    """Put discs where the most white matter is left. Returns each pixel's disc's diameter."""
    free, (y, x), diameters = labels == WHITE, np.indices(labels.shape), np.zeros_like(labels)
    for diameter, copies in LESION_COPIES.items():
        for label, factors in [*enumerate(LESIONS.values(), len(PROPERTIES))] * copies:
            room = ndimage.distance_transform_edt(free) * (y % step == 0) * (x % step == 0) / step
            if room.max() < diameter / 2 + 1:
                break
            row, column = np.unravel_index(room.argmax(), room.shape)
            radius = np.hypot(y - row, x - column) / step
            disc = radius <= diameter / 2
            labels[disc], diameters[disc], maps[disc] = label, diameter, PROPERTIES[WHITE] * factors
            free &= radius > diameter / 2 + 1.5
    return diameters


def texture(shape, rng):
    """A factor near 1, with drift and grain. It moves in steps, to keep the signals few."""
    total = np.zeros(shape)
    for width, deviation in TEXTURE.items():
        spectrum = ndimage.fourier_gaussian(np.fft.fftn(rng.normal(size=shape)), width * shape[0])
        layer = np.fft.ifftn(spectrum).real
        total += deviation * (layer - layer.mean()) / layer.std()
    return np.exp(
        TEXTURE_STEP * np.rint(MOST_TEXTURE * np.tanh(total / MOST_TEXTURE) / TEXTURE_STEP)
    )


def measure(case, sequence, maps, rng, fat=False):
    """The scan file's keys for the fine `maps` `(*shape, 3)`; the phase and coil maps it lacks.

    `fat` is true at the pixels that hold it.
    """
    scan, size, fine, axes = dict(sequence), case.size, len(maps), maps.ndim - 1
    played, centres = imperfections.SWITCHES[case.switch], np.s_[:: case.fineness, :: case.fineness]
    b1 = imperfections.b1(fine) if played.b1 else np.ones(maps.shape[:-1])
    profile = imperfections.PROFILE if played.profile else [1.0]
    kinds = np.stack([maps[..., 1], maps[..., 2], b1], axis=-1).reshape(-1, 3)
    kinds, tissue = np.unique(kinds, axis=0, return_inverse=True)
    tissue, (t1_ms, t2_ms, flips) = tissue.reshape(b1.shape), kinds.T
    signals = np.mean([cases.signals(scan, t1_ms, t2_ms, each * flips) for each in profile], axis=0)
    # The series is a sum of few products of a curve and an image, and each takes one transform.
    curves, sizes, weights = np.linalg.svd(signals, False)
    frames, phase, terms = len(curves), cases.smooth_phase(fine), [(1.0, 1.0)]
    coil_maps = cases.ring_of_coils(fine, case.coils) if case.coils > 1 else 1 + 0 * phase[None]
    if case.sampling == "ball":
        # The coils and the phase are the same in every plane.
        phase, coil_maps = np.stack([phase] * fine), np.stack([coil_maps] * fine, axis=1)
        scan |= {"trajectory": ball_of_spokes(size, frames), "image_shape": (size,) * 3}
        mask, points = (
            np.ones(scan["trajectory"].shape[:2], bool),
            scan["trajectory"].reshape(-1, 3),
        )
    elif case.sampling in ("spokes", "spiral"):
        scan |= {"trajectory": trajectory(case, frames), "image_shape": (size, size)}
        mask = np.ones(scan["trajectory"].shape[:2], bool)
        late = [trajectory(case, frames, d)[mask][:, axis] for axis, d in enumerate(played.delays)]
        points, times = (
            np.transpose(late),
            imperfections.sample_times_ms(case.sampling, len(mask[0])),
        )
        b0_hz = played.b0 * imperfections.b0_hz(fine)
        if played.b0 or played.fat:
            frequencies = b0_hz + played.fat * imperfections.FAT_HZ * fat
            pairs = imperfections.precession(frequencies, scan["te_ms"] + times)
            terms = [(image, np.tile(course, frames)) for image, course in pairs]
        scan |= {"b0_hz": b0_hz[centres], "sample_times_ms": times} if played.b0 else {}
        scan |= {"b1": b1[centres]} if played.b1 else {}
        scan |= {"slice_profile": profile} if played.profile else {}
    else:
        mask = scan["mask"] = cartesian_mask(case, frames, rng)
        points = np.argwhere(mask)[:, 1:] - size // 2
    frame = np.nonzero(mask)[0]
    distinct, visit = np.unique(points, axis=0, return_inverse=True)
    angles = np.ascontiguousarray(2 * np.pi / fine * distinct.T)
    transform, scale = getattr(finufft, f"nufft{axes}d2"), (size**0.5 / fine) ** axes
    # The transform's origin is the fine grid's centre, and the scan's is the central voxel.
    shift = np.exp(-1j * angles.sum(axis=0) * (fine // 2 - size // 2 * case.fineness))
    noise = rng.normal(0, case.noise, (2, case.coils, len(points)))
    samples, seen = noise[0] + 1j * noise[1], coil_maps * np.exp(1j * phase) * maps[..., 0]
    for k, (image, course) in product(np.flatnonzero(sizes > 1e-5 * sizes[0]), terms):
        images = seen * (weights[k, tissue] * image)
        spectra = transform(*angles, images, isign=-1, eps=1e-7) * shift
        samples += spectra[:, visit] * (course * (curves[:, k] * sizes[k] * scale)[frame])
    scan["kspace"] = np.zeros((frames, case.coils, *mask.shape[1:]), np.complex64)
    np.moveaxis(scan["kspace"], 1, 0)[:, mask] = samples * case.scale
    return scan, {"phase": phase, "coil_maps": coil_maps}


def acquire(case, brainweb=cases.BRAINWEB):
    """The scan file's keys and, apart, the truth at the centres of the voxels.

    Beside the maps, the truth has the `labels` of the pure voxels (−1 elsewhere), the `diameters`
    of any lesions, and the `phase` and `coil_maps`.
    """
    rng, labels, step = np.random.default_rng(case.seed), fine_labels(case, brainweb), case.fineness
    maps = PROPERTIES[labels]
    diameters = add_lesions(labels, maps, step) if case.lesions else np.zeros_like(labels)
    if case.texture:
        # Each map varies on its own, which gives a coupled dictionary no help.
        maps *= np.stack([texture(labels.shape, rng) for _ in range(3)], axis=-1)
    scan, truth = measure(case, sequence_of(case), maps, rng, labels == FAT)
    pure = ndimage.minimum_filter(labels, 2 * step - 1) == ndimage.maximum_filter(
        labels, 2 * step - 1
    )
    truth |= dict(zip(("rho", *TIMES), np.moveaxis(maps * (case.scale, 1, 1), -1, 0), strict=True))
    truth |= {"labels": np.where(pure, labels, -1), "diameters": diameters}
    centres = [np.s_[::step]] * labels.ndim
    return scan, {key: image[..., *centres] for key, image in truth.items()}


def make_case(name, *, brainweb=cases.BRAINWEB, **changes):
    given = {key: value for key, value in changes.items() if value is not None}
    return acquire(replace(CASES[name], **given), brainweb)


def contrasts(maps, truth):
    """By kind and diameter, the share of the lesions' T1 and T2 contrast that the maps keep.

    The contrast is the mean of their pure voxels, less that of pure white matter within 4 voxels.
    """
    shares = {}
    for label, kind in enumerate(LESIONS, len(PROPERTIES)):
        for diameter in LESION_COPIES:
            inside = (truth["labels"] == label) & (truth["diameters"] == diameter)
            if inside.any():
                around = ndimage.binary_dilation(inside, iterations=4) & (truth["labels"] == WHITE)
                found, true = (
                    np.array([m[key][inside].mean() - m[key][around].mean() for key in TIMES])
                    for m in (maps, truth)
                )
                shares[kind, diameter] = found / true
    return shares


def errors(maps, truth):
    """The mean of |found/true − 1| for T1 and T2, over pure grey and white matter."""
    pure = np.isin(truth["labels"], (GREY, WHITE))
    return tuple(
        float(np.mean(np.abs(maps[key] / truth[key] - 1)[pure])) for key in TIMES if key in maps
    )


def bias(maps, truth):
    """The median of found/true − 1 that is furthest from 0, over both times and both tissues."""
    medians = [
        float(np.median((maps[key] / truth[key] - 1)[truth["labels"] == tissue]))
        for key in TIMES
        if key in maps
        for tissue in (GREY, WHITE)
    ]
    return max(medians, key=abs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--fineness", type=int, default=2)
    cases.add_case_options(parser, size=None)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.names:
        scan, truth = make_case(name, fineness=args.fineness, **cases.case_options(args))
        np.savez_compressed(args.folder / f"{name}.npz", **scan)
        np.savez_compressed(args.folder / f"{name}_truth.npz", **truth)


if __name__ == "__main__":
    main()
