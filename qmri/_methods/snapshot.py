"""An `Estimate` as plain arrays, and back. The names are part of the checkpoint format."""

import numpy as np

from qmri._calibration.measurement import Measurement
from qmri._calibration.precession import precession_in, with_fields
from qmri._encodings.coils import Coils
from qmri._problem.data import DataTerm
from qmri._problem.table import SignalTable
from qmri._solvers.estimate import Estimate
from qmri._solvers.monitor import State

_LEARNED = "learned_"


def snapshot(
    estimate: Estimate, measurement: Measurement, *, runs: int, coarse: bool, finished: bool
) -> State:
    """All that `measurement` does not hold, after so many `runs` of one stage of the warm-up."""
    data = estimate.data
    state: dict[str, object] = {"runs": runs, "coarse": coarse, "finished": finished}
    kept = "images", "maps", "phase", "noise", "distance", "iterations", "corner_weight"
    state |= {k: getattr(estimate, k) for k in kept}
    state |= {_LEARNED + key: value for key, value in estimate.learned.items()}
    arrays = {**state, **data.table.compression(), "origin": data.origin}
    arrays |= {"delays": data.encoding.delays, "first_delays": measurement.encoding.delays}
    if measurement.magnitude:
        arrays["signed_samples"] = data.samples
    if measurement.needs_coil_maps and isinstance(data.encoding, Coils):
        arrays["coil_maps"] = data.encoding.maps
    if estimate.delay_step is not None:
        arrays["delay_step"] = estimate.delay_step
    if precession := precession_in(data.encoding):
        arrays["fields"] = precession.fields
    return {key: np.asarray(value) for key, value in arrays.items()}


def restored(state: State, measurement: Measurement, table: SignalTable) -> Estimate:
    encoding = measurement.encoding.delayed(state.get("delays", measurement.encoding.delays))
    if "coil_maps" in state:
        encoding = Coils(encoding, state["coil_maps"])
    encoding = with_fields(encoding, measurement.echoes, state.get("fields"))
    samples = state.get("signed_samples", measurement.samples)
    return Estimate(
        data=DataTerm(encoding, samples, table.with_compression(state), state["origin"]),
        images=state["images"],
        maps=state["maps"],
        phase=state["phase"],
        noise=float(state["noise"]),
        distance=float(state["distance"]),
        learned={k.removeprefix(_LEARNED): v for k, v in state.items() if k.startswith(_LEARNED)},
        corner_weight=float(state.get("corner_weight", 0)),
        delay_step=state.get("delay_step"),
        iterations=int(state["iterations"]),
        volume=measurement.volume,
    )
