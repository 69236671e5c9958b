"""Reach NIST's certified values: python separable_nist.py Gauss1.dat [picture.png]

The model is two Gaussian peaks on a decaying baseline. It is linear in the three amplitudes, so
they are u, and h is convex in them. The rate, centres and widths are blocks of z: their scales
differ by orders of magnitude, and PALM finds a step length for each.

Gauss1.dat is among the nonlinear regressions of NIST's Statistical Reference Datasets.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nestopt
from nestopt import parts


def read(path):
    """x, y, and a row each for the two starts and the certified b1, …, b8."""
    lines = Path(path).read_text("ascii").splitlines()
    table = np.array([line.split()[2:5] for line in lines[40:48]], float)
    y, x = np.loadtxt(lines[60:], unpack=True)
    return x, y, table.T


def basis(x, z):
    peaks = np.exp(-(((x[:, None] - z["centres"]) / z["widths"]) ** 2))
    return np.column_stack([np.exp(-z["rate"] * x), peaks])


def fit(x, y, b):
    h = parts.Residual(lambda u, z: basis(x, z) @ u - y, lambda u, z: basis(x, z))
    blocks = {"rate": parts.Nonnegative(), "centres": None, "widths": parts.Box(lower=1)}
    z0 = {"rate": b[[1]], "centres": b[[3, 6]], "widths": b[[4, 7]]}
    problem = parts.FunctionProblem(h=h, regularizer=blocks)
    return nestopt.solve(problem, b[[0, 2, 5]], z0, parts.PALM(), tolerance=1e-4)


def parameters(result):
    b = np.empty(8)
    b[[0, 2, 5, 1, 3, 6, 4, 7]] = np.concatenate([result.u, *result.z.values()])
    return b


def main(path, picture="separable_nist.png"):
    x, y, (*starts, certified) = read(path)
    results = [fit(x, y, start) for start in starts]
    for result in results:
        error = np.abs(parameters(result) / certified - 1).max()
        print(f"{result.stop_reason}, largest relative error {error:.1e}")

    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    terms = basis(x, results[0].z) * results[0].u
    axes.plot(x, y, ".", color="0.6", label="Gauss1")
    axes.plot(x, terms.sum(axis=1), label="fit")
    axes.plot(x, terms, ":", label=["baseline", "first peak", "second peak"])
    axes.set(xlabel="x", ylabel="y")
    figure.legend(loc="outside right")
    figure.savefig(picture, dpi=80)
    return results, certified


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
