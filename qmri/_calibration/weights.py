"""The weights of the default method, from the level of error: the noise and the model's own.

The constants are fitted to simulations of known truth by tests/benchmarks/fit_rule.py.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    """The constants of the Bloch penalty. The level is the relative error of a voxel's signal.

    Attributes:
        mixing: the most that a voxel's distance from the Bloch signals adds to the level.
        neighbours, others, floor: see `bloch_penalty.precision`. `floor` is over the signal.
    """

    mixing: float = 0.01
    neighbours: float = 0.06
    others: float = 0.08
    floor: float = 0.01


RULE = Rule()
