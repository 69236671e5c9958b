"""NIST's 27 nonlinear regressions, each with two starts and certified parameters."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import cos, exp, pi, sin

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "nist-strd"


def _rational(b, x):
    split = len(b) // 2 + 1
    return np.polyval(b[:split][::-1], x) / (1 + x * np.polyval(b[split:][::-1], x))


def _gauss(b, x):
    peaks = (b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _enso(b, x):
    cycles = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in cycles)


_FAMILIES = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": _gauss,
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: exp(-np.outer(x, b[1::2])) @ b[::2],
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}
MODELS = {name: model for names, model in _FAMILIES.items() for name in names.split()}


@dataclass(frozen=True)
class Regression:
    name: str
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    certified: np.ndarray
    deviations: np.ndarray

    def residual(self, b):
        return MODELS[self.name](b, self.x) - self.y

    def jacobian(self, b):
        """By complex steps, which are exact to round-off."""
        return np.array([self.residual(b + 1e-100j * e).imag * 1e100 for e in np.eye(len(b))]).T

    def solved_by(self, b):
        """Whether every parameter has 4 correct digits."""
        return bool(np.all(np.abs(b - self.certified) <= 1e-4 * np.abs(self.certified)))

    def stationary_at(self, b, tolerance=1e-6):
        """Whether the residual is round-off, or orthogonal to each column of the exact Jacobian."""
        with np.errstate(all="ignore"):
            r, jacobian = self.residual(b), self.jacobian(b)
            cosines = np.abs(r @ jacobian) / np.hypot.reduce(jacobian) / np.linalg.norm(r)
        exact = np.linalg.norm(r) <= 1e-12 * np.linalg.norm(self.y)
        return bool(exact or np.all(cosines <= tolerance))


def load(name, folder=FOLDER):
    lines = (Path(folder) / f"{name}.dat").read_text().splitlines()
    rows = [line.split()[2:6] for line in lines[40:60] if line.split()[1:2] == ["="]]
    table = np.array(rows, float).T
    y, *x = np.loadtxt(lines[60:]).T
    y = np.log(y) if name == "Nelson" else y
    return Regression(name, np.squeeze(x), y, table[:2], *table[2:])
