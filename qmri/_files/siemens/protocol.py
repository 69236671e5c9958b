"""The protocol as an ISMRMRD header. Only numbers are taken: its text may be personal."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.ismrmrd.header import Header, Space, echo_kind
from qmri._files.reader import Content

Protocol = dict[str, Any]
# The meanings of the protocol's codes.
_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_CALIBRATIONS = {2: "embedded", 4: "separate", 8: "separate"} | dict.fromkeys(
    (16, 32, 64), "interleaved"
)
_THREE_D, _NO_INVERSION = 4, 4
_NOISE_BANDWIDTH = 0.793
_SLICE = "MeasYaps.sSliceArray.asSlice.0"


def header_of(protocol: Protocol, content: Content) -> Header:
    def k_space(name: str, default: float = 0) -> float:
        return _number(protocol, f"MeasYaps.sKSpace.{name}", default)

    if _number(protocol, "MeasYaps.sSliceAcceleration.lMultiBandFactor") > 1:
        raise InputError("it excites several slices at once, and these cannot be separated")
    slab = k_space("ucDimension") == _THREE_D
    matrix = np.array(
        [k_space("lBaseResolution"), k_space("lPhaseEncodingLines"), k_space("lPartitions") * slab]
    )
    if not matrix[:2].all():
        raise InputError("its protocol gives no matrix size, so it is no imaging scan")
    sides = ("dReadoutFOV", "dPhaseFOV", "dThickness")
    fov_mm = np.array([_number(protocol, f"{_SLICE}.{side}", math.nan) for side in sides])
    oversampling = np.array(
        [
            _readout_oversampling(protocol, content),
            1 + k_space("dPhaseOversamplingForDialog", k_space("dPhaseOversampling")),
            1 + k_space("dSliceOversamplingForDialog", k_space("dSliceOversampling")) * slab,
        ]
    )
    # The protocol counts lines and partitions with their oversampling, and columns without.
    encoded = matrix * (oversampling[0], 1, 1)
    trajectory = _TRAJECTORIES.get(int(k_space("ucTrajectory", 1)), "other")
    samples_on_ramps = _number(protocol, "Meas.alRegridMode.0") > 1
    return Header(
        encoded=_space(encoded, fov_mm * oversampling),
        recon=_space(encoded / oversampling, fov_mm),
        trajectory="epi" if samples_on_ramps else trajectory,
        calibration=_CALIBRATIONS.get(int(_number(protocol, "MeasYaps.sPat.ucRefScanMode")), ""),
        noise_bandwidth=_NOISE_BANDWIDTH,
        siemens=True,
        sequence=_sequence(protocol),
        echoes=echo_kind(
            *(
                str(_value(protocol, path))
                for path in (
                    "Dicom.tScanningSequence",
                    "Config.SequenceString",
                    "MeasYaps.tSequenceFileName",
                )
            )
        ),
    )


def plays_pulseq(protocol: Protocol) -> bool:
    """Whether the sequence is Pulseq's interpreter, whose protocol is only nominal."""
    return "pulseq" in str(_value(protocol, "MeasYaps.tSequenceFileName")).lower()


def dwell_us(protocol: Protocol, contrast: int = 0) -> float:
    """The dwell time of that echo, or 0 if the protocol gives none."""
    path = "MeasYaps.sRXSPEC.alDwellTime"
    return _number(protocol, f"{path}.{contrast}", _number(protocol, f"{path}.0")) / 1e3


def _readout_oversampling(protocol: Protocol, content: Content) -> float:
    for section in ("Dicom", "Meas"):
        if factor := _number(protocol, f"{section}.flReadoutOSFactor"):
            return factor
    content.warnings.append("The protocol gives no readout oversampling, so it is taken to be 2.")
    return 2.0


def _sequence(protocol: Protocol) -> dict[str, NDArray]:
    def listed(name: str) -> NDArray:
        values = _value(protocol, f"MeasYaps.{name}")
        count = len(values) if isinstance(values, list) else 0
        return np.array([_number(protocol, f"MeasYaps.{name}.{place}") for place in range(count)])

    # A protocol keeps the times of echoes and of an inversion that were switched off.
    te_us = listed("alTE")[: int(_number(protocol, "MeasYaps.lContrasts")) or None]
    ti_us = listed("alTI")
    if len(ti_us) == 1 and _number(protocol, "MeasYaps.sPrepPulses.ucInversion") == _NO_INVERSION:
        ti_us = ti_us[:0]
    return {
        "tr_ms": listed("alTR") / 1e3,
        "te_ms": te_us / 1e3,
        "ti_ms": ti_us / 1e3,
        "flip_angle_deg": listed("adFlipAngleDegree"),
    }


def _space(matrix: NDArray, fov_mm: NDArray) -> Space:
    return Space(np.maximum(np.rint(matrix), 1).astype(int), fov_mm)


def _value(protocol: Protocol, path: str) -> Any:
    found: Any = protocol
    try:
        for step in path.split("."):
            found = found[int(step) if step.isdigit() else step]
    except (LookupError, TypeError):
        return ""
    return found


def _number(protocol: Protocol, path: str, default: float = 0) -> float:
    """A positive number. A protocol leaves out the values that are 0."""
    value = _value(protocol, path)
    return float(value) if isinstance(value, int | float) and 0 < value < 2**31 else default
