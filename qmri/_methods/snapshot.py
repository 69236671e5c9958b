"""A `Fit` as plain arrays, and back. The names are part of the checkpoint format."""

import numpy as np

from qmri._encodings.coils import Coils
from qmri._methods.fit import Fit
from qmri._methods.measurement import Measurement
from qmri._methods.monitor import State
from qmri._problem.data import DataTerm
from qmri._problem.table import SignalTable


def snapshot(fit: Fit, given: Measurement, *, runs: int, coarse: bool, finished: bool) -> State:
    """All that `given` does not hold, after so many `runs` of one stage of the warm-up."""
    data = fit.data
    state = {"runs": runs, "coarse": coarse, "finished": finished}
    kept = "images", "maps", "phase", "noise", "distance", "dictionaries", "iterations"
    state |= {k: getattr(fit, k) for k in kept}
    arrays = {**state, **data.table.compression(), "origin": data.origin}
    if given.magnitude:
        arrays["signed_samples"] = data.samples
    if given.needs_coil_maps and isinstance(data.encoding, Coils):
        arrays["coil_maps"] = data.encoding.maps
    return {key: np.asarray(value) for key, value in arrays.items()}


def restored(state: State, given: Measurement, table: SignalTable) -> Fit:
    encoding = Coils(given.encoding, state["coil_maps"]) if "coil_maps" in state else given.encoding
    samples = state.get("signed_samples", given.samples)
    return Fit(
        data=DataTerm(encoding, samples, table.with_compression(state), state["origin"]),
        images=state["images"],
        maps=state["maps"],
        phase=state["phase"],
        noise=float(state["noise"]),
        distance=float(state["distance"]),
        dictionaries=state["dictionaries"],
        iterations=int(state["iterations"]),
        reference=given.reference,
    )
