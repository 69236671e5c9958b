"""Scans of any maps, and Markdown tables: what the benchmarks of the default method share."""

import numpy as np

import qmri
from tests.benchmarks import cases
from tests.benchmarks.against_bart import print_row

SAMPLINGS = ("shifted rows", "random rows", "random points")
MAP_LABELS = ("T1", "T2", "ρ")


def smooth_phase(shape):
    y, x = np.meshgrid(*(np.arange(n) * 2 / n - 1 for n in shape), indexing="ij")
    return 0.7 + 0.9 * x - 0.5 * y + 0.6 * (x**2 + y**2)


def sampling_mask(sampling, rate, frames, shape, rng):
    """`(frames, ny, nx)`. The random kinds are uniform, with no denser centre."""
    ny, nx = shape
    if sampling == "random points":
        return np.array([rng.random(shape) < 1 / rate for _ in range(frames)])
    if sampling == "random rows":
        rows = np.array([rng.permutation(ny) < round(ny / rate) for _ in range(frames)])
    else:
        rows = (np.arange(ny) - ny // 2 - np.arange(frames)[:, None]) % rate == 0
    return np.repeat(rows[:, :, None], nx, axis=2)


def acquire(
    truth, flip_angle_deg, *, rate, noise, sampling=SAMPLINGS[0], phase=True, ranges=True, seed=0
):
    """The scan file's keys, with the timing and ranges of brain32."""
    rng, te_ms = np.random.default_rng(seed), cases.CASES["brain32"].te_ms
    shape, body = truth["rho"].shape, truth["rho"] > 0
    mask = sampling_mask(sampling, rate, len(flip_angle_deg), shape, rng)
    # Large scans have few distinct tissues, and would not fit in memory voxel by voxel.
    times, tissue = np.unique(truth["t1_ms"][body] + 1j * truth["t2_ms"][body], return_inverse=True)
    signals = cases.bloch(times.real, times.imag, flip_angle_deg, cases.TR_MS, te_ms)
    density = (truth["rho"] * np.exp(1j * phase * smooth_phase(shape)))[body]
    kspace, image = np.zeros(mask.shape, np.complex64), np.zeros(shape, complex)
    for frame, sampled, signal in zip(kspace, mask, signals, strict=True):
        image[body] = density * signal[tissue]
        samples = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[sampled]
        real, imaginary = rng.normal(0, noise, (2, len(samples)))
        frame[sampled] = samples + real + 1j * imaginary
    scan = {"kspace": kspace, "mask": mask, "model": "bssfp", "flip_angle_deg": flip_angle_deg}
    scan |= {"tr_ms": cases.TR_MS, "te_ms": float(te_ms)}
    if ranges:
        scan |= {"t1_range_ms": np.array([100.0, 5500.0]), "t2_range_ms": np.array([10.0, 600.0])}
    return scan


def reconstruct(scan, **options):
    """The maps by name, and the `qmri.Maps` that they come from."""
    result = qmri.reconstruct(qmri.Scan(**scan), **options)
    return {name: getattr(result, name) for name in cases.MAP_NAMES}, result


def iterations(result):
    return len(result.objective) - 1


def print_header(title, *columns):
    print(f"\n{title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def parse(parser):
    """The arguments, once `--brainweb` is known to exist."""
    args = parser.parse_args()
    if not args.brainweb.is_file():
        parser.error(f"{args.brainweb} does not exist; give the file with --brainweb")
    return args
