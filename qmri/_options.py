"""The options of a reconstruction. The command line makes its flags from them."""

import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._priors import PRIORS, prior_class

METHODS = ("blip", "lm", "one-step", "nested")
# The methods without a prior are regularised by stopping early.
BASELINE_ITERATIONS = 20


def _number(kind: type, text: str, *, zero: bool = False, below: float = math.inf) -> Any:
    return field(default=None, metadata={"help": text, "type": kind, "zero": zero, "below": below})


def _choice(text: str, *choices: str) -> Any:
    return field(default=None, metadata={"help": text, "type": str, "choices": choices})


def _switch(text: str) -> Any:
    return field(default=None, metadata={"help": text, "type": bool})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The tuning options. One that is None is chosen by the preset, or from the data."""

    strength: float = _number(float, "more than 1 for smoother maps, less for sharper and noisier")
    iterations: int = _number(int, "the most outer iterations")
    tolerance: float = _number(float, "the stationarity at which to stop", zero=True)
    fit_b1: bool = _switch("fit a smooth B1 map with the others; a given b1 is its start")
    prior: str = _choice("a learned patch dictionary, or total variation", *PRIORS)
    prior_weight: float = _number(float, "λ, the weight of the prior")
    sparsity_weight: float = _number(float, "β, the level of the threshold", zero=True)
    smoothness_weight: float = _number(float, "α, the weight of ‖∇u‖²", zero=True)
    patch_size: int = _number(int, "the side of a patch, in voxels", below=17)
    dictionary: str = _choice("one dictionary for all maps, or one each", "coupled", "separate")
    threshold: str = _choice("the threshold on patch coefficients", "firm", "soft", "hard")
    subspace_tolerance: float = _number(
        float, "the relative error allowed in compressing the signals", below=1
    )
    virtual_coils: int = _number(int, "how many mixtures of the coils to keep")
    curvature: str = _choice(
        "the exact Gauss-Newton product, or the paper's JᵀJ/r", "exact", "paper"
    )
    dictionary_update: str = _choice(
        "how to update the dictionary, or fixed to keep the cosines",
        "closed-form",
        "pymanopt",
        "fixed",
    )
    checks: str = _choice("what a broken descent promise does", "raise", "warn", "off")

    @classmethod
    def parse(cls, keywords: Mapping[str, Any]) -> "Options":
        """Checked options from keyword arguments."""
        known = {option.name: option.metadata for option in fields(cls)}
        for name in keywords.keys() - known.keys():
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(known)}"
            raise InputError(f"unknown option {name!r}; {hint}")
        return cls(**{k: _checked(k, v, known[k]) for k, v in keywords.items() if v is not None})

    def over(self, defaults: "Options") -> "Options":
        """These options, with the gaps filled from `defaults`."""
        return replace(defaults, **self.as_dict())

    def refuse_other_priors(self, prior: str) -> None:
        """Raise if one of these options has no effect on `prior`."""
        own = prior_class(prior).own_options
        for name in PRIORS:
            for key in sorted(set(prior_class(name).own_options) - set(own)):
                if key in self.as_dict():
                    raise InputError(f"{key} is an option of the {name} prior, not of {prior}")

    def as_dict(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}


def _checked(name: str, value: Any, rule: Mapping[str, Any]) -> Any:
    if "choices" in rule:
        return one_of(name, value, rule["choices"])
    if rule["type"] is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")
        # Off is the same as absent, also to a checkpoint.
        return bool(value) or None
    whole = rule["type"] is int
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real)
    if not (is_number and 0 <= value < rule["below"] and (rule["zero"] or value > 0)):
        wanted = ("a whole number" if whole else "a number") + (" ≥ 0" if rule["zero"] else " > 0")
        limit = f" and below {rule['below']:g}" if rule["below"] < math.inf else ""
        raise InputError(f"{name} must be {wanted}{limit}, not {value!r}")
    return rule["type"](value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)


DEFAULTS = Options(
    strength=1.0,
    iterations=300,
    tolerance=0.03,
    prior="dictionary",
    smoothness_weight=0.0,
    patch_size=2,
    dictionary="coupled",
    threshold="firm",
    curvature="exact",
    dictionary_update="closed-form",
    checks="raise",
)
_PAPER = Options(
    iterations=100,
    tolerance=1.0,
    smoothness_weight=0.7,
    patch_size=8,
    dictionary="separate",
    threshold="soft",
    subspace_tolerance=5e-3,
).over(DEFAULTS)
PRESETS = {
    "paper16": replace(_PAPER, prior_weight=45.0, sparsity_weight=0.0045),
    "paper32": replace(_PAPER, prior_weight=50.0, sparsity_weight=0.0095),
}
