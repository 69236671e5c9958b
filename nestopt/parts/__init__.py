"""Ready parts: a problem from plain functions, regularisers, and inner solvers that fit both."""

from nestopt.parts._exact import ExactBlock
from nestopt.parts._function_problem import FunctionProblem
from nestopt.parts._gradient import ProximalGradient, RiemannianGradient
from nestopt.parts._manifold import OnManifold
from nestopt.parts._nuclear import NuclearNorm
from nestopt.parts._palm import PALM
from nestopt.parts._regularizers import L0, L1, Box, GroupL2, Nonnegative, Regularizer
from nestopt.parts._terms import Residual, Smooth

__all__ = [
    "L0",
    "L1",
    "PALM",
    "Box",
    "ExactBlock",
    "FunctionProblem",
    "GroupL2",
    "Nonnegative",
    "NuclearNorm",
    "OnManifold",
    "ProximalGradient",
    "Regularizer",
    "Residual",
    "RiemannianGradient",
    "Smooth",
]
