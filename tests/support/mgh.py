"""The 35 problems of Moré, Garbow and Hillstrom, ACM Trans. Math. Softw. 7 (1981).

Each is a residual that takes complex numbers too, its start, and the published sums of squares at
its minima.
"""

from dataclasses import dataclass

import numpy as np
from numpy import concatenate as join
from numpy import cos, exp, sin


def count(n):
    return np.arange(1.0, n + 1)


def numbers(text):
    return np.array(text.split(), float)


BARD = numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
GAUSSIAN = numbers(".0009 .0044 .0175 .0540 .1295 .2420 .3521 .3989")[
    [*range(8), *range(6, -1, -1)]
]
MEYER = numbers(
    "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
)
KOWALIK = numbers(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
KOWALIK_RATES = numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
OSBORNE_1 = numbers(
    """.844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580
    .558 .538 .522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"""
)
OSBORNE_2 = numbers(
    """1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602
    .626 .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375 .372
    .391 .396 .405 .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597
    .625 .739 .710 .729 .720 .636 .581 .428 .292 .162 .098 .054"""
)


def rosenbrock(x):
    return join([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def freudenstein_roth(x):
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return [10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]]


def bard(x):
    u = count(15)
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gulf(x):
    t = count(10) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


def box(x):
    t = count(10) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return join([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def wood(x):
    a, b, c, d = x
    valleys = [10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c]
    return [*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5]


def kowalik_osborne(x):
    u = KOWALIK_RATES
    return KOWALIK - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3])


def brown_dennis(x):
    t = count(20) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def osborne_1(x):
    t = 10 * np.arange(33)
    return OSBORNE_1 - x[0] - x[1] * exp(-t * x[3]) - x[2] * exp(-t * x[4])


def biggs(x):
    t = count(13) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def osborne_2(x):
    t = np.arange(65) / 10
    return OSBORNE_2 - x[0] * exp(-t * x[4]) - exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]


def watson(x):
    powers = (count(29) / 29)[:, None] ** np.arange(len(x))
    inner = powers[:, :-1] @ (count(len(x) - 1) * x[1:]) - (powers @ x) ** 2 - 1
    return [*inner, x[0], x[1] - x[0] ** 2 - 1]


def penalty_2(x):
    grown, y = exp(x / 10), exp(count(len(x)) / 10)
    pairs, singles = grown[1:] + grown[:-1] - y[1:] - y[:-1], grown[1:] - exp(-0.1)
    return [x[0] - 0.2, *(1e-5**0.5 * join([pairs, singles])), count(len(x))[::-1] @ x**2 - 1]


def variably_dimensioned(x):
    total = count(len(x)) @ (x - 1)
    return [*(x - 1), total, total**2]


def boundary_value(x):
    h, padded = 1 / (len(x) + 1), np.pad(x, 1)
    return 2 * x - padded[:-2] - padded[2:] + h**2 * (x + count(len(x)) * h + 1) ** 3 / 2


def integral_equation(x):
    t = count(len(x)) / (len(x) + 1)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * kernel @ (x + t + 1) ** 3


def broyden_tridiagonal(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden_banded(x):
    band = np.tri(len(x), k=1) - np.tri(len(x), k=-6) - np.eye(len(x))
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def rank_one_with_zeros(x):
    return np.array([0, *range(1, 19), 0]) * (count(len(x))[1:-1] @ x[1:-1]) - 1


def chebyquad(x):
    integrals = [0 if i % 2 else -1 / (i * i - 1) for i in range(1, len(x) + 1)]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)[1:] - integrals


@dataclass(frozen=True)
class Problem:
    function: object
    first_start: object
    minima: tuple = (0,)

    def residual(self, x):
        return np.asarray(self.function(x))

    def start(self, factor):
        """A start at the origin is moved to `factor` instead, as in the paper."""
        start = np.array(self.first_start, float)
        return factor * start if start.any() or factor == 1 else start + factor

    def solved_by(self, x):
        """Whether the sum of squares is a published minimum's, to its 6 digits, or lower."""
        with np.errstate(all="ignore"):
            total = np.sum(self.residual(x) ** 2)
        near = (abs(total - least) <= 2e-5 * least + 1e-10 for least in self.minima)
        return bool(any(near) or total < min(self.minima))

    def stationary_at(self, x, tolerance=1e-5):
        """Whether the residual is orthogonal to each column of the exact Jacobian."""
        with np.errstate(all="ignore"):
            r = self.residual(x)
            columns = np.array([self.residual(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))])
            sizes = np.hypot.reduce(columns, axis=1) * np.linalg.norm(r)
        return bool(np.all(np.abs(columns @ r) <= tolerance * sizes))


