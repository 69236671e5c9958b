"""Four problems as a new user would pose them, each with a peer that minimises the same J."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.optimize
from scipy.sparse.linalg import LinearOperator

from nestopt import parts


@dataclass(frozen=True)
class Task:
    """`arguments` are those of `solve`. `peer(report)` calls `report(J)` at each iterate."""

    arguments: tuple
    peer_name: str
    peer: object


def quasi_newton(value_and_gradient, start, lower=-np.inf):
    def run(report):
        def flat(x):
            value, gradient = value_and_gradient(x.reshape(start.shape))
            return value, gradient.ravel()

        def callback(intermediate_result):
            report(intermediate_result.fun)

        options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-14, "gtol": 0}
        bounds = scipy.optimize.Bounds(lower, np.inf)
        scipy.optimize.minimize(
            flat,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=callback,
            options=options,
        )

    return run


def shrink(x, sizes, threshold):
    return x * np.maximum(1 - threshold / np.maximum(sizes, 1e-300), 0)


def poisson_deblurring(size=128, weight=0.15, mu=1.0):
    """The Poisson likelihood of a blurred u ≥ 0, and (μ/2)‖∇u − z‖² + weight·Σ‖z‖."""
    y, x = np.mgrid[:size, :size] / size
    truth = 80.0 * (np.hypot(x - 0.4, y - 0.4) < 0.25) + 40 * (
        (abs(x - 0.7) < 0.2) & (abs(y - 0.7) < 0.1)
    )
    frequencies = np.add.outer(np.fft.fftfreq(size) ** 2, np.fft.rfftfreq(size) ** 2)
    transfer = np.exp(-2 * (np.pi * 2) ** 2 * frequencies)

    def blur(u):
        return scipy.fft.irfft2(transfer * scipy.fft.rfft2(u), u.shape)

    def slopes(u):
        return np.stack([np.roll(u, -1, axis) - u for axis in (0, 1)])

    def slopes_adjoint(z):
        return sum(np.roll(z[axis], 1, axis) - z[axis] for axis in (0, 1))

    counts = np.random.default_rng(0).poisson(blur(truth) + 2.0).astype(float)

    def likelihood(mean):
        return np.sum(mean - counts - counts * np.log(mean / np.maximum(counts, 1)))

    def reduced(u):
        mean, d = blur(u) + 2, slopes(u)
        z = shrink(d, np.hypot(*d), weight / mu)
        value = likelihood(mean) + mu / 2 * np.sum((d - z) ** 2) + weight * np.hypot(*z).sum()
        return value, blur(1 - counts / mean) + mu * slopes_adjoint(d - z)

    f = parts.Smooth(
        lambda u: likelihood(blur(u) + 2), u_gradient=lambda u: blur(1 - counts / (blur(u) + 2))
    )
    h = parts.Smooth(
        lambda u, z: mu / 2 * np.sum((slopes(u) - z) ** 2),
        u_gradient=lambda u, z: mu * slopes_adjoint(slopes(u) - z),
        z_gradient=lambda u, z: mu * (z - slopes(u)),
        curvature=lambda u, z, d: mu * slopes_adjoint(slopes(d)),
    )
    penalty = parts.GroupL2(weight, axis=0)
    problem = parts.FunctionProblem(f=f, h=h, regularizer=penalty, bounds=(0, np.inf))
    arguments = problem, counts, np.zeros((2, size, size)), parts.ProximalGradient()
    return Task(arguments, "SciPy's L-BFGS-B", quasi_newton(reduced, counts, 0.0))


def robust_pca(size=200, weight=0.5):
    """½‖L + S − M‖² + weight·(‖L‖_* + ‖S‖₁/√size), with no u."""
    rng, sparsity = np.random.default_rng(0), weight / size**0.5
    table = rng.normal(size=(size, 5)) @ rng.normal(size=(5, size)) + 0.01 * rng.normal(
        size=(size, size)
    )
    table += 10 * rng.normal(size=table.shape) * (rng.random(table.shape) < 0.05)

    def gap(u, z):
        return z["low"] + z["sparse"] - table

    def reduced(sparse_part):
        left, sizes, right = np.linalg.svd(table - sparse_part, full_matrices=False)
        kept = np.maximum(sizes - weight, 0)
        return np.sum((sizes - kept) ** 2) / 2 + weight * kept.sum(), (
            left * (kept - sizes)
        ) @ right

    def peer(report):
        point = ahead = np.zeros_like(table)
        for k in range(2000):
            value, gradient = reduced(ahead)
            report(value + sparsity * np.abs(ahead).sum())
            earlier, point = point, shrink(moved := ahead - gradient, np.abs(moved), sparsity)
            ahead = point + k / (k + 3) * (point - earlier)
            if np.linalg.norm(point - earlier) < 1e-9 * np.linalg.norm(point):
                break

    h = parts.Smooth(
        lambda u, z: np.sum(gap(u, z) ** 2) / 2, z_gradient={"low": gap, "sparse": gap}
    )
    penalties = {"low": parts.NuclearNorm(weight), "sparse": parts.L1(sparsity)}
    start = dict.fromkeys(penalties, np.zeros_like(table))
    arguments = parts.FunctionProblem(h=h, regularizer=penalties), None, start, parts.PALM()
    return Task(arguments, "FISTA in NumPy, with L eliminated", peer)


def nonnegative_factors(size=200, rank=8):
    """½‖WH − X‖² over W, H ≥ 0, with no u."""
    rng = np.random.default_rng(0)
    table = rng.random((size, rank)) ** 3 @ rng.random((rank, size)) ** 3 + 0.02 * rng.random(
        (size, size)
    )
    start = rng.random((2, size, rank)) / 2

    def both(factors):
        gap = factors[0] @ factors[1].T - table
        return np.sum(gap**2) / 2, np.stack([gap @ factors[1], gap.T @ factors[0]])

    h = parts.Smooth(
        lambda u, z: np.sum((z[0] @ z[1].T - table) ** 2) / 2,
        z_gradient=(
            lambda u, z: (z[0] @ z[1].T - table) @ z[1],
            lambda u, z: (z[0] @ z[1].T - table).T @ z[0],
        ),
    )
    problem = parts.FunctionProblem(h=h, regularizer=(parts.Nonnegative(),) * 2)
    arguments = problem, None, tuple(start), parts.PALM()
    return Task(arguments, "SciPy's L-BFGS-B", quasi_newton(both, start, 0.0))


def phase_retrieval(size=500, weight=0.02, mu=1.0):
    """½‖(Au)² − y‖² + (μ/2)‖u − z‖² + weight·‖z‖₁, from a rough start."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=size) * (rng.random(size) < 0.04)
    matrix = rng.normal(size=(2 * size, size)) / size**0.25 / np.linalg.norm(truth) ** 0.5
    y = (matrix @ truth) ** 2 + 0.01 * rng.normal(size=2 * size)
    start = truth + 0.5 * truth.std() * rng.normal(size=size)

    def reduced(u):
        image, z = matrix @ u, shrink(u, np.abs(u), weight / mu)
        value = (
            np.sum((image**2 - y) ** 2) / 2
            + mu / 2 * np.sum((u - z) ** 2)
            + weight * np.abs(z).sum()
        )
        return value, 2 * (image * (image**2 - y)) @ matrix + mu * (u - z)

    def jacobian(u):
        slopes = 2 * matrix @ u
        return LinearOperator(
            matrix.shape,
            lambda d: slopes * (matrix @ d),
            lambda r: (slopes * r) @ matrix,
            dtype=float,
        )

    h = parts.Smooth(
        lambda u, z: mu / 2 * np.sum((u - z) ** 2),
        u_gradient=lambda u, z: mu * (u - z),
        z_gradient=lambda u, z: mu * (z - u),
        curvature=mu,
    )
    f = parts.Residual(lambda u: (matrix @ u) ** 2 - y, jacobian)
    problem = parts.FunctionProblem(f=f, h=h, regularizer=parts.L1(weight))
    arguments = problem, start, np.zeros(size), parts.ProximalGradient()
    return Task(arguments, "SciPy's L-BFGS-B", quasi_newton(reduced, start))


TASKS = (poisson_deblurring, robust_pca, nonnegative_factors, phase_retrieval)
