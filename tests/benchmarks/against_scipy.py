"""`nestopt.least_squares` beside SciPy's on the NIST regressions, with no Jacobian given.

Run from the repository's root: python -m tests.benchmarks.against_scipy [folder of .dat files]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import scipy.optimize

import nestopt
from tests.support import nist

# Complex steps give SciPy an exact Jacobian.
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000, "jac": "cs"}


def ours(residual, start):
    result = nestopt.least_squares(residual, start)
    return result.u, result.converged


def theirs(residual, start, **options):
    result = scipy.optimize.least_squares(residual, start, **options)
    return result.x, result.success


SOLVERS = {
    "nestopt, defaults": ours,
    "SciPy, defaults": theirs,
    "SciPy, tight": partial(theirs, **TIGHT),
}


def measure(solver, case, start):
    calls = 0

    def residual(b):
        nonlocal calls
        calls += 1
        return case.residual(b)

    began = time.process_time()
    u, claimed = solver(residual, start)
    seconds = time.process_time() - began
    solved = case.solved_by(u)
    return solved, claimed, claimed and not solved and not case.stationary_at(u), calls, seconds


def main(folder=nist.FOLDER):
    warnings.simplefilter("ignore", RuntimeWarning)
    cases = [nist.load(name, folder) for name in nist.MODELS]
    official = [(case, start) for case in cases for start in case.starts]
    random = np.random.default_rng(0)
    perturbed = [(c, s * random.lognormal(0, 0.1, s.size)) for c, s in official * 2]
    print("| starts | solver | solved | claimed | falsely | median calls | CPU s |")
    for title, runs in ("NIST's", official), ("perturbed", perturbed):
        for name, solver in SOLVERS.items():
            table = np.array([measure(solver, *run) for run in runs])
            solved, claimed, false, _, seconds = table.sum(axis=0)
            print(
                f"| {title} | {name} | {solved:.0f}/{len(runs)} | {claimed:.0f} | {false:.0f} "
                f"| {np.median(table[:, 3]):.0f} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