TEN, GRID = count(10), count(10) / 11
PROBLEMS = {
    "Rosenbrock": Problem(rosenbrock, [-1.2, 1]),
    "Freudenstein-Roth": Problem(freudenstein_roth, [0.5, -2], (0, 48.9842)),
    "Powell badly scaled": Problem(lambda x: [1e4 * x.prod() - 1, exp(-x).sum() - 1.0001], [0, 1]),
    "Brown badly scaled": Problem(lambda x: [x[0] - 1e6, x[1] - 2e-6, x.prod() - 2], [1, 1]),
    "Beale": Problem(lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4)), [1, 1]),
    "Jennrich-Sampson": Problem(
        lambda x: 2 + 2 * TEN - exp(TEN * x[0]) - exp(TEN * x[1]), [0.3, 0.4], (124.362,)
    ),
    "helical valley": Problem(helical_valley, [-1, 0, 0]),
    "Bard": Problem(bard, [1, 1, 1], (8.21487e-3, 17.4286)),
    "Gaussian": Problem(
        lambda x: x[0] * exp(-x[1] * ((8 - count(15)) / 2 - x[2]) ** 2 / 2) - GAUSSIAN,
        [0.4, 1, 0],
        (1.12793e-8,),
    ),
    "Meyer": Problem(
        lambda x: x[0] * exp(x[1] / (45 + 5 * count(16) + x[2])) - MEYER,
        [0.02, 4000, 250],
        (87.9458,),
    ),
    "Gulf": Problem(gulf, [5, 2.5, 0.15]),
    "Box": Problem(box, [0, 10, 20]),
    "Powell singular": Problem(powell_singular, [3, -1, 0, 1]),
    "Wood": Problem(wood, [-3, -1, -3, -1]),
    "Kowalik-Osborne": Problem(
        kowalik_osborne, [0.25, 0.39, 0.415, 0.39], (3.07505e-4, 1.02734e-3)
    ),
    "Brown-Dennis": Problem(brown_dennis, [25, 5, -5, -1], (85822.2,)),
    "Osborne 1": Problem(osborne_1, [0.5, 1.5, -1, 0.01, 0.02], (5.46489e-5,)),
    "Biggs": Problem(biggs, [1, 2, 1, 1, 1, 1], (0, 5.65565e-3)),
    "Osborne 2": Problem(
        osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], (4.01377e-2,)
    ),
    "Watson": Problem(watson, np.zeros(9), (1.39976e-6,)),
    "extended Rosenbrock": Problem(rosenbrock, [-1.2, 1] * 5),
    "extended Powell": Problem(powell_singular, [3, -1, 0, 1] * 3),
    "penalty 1": Problem(lambda x: [*(1e-5**0.5 * (x - 1)), x @ x - 0.25], TEN, (7.08765e-5,)),
    "penalty 2": Problem(penalty_2, [0.5] * 10, (2.93660e-4,)),
    "variably dimensioned": Problem(variably_dimensioned, 1 - TEN / 10),
    "trigonometric": Problem(
        lambda x: 10 - cos(x).sum() + TEN * (1 - cos(x)) - sin(x), [0.1] * 10, (0, 2.79506e-5)
    ),
    "Brown almost linear": Problem(
        lambda x: [*(x[:-1] + x.sum() - 11), x.prod() - 1], [0.5] * 10, (0, 1)
    ),
    "boundary value": Problem(boundary_value, GRID * (GRID - 1)),
    "integral equation": Problem(integral_equation, GRID * (GRID - 1)),
    "Broyden tridiagonal": Problem(broyden_tridiagonal, [-1] * 10),
    "Broyden banded": Problem(broyden_banded, [-1] * 10),
    "linear, full rank": Problem(lambda x: np.pad(x, (0, 10)) - x.sum() / 10 - 1, [1] * 10, (10,)),
    "linear, rank 1": Problem(lambda x: count(20) * (TEN @ x) - 1, [1] * 10, (380 / 82,)),
    "linear, rank 1 with zeros": Problem(rank_one_with_zeros, [1] * 10, (454 / 74,)),
    "Chebyquad": Problem(chebyquad, count(8) / 9, (3.51687e-3,)),
}
FACTORS = (1, 10, 100)
