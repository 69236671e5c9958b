"""Signal models, by the name that a scan gives. They know nothing of k-space."""

import inspect
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qmri._errors import InputError
from qmri._models.base import Parameter, SignalModel
from qmri._models.bssfp import Bssfp

__all__ = ["MODELS", "Parameter", "SignalModel", "build_model"]

MODELS: dict[str, type[SignalModel]] = {"bssfp": Bssfp}


def build_model(name: str, frames: int, sequence: Mapping[str, ArrayLike]) -> SignalModel:
    """The named model. Each entry of `sequence` is a number, or has one value a frame."""
    if name not in MODELS:
        raise InputError(f"unknown model {name!r}; the models are {', '.join(MODELS)}")
    accepted = inspect.signature(MODELS[name]).parameters
    for key, argument in accepted.items():
        if argument.default is argument.empty and key not in sequence:
            raise InputError(f"the {name} model needs {key}, which is missing")
    arguments = {}
    for key, given in sequence.items():
        if key not in accepted:
            raise InputError(f"the {name} model takes no {key}; it takes {', '.join(accepted)}")
        values = np.ravel(np.asarray(given, dtype=float))
        if values.size not in (1, frames):
            raise InputError(f"{key} has {values.size} values, but the scan has {frames} frames")
        arguments[key] = np.broadcast_to(values, frames)
    return MODELS[name](**arguments)
