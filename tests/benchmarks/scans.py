"""What the benchmarks of the default method share."""

import numpy as np

import qmri
from tests.benchmarks import cases, scanner
from tests.benchmarks.against_bart import print_row


def acquire(truth, flip_angle_deg, *, rate, noise, seed=0):
    """The scan file's keys for these maps, with the rows, timing, phase and ranges of brain32."""
    rng, te_ms = np.random.default_rng(seed), cases.CASES["brain32"].te_ms
    shape, body = truth["rho"].shape, truth["rho"] > 0
    case = scanner.Case("shifted rows", noise, rate=rate, size=shape[0])
    mask = scanner.cartesian_mask(case, len(flip_angle_deg), rng)[:, :, :1].repeat(shape[1], axis=2)
    # Large scans have few distinct tissues, and would not fit in memory voxel by voxel.
    times, tissue = np.unique(truth["t1_ms"][body] + 1j * truth["t2_ms"][body], return_inverse=True)
    signals = cases.bloch(times.real, times.imag, flip_angle_deg, cases.TR_MS, te_ms)
    density = (truth["rho"] * np.exp(1j * cases.smooth_phase(max(shape))[: shape[0], : shape[1]]))[
        body
    ]
    kspace, image = np.zeros(mask.shape, np.complex64), np.zeros(shape, complex)
    for frame, sampled, signal in zip(kspace, mask, signals, strict=True):
        image[body] = density * signal[tissue]
        samples = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[sampled]
        real, imaginary = rng.normal(0, noise, (2, len(samples)))
        frame[sampled] = samples + real + 1j * imaginary
    scan = {"kspace": kspace, "mask": mask, "model": "bssfp", "flip_angle_deg": flip_angle_deg}
    scan |= {"tr_ms": cases.TR_MS, "te_ms": float(te_ms)}
    return scan | cases.REAL_RANGES


def reconstruct(scan, **options):
    """The maps by name, and the `qmri.Maps` that they come from."""
    result = qmri.reconstruct(qmri.Scan(**scan), **options)
    return {"rho": result.rho, **result.parameters}, result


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
