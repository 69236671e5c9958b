"""Fit a damped oscillation through outliers: python robust_regression.py [picture.png]

u holds the curve's parameters, and the sparse block z the outliers. Minimising
½‖F(u) + z − y‖² + δ‖z‖₁ over z leaves Huber's loss, so SciPy's Huber fit is the known answer.

This h is not convex in u, as the convergence theory assumes. Every step is still checked.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, sparse

import nestopt
from nestopt import parts

DELTA = 0.1
START = np.array([1.0, 0.2, 2.8])
T = np.linspace(0, 6, 120)


def curve(u):
    return u[0] * np.exp(-u[1] * T) * np.cos(u[2] * T)


def measure():
    rng = np.random.default_rng(0)
    y = curve([2.0, 0.5, 3.0]) + 0.04 * rng.normal(size=T.size)
    y[rng.choice(T.size, 18, replace=False)] += rng.uniform(1, 3, 18)
    return y


def fit(y):
    identity = sparse.eye_array(y.size)
    h = parts.Residual(lambda u, z: curve(u) + z - y, z_jacobian=lambda u, z: identity)
    problem = parts.FunctionProblem(h=h, regularizer=parts.L1(DELTA))
    return nestopt.solve(problem, START, np.zeros_like(y), parts.ProximalGradient())


def main(picture="robust_regression.png"):
    y = measure()
    result = fit(y)
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    huber = optimize.least_squares(
        lambda u: curve(u) - y, START, loss="huber", f_scale=DELTA, **tight
    )
    plain = optimize.least_squares(lambda u: curve(u) - y, START)
    print(result.stop_reason, "\nnestopt", result.u, "\nHuber  ", huber.x)

    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    outliers = result.z != 0
    axes.plot(T[~outliers], y[~outliers], ".", color="0.6", label="data, z = 0")
    axes.plot(T[outliers], y[outliers], "x", color="C3", label="data, z ≠ 0")
    axes.plot(T, curve(plain.x), ":", color="C1", label="least squares")
    axes.plot(T, curve(result.u), color="C0", label="nestopt")
    axes.set(xlabel="t", ylabel="y")
    figure.legend(loc="outside right")
    figure.savefig(picture, dpi=80)
    return result, huber


if __name__ == "__main__":
    main(*sys.argv[1:])
