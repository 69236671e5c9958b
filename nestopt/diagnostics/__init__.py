"""What a run's history says about its solver's constants and its convergence."""

from nestopt.diagnostics._diagnosis import Diagnosis, diagnose
from nestopt.diagnostics._inner import Constant
from nestopt.diagnostics._rate import Rate

__all__ = ["Constant", "Diagnosis", "Rate", "diagnose"]
