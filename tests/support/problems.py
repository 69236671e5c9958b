"""Small problems and solvers, simple enough to be checked on paper."""

import numpy as np

import nestopt


class SparseFit(nestopt.Problem):
    """½‖A·φ(u) − y‖² + (w/2)‖Bu − z‖² + β‖z‖₁, with φ(u) = u + bend·sin(u).

    f's Gauss-Newton model is off by a term in φ″, so a large `bend` forces backtracking.
    """

    def __init__(
        self, seed=0, shape=(6,), dtype=float, *, bend=0.3, noise=0.3, weight=2.0, beta=0.2, box=1.0
    ):
        rng = np.random.default_rng(seed)
        size = int(np.prod(shape))
        self.bend, self.weight, self.beta, self.box = bend, weight, beta, box
        self.a = (rng.normal(size=(2 * size + 3, size)) / size**0.5).astype(dtype)
        self.b = (rng.normal(size=(size + 2, size)) / size**0.5).astype(dtype)
        clean = self.a @ self.phi(rng.uniform(-2, 2, size))
        self.y = (clean + noise * rng.normal(size=len(clean))).astype(dtype)
        self.u0 = rng.uniform(-1, 1, shape).astype(dtype)
        self.z0 = rng.normal(size=size + 2).astype(dtype)

    def phi(self, u):
        return u + self.bend * np.sin(u)

    def bounds(self):
        return -self.box, 1.5 * self.box

    def misfit(self, u):
        flat = np.ravel(u)
        jacobian = self.a * (1 + self.bend * np.cos(flat))
        return least_squares_model(self.a @ self.phi(flat) - self.y, jacobian, np.shape(u))

    def coupling(self, u, z):
        root = self.weight**0.5
        return least_squares_model(root * (self.b @ np.ravel(u) - z), root * self.b, np.shape(u))

    def regularizer(self, z):
        return self.beta * float(np.abs(z).sum())

    def z_gradient(self, u, z):
        return self.weight * (z - self.b @ np.ravel(u))

    def subgradient_distance(self, u, z):
        gradient = self.z_gradient(u, z)
        nearest = np.where(z == 0, soft(gradient, self.beta), gradient + self.beta * np.sign(z))
        return float(np.linalg.norm(nearest))

    def objective(self, u, z):
        return self.misfit(u).value + self.coupling(u, z).value + self.regularizer(z)


class ProximalGradient(nestopt.DescentInnerSolver):
    """Steps of length t = fraction/w on a `SparseFit`, with the tightest constants.

    They are σ₁ = 2/t − w and σ₂ = 1/t − w, both met with equality where no sign changes. Factors
    other than 1 make the solver promise more than it does.
    """

    def __init__(self, fraction=0.5, *, sigma1_factor=1.0, sigma2_factor=1.0):
        self.fraction, self.factors = fraction, (sigma1_factor, sigma2_factor)

    def step(self, problem, u, z, memory):
        length = self.fraction / problem.weight
        moved = soft(z - length * problem.z_gradient(u, z), length * problem.beta)
        sigma1, sigma2 = 2 / length - problem.weight, 1 / length - problem.weight
        return nestopt.InnerStep(moved, sigma1 * self.factors[0], sigma2 * self.factors[1])


class ProjectedGradient(nestopt.ModelStep):
    """A u-step of fixed length 1/L on a `SparseFit` with no bend. It never looks at J."""

    def step(self, subproblem, memory):
        problem = subproblem.problem
        hessian = problem.a.T @ problem.a + problem.weight * problem.b.T @ problem.b
        lipschitz = float(np.linalg.norm(hessian, 2))
        return nestopt.OuterStep(subproblem.moved(-subproblem.gradient / lipschitz), lipschitz)


def least_squares_model(residual, jacobian, shape):
    return nestopt.LocalModel(
        residual @ residual / 2,
        (jacobian.T @ residual).reshape(shape),
        lambda d: (jacobian.T @ (jacobian @ np.ravel(d))).reshape(shape),
        diagonal=lambda: (jacobian**2).sum(axis=0).reshape(shape),
    )


def soft(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def run(problem, solver=None, **options):
    """Solve a `SparseFit` from its own start."""
    return nestopt.solve(problem, problem.u0, problem.z0, solver or ProximalGradient(), **options)


def trajectory(problem, solver=None, **options):
    """Every result of that run."""
    solver = solver or ProximalGradient()
    return list(nestopt.iterate(problem, problem.u0, problem.z0, solver, **options))
