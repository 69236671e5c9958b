"""`nestopt.least_squares` beside SciPy's, with no Jacobian given, on two standard sets.

Run from the repository's root: python -m tests.benchmarks.against_scipy [folder of .dat files]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import scipy.optimize

import nestopt
from tests.support import mgh, nist

# Complex steps give SciPy an exact Jacobian.
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000, "jac": "cs"}


def ours(residual, start):
    result = nestopt.least_squares(residual, start)
    return result.u, result.converged


def theirs(residual, start, **options):
    try:
        result = scipy.optimize.least_squares(residual, start, **options)
    except ValueError:  # The residual overflows.
        return start, False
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
    false = claimed and not solved and not case.stationary_at(u)
    return solved, claimed, false, solved and not claimed, calls, seconds


def main(folder=nist.FOLDER):
    warnings.simplefilter("ignore", RuntimeWarning)
    cases = [nist.load(name, folder) for name in nist.MODELS]
    official = [(case, start) for case in cases for start in case.starts]
    random = np.random.default_rng(0)
    perturbed = [(c, s * random.lognormal(0, 0.1, s.size)) for c, s in official * 2]
    classic = [(case, case.start(k)) for case in mgh.PROBLEMS.values() for k in mgh.FACTORS]
    print("| starts | solver | solved | claimed | false | unclaimed | calls | CPU s |")
    for title, runs in ("NIST's", official), ("perturbed", perturbed), ("Moré", classic):
        for name, solver in SOLVERS.items():
            solved, *counts, seconds = np.sum([measure(solver, *run) for run in runs], axis=0)
            cells = " | ".join(f"{count:,.0f}" for count in counts)
            print(
                f"| {title} | {name} | {solved:.0f}/{len(runs)} | {cells} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
