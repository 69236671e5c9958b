"""Where the default method's time and memory go, on brain32, as Markdown tables.

python -m tests.benchmarks.costs [--only compilation checks z-step scaling]
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

import qmri
from nestopt._checks import Checker
from qmri._options import DEFAULTS, PRESETS
from qmri._priors import prior_class
from qmri._priors.dictionary.learning import DictionaryLearning
from qmri._priors.dictionary.terms import PatchDictionary
from qmri._threads import own_threads
from tests.benchmarks import cases, scans
from tests.benchmarks.against_bart import measure, print_row


def seconds(function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def recon(scan_file, out):
    command = [sys.executable, "-m", "qmri", "recon", scan_file, "--no-report", "--out", out]
    return measure(command)


def compilation(args, folder):
    scans.print_header("The whole command, from an empty kernel cache.", "run", "seconds", "MB")
    scan, _ = cases.make_case("brain32", **cases.case_options(args))
    np.savez_compressed(folder / "scan.npz", **scan)
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        runs = {run: recon(folder / "scan.npz", folder / run) for run in ("first", "second")}
    for run, (taken, megabytes) in runs.items():
        print_row(run, f"{taken:.1f}", f"{megabytes:.0f}")
    print(f"\nCompilation costs {runs['first'][0] - runs['second'][0]:.1f} s.")


def time_in_checks(scan):
    """Seconds inside the `Checker`, and in the whole reconstruction."""
    spent = []

    def timed(method):
        return lambda *args: spent.append(seconds(method, *args))

    with ExitStack() as stack:
        for name in ("inner", "feasible", "outer"):
            stack.enter_context(mock.patch.object(Checker, name, timed(getattr(Checker, name))))
        total = seconds(qmri.reconstruct, scan)
    return sum(spent), total


def checks(args, folder):
    scans.print_header(
        f"The checks' share of `qmri.reconstruct`, best of {args.repeats}. The values that they "
        "compare are not counted: J and the stopping rule need those too.",
        *("measurement", "seconds in checks", "seconds in all", "share"),
    )
    scan = qmri.Scan(**cases.make_case("brain32", **cases.case_options(args))[0])
    qmri.reconstruct(scan, iterations=2)
    on, off = [], []
    for _ in range(args.repeats):
        on.append(time_in_checks(scan))
        off.append(seconds(qmri.reconstruct, scan, checks="off"))
    inside, total = min(on, key=lambda run: run[1])
    for label, part in (("timed directly", inside), ("on less off", total - min(off))):
        print_row(label, f"{part:.3f}", f"{total:.2f}", f"{part / total:.1%}")


def bare_products(z, repeats):
    """Seconds for X Cᵀ, DᵀX and X Cᵀ again, on a ready X, at the fastest of some block sizes."""
    groups, ny, nx, atoms = z.coefficients.shape
    codes = z.coefficients.reshape(groups, -1, atoms)
    dictionaries = z.dictionaries.astype(codes.dtype)
    patches, out = codes @ dictionaries.mT, np.empty_like(codes)

    def multiply(block):
        x, c, analysis = (a.reshape(groups, -1, block, atoms) for a in (patches, codes, out))
        np.matmul(x.mT, c)
        np.matmul(x, dictionaries[:, None], out=analysis)
        np.matmul(x.mT, c)

    blocks = [n for n in (nx // 4, nx // 2, nx, ny * nx) if ny * nx % n == 0]
    return min(seconds(multiply, block) for block in blocks for _ in range(repeats))


def z_step(args, folder):
    scans.print_header(
        "One z-step at a new u, beside its three matrix products in NumPy. Both on one thread.",
        *("prior", "dictionaries", "z-step, ms", "products, ms", "ratio"),
    )
    maps = np.array(cases.anatomy(args.view, args.size, args.brainweb))
    noise = np.random.default_rng(args.seed).normal(0, 0.01, (2, *maps.shape))
    u, other = (maps / maps.max(axis=(1, 2), keepdims=True) + noise).astype(np.float32)
    problem = mock.Mock(prior_images=lambda u: u)
    paper, repeats = PRESETS["paper32"], 5 * args.repeats
    priors = {
        "default": prior_class(DEFAULTS.prior).for_level(0.03, 2, DEFAULTS.as_dict()),
        "paper": PatchDictionary(
            weight=paper.prior_weight, sparsity=paper.sparsity_weight, patch_size=paper.patch_size
        ),
    }
    with mock.patch.dict(os.environ, QMRI_THREADS="1"), own_threads():
        for name, prior in priors.items():
            # Coded at another u, so that the step finds none of its products already measured.
            z, solver = prior.best_code(other), DictionaryLearning(prior)
            step = min(seconds(solver.step, problem, u, z, None) for _ in range(repeats))
            bare = bare_products(z, repeats)
            shape = "{} of {}×{}".format(*z.dictionaries.shape)
            print_row(name, shape, f"{1e3 * step:.1f}", f"{1e3 * bare:.1f}", f"{step / bare:.2f}")


def write_scan(path, shape, frames, args):
    """brain32's anatomy stretched to `shape`, with its flip angles continued to `frames`."""
    picked = np.ix_(*(np.arange(n) * args.size // n for n in shape))
    maps = (image[picked] for image in cases.anatomy(args.view, args.size, args.brainweb))
    truth, case = dict(zip(("rho", "t1_ms", "t2_ms"), maps, strict=True)), cases.CASES["brain32"]
    train = cases.lobe_train(frames)
    scan = scans.acquire(truth, train, rate=case.rate, noise=case.noise_std, seed=args.seed)
    np.savez_compressed(path, **scan)


def scaling(args, folder):
    scans.print_header(
        "The whole command, with compiled kernels and without the report.",
        *("voxels", "frames", "seconds", "× first row", "peak MB", "× first row"),
        *("warm-up iterations", "iterations", "converged"),
    )
    side, scan_file, first = args.size, folder / "scan.npz", None
    sizes = (
        ((side, side), cases.FRAMES),
        ((5 * side // 2, 4 * side), cases.FRAMES),
        ((side, side), 10 * cases.FRAMES),
    )
    for index, (shape, frames) in enumerate(sizes):
        write_scan(scan_file, shape, frames, args)
        if first is None:
            recon(scan_file, folder / "compile")
        taken, megabytes = recon(scan_file, folder / f"maps{index}")
        first = first or (taken, megabytes)
        result = qmri.load_maps(folder / f"maps{index}")
        print_row(
            *("{}×{}".format(*shape), str(frames), f"{taken:.1f}", f"{taken / first[0]:.1f}"),
            *(f"{megabytes:.0f}", f"{megabytes / first[1]:.1f}"),
            str(result.settings["chosen"]["warm_up_iterations"]),
            str(scans.iterations(result)),
            "yes" if result.converged else "**no**",
        )


PARTS = {"compilation": compilation, "checks": checks, "z-step": z_step, "scaling": scaling}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3, help="for the checks and the z-step")
    cases.add_case_options(parser)
    args = scans.parse(parser)
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](args, Path(folder))


if __name__ == "__main__":
    main()
