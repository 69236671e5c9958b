"""Deblur a saturated image and learn its dictionary: python dictionary_deblurring.py [picture.png]

The sensor gives y = tanh(Ku) + noise, for a blur K. Each 3×3 tile of the true image is a multiple
of one of 12 unknown atoms. The overcomplete dictionary D lies on the Oblique manifold (unit
columns), and the codes C are sparse:

    ½‖tanh(Ku) − y‖² + (α/2)‖tiles(u) − DC‖² + β‖C‖₀

The known answer is the image and the atoms that made the data. The fit sees neither.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from pymanopt.manifolds import Oblique
from scipy import sparse

import nestopt
from nestopt import parts

TILE, ACROSS, ATOMS = 3, 16, 12
SIDE = TILE * ACROSS
ALPHA, BETA = 0.1, 0.004
LINE_BLUR = sparse.diags_array([0.17, 0.66, 0.17], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
BLUR = sparse.kron(LINE_BLUR, LINE_BLUR, format="csr")


def tiles(image):
    return image.reshape(ACROSS, TILE, ACROSS, TILE).transpose(1, 3, 0, 2).reshape(TILE**2, -1)


def untile(columns):
    return columns.reshape(TILE, TILE, ACROSS, ACROSS).transpose(2, 0, 3, 1).reshape(SIDE, SIDE)


def sensor(u):
    return np.tanh(BLUR @ u.ravel())


def sensor_jacobian(u):
    return BLUR.multiply(1 - sensor(u)[:, None] ** 2)


def measure():
    rng = np.random.default_rng(0)
    atoms = rng.normal(size=(TILE**2, ATOMS))
    atoms /= np.linalg.norm(atoms, axis=0)
    image = untile(atoms[:, rng.integers(ATOMS, size=ACROSS**2)] * rng.uniform(1.5, 3, ACROSS**2))
    return sensor(image) + 0.03 * rng.normal(size=image.size), image, atoms


def first_guess(image):
    """Tiles that are unlike each other as atoms, and the closest atom for each tile."""
    columns = tiles(image)
    units = columns / np.linalg.norm(columns, axis=0)
    atoms = units[:, :1]
    while atoms.shape[1] < ATOMS:
        atoms = np.column_stack([atoms, units[:, np.abs(atoms.T @ units).max(axis=0).argmin()]])
    match = atoms.T @ columns
    return {"D": atoms, "C": match * (np.abs(match) == np.abs(match).max(axis=0))}


def fit(y):
    """The result, and the image that a ridge penalty gives in the dictionary's place."""
    f = parts.Residual(lambda u: sensor(u) - y, sensor_jacobian)
    step = nestopt.LevenbergMarquardt(damping=1e-3, warm_start=True)
    size = parts.Residual(lambda u, z: 0.05 * u, lambda u, z: 0.05 * sparse.eye_array(y.size))
    ridge = parts.FunctionProblem(f=f, h=size)
    plain = nestopt.solve(ridge, y.reshape(SIDE, SIDE), np.empty(0), None, model_step=step).u

    def gap(u, z):
        return z["D"] @ z["C"] - tiles(u)

    h = parts.Smooth(
        lambda u, z: ALPHA / 2 * np.sum(gap(u, z) ** 2),
        u_gradient=lambda u, z: -ALPHA * untile(gap(u, z)),
        z_gradient={
            "D": lambda u, z: ALPHA * gap(u, z) @ z["C"].T,
            "C": lambda u, z: ALPHA * z["D"].T @ gap(u, z),
        },
        curvature=ALPHA,
    )
    blocks = {"D": parts.OnManifold(Oblique(TILE**2, ATOMS)), "C": parts.L0(BETA)}
    problem = parts.FunctionProblem(f=f, h=h, regularizer=blocks)
    z0 = first_guess(plain)
    return nestopt.solve(problem, plain, z0, parts.PALM(), model_step=step, tolerance=1e-4), plain


def main(picture="dictionary_deblurring.png"):
    y, image, atoms = measure()
    result, plain = fit(y)
    errors = [np.linalg.norm(u - image) / np.linalg.norm(image) for u in (plain, result.u)]
    cosines = np.abs(atoms.T @ result.z["D"]).max(axis=1)
    print(f"{result.stop_reason}, worst atom's cosine {cosines.min():.4f}")
    print(f"relative error: ridge {errors[0]:.3f}, dictionary {errors[1]:.3f}")

    figure = Figure(figsize=(10, 2.3), layout="constrained")
    panels = {
        "truth": image,
        "data": y.reshape(image.shape),
        "dictionary": result.u,
        "ridge error × 4": 4 * (plain - image),
        "dictionary error × 4": 4 * (result.u - image),
    }
    for axes, (title, panel) in zip(figure.subplots(1, 5), panels.items(), strict=True):
        axes.imshow(panel, cmap="gray", vmin=-2, vmax=2, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(picture, dpi=80)
    return result, errors, cosines


if __name__ == "__main__":
    main(*sys.argv[1:])
