"""A sequence as the keys of `fisp` or `bssfp`: an inversion, then excitations that are all read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._files.pulseq.analysis import Pulseq
from qmri._files.pulseq.echoes import Echo
from qmri._files.pulseq.timeline import Pulse
from qmri._files.reader import Content

# Angles in degrees, or times in ms, that differ by less are the same: a file holds six digits.
_SAME = 0.05
# The efficiencies above which a pulse is an inversion, and one that needs no warning.
_INVERTED, _WELL_INVERTED = 0.8, 0.95


@dataclass(frozen=True)
class Train:
    """The keys of one train. It is `exact` if they leave out no more than the slice profile."""

    content: Content
    exact: bool
    frames: int
    spoiler_cycles_per_mm: float


def find_train(sequence: Pulseq) -> Train | None:
    """None if the sequence is anything but one train, or repeats of it."""
    first_echoes = {echo.pulse: echo for echo in reversed(sequence.echoes)}
    trains = []
    for part in sequence.slices:
        if (found := _trains(part.pulses, first_echoes, sequence.refocusing)) is None:
            return None
        trains += found
    (inversion, echoes), part = trains[0], sequence.slices[0]
    keys = _schedule(inversion, echoes)
    if len(echoes) < 2 or not all(_alike(keys, _schedule(*other)) for other in trains[1:]):
        return None
    content = Content(dict(keys), warnings=list(part.warnings))
    start = part.pulses.index(echoes[0].pulse)
    areas, spoiled = (each[start : start + len(echoes) - 1] for each in (part.areas, part.spoiled))
    if spoiled.any() or np.ptp(areas, axis=0).any():
        content.warnings.append(
            "The net gradient moment differs between TRs, so neither bssfp nor fisp is exact."
        )
    content.keys["model"] = "fisp" if areas.any() or spoiled.any() else "bssfp"
    if (repeats := len({each[0].pulse for _, each in trains})) > 1:
        content.warnings.append(
            f"The inversion and its train are played {repeats} times. The schedule is that of "
            "one, and the magnetisation is taken to have recovered fully before each."
        )
    if len(first_echoes) < len(sequence.echoes):
        content.warnings.append(
            "An excitation has several readouts, but one echo a frame is modelled: TE is that of "
            "the first."
        )
    if _opposite(echoes) is None:
        content.warnings.append(
            "The ADC phase does not follow the RF phase, which is not modelled: the data must "
            "already be demodulated by each frame's RF phase."
        )
    if inversion and (efficiency := _efficiency(inversion)) < _WELL_INVERTED:
        content.warnings.append(
            f"At nominal B1 the inversion pulse has an efficiency of only {efficiency:.2f}. It is "
            "taken as perfect unless inversion_efficiency is given."
        )
    exact = not content.warnings
    _describe(content, inversion, echoes)
    if not sequence.encodes_z and any(echo.pulse.selection is not None for echo in echoes):
        content.warnings.append(
            "Unless slice_profile or time_bandwidth is given, the whole slice has the flip angles "
            "of its centre: --model events takes the slice profile from the sequence."
        )
    return Train(content, exact, len(echoes), float(np.linalg.norm(areas[0])) / 1e3)


def _trains(
    pulses: list[Pulse], echo_of: dict[Pulse, Echo], refocusing: set[Pulse]
) -> list[tuple[Pulse | None, list[Echo]]] | None:
    trains: list[tuple[Pulse | None, list[Echo]]] = [(None, [])]
    for pulse in pulses:
        if pulse in echo_of and pulse not in refocusing and not pulse.rf.shape.composite:
            trains[-1][1].append(echo_of[pulse])
        elif pulse not in echo_of and (
            pulse.rf.use == "inversion" or _efficiency(pulse) > _INVERTED
        ):
            trains.append((pulse, []))
        else:
            return None
    trains = trains if trains[0][1] else trains[1:]
    return trains if all(echoes for _, echoes in trains) else None


def _efficiency(inversion: Pulse) -> float:
    return float(-np.cos(np.deg2rad(inversion.rf.tip_deg)))


def _schedule(inversion: Pulse | None, echoes: list[Echo]) -> dict[str, NDArray]:
    te_ms = np.array([echo.te_ms for echo in echoes])
    tr_ms = 1e3 * np.diff([echo.pulse.time for echo in echoes])
    flips = np.array([echo.pulse.rf.flip_deg for echo in echoes])
    phases = np.array([echo.pulse.rf.phase_deg for echo in echoes]) - echoes[0].pulse.rf.phase_deg
    # Our receiver follows the RF phase. A pulse opposite to the receiver is a negative one.
    if (opposite := _opposite(echoes)) is not None:
        flips, phases = np.where(opposite, -flips, flips), phases + 180 * opposite
    schedule = {
        "flip_angle_deg": flips.round(3),
        "rf_phase_deg": phases.round(2) % 360,
        # Nothing is measured after the last echo, so any last TR gives the same signal.
        "tr_ms": np.r_[tr_ms, max([*tr_ms[-1:], te_ms[-1]])].round(4),
        "te_ms": te_ms.round(4),
    }
    if inversion is None:
        return schedule | {"inversion_efficiency": np.array(-1.0)}
    return schedule | {"ti_ms": np.array(1e3 * (echoes[0].pulse.time - inversion.time)).round(4)}


def _opposite(echoes: list[Echo]) -> NDArray | None:
    """Which pulses are half a turn from their ADC's phase, compared with the first frame.

    None if any pulse is off by an angle other than 0° or 180°.
    """
    lead = np.array([echo.pulse.rf.phase_deg - echo.phase_deg for echo in echoes])
    half_turns = np.round((lead - lead[0]) / 180)
    if np.abs(lead - lead[0] - 180 * half_turns).max() > _SAME:
        return None
    return half_turns % 2 == 1


def _alike(first: dict[str, NDArray], other: dict[str, NDArray]) -> bool:
    if first.keys() != other.keys() or first["te_ms"].shape != other["te_ms"].shape:
        return False
    gaps = {key: first[key] - other[key] for key in first}
    gaps["rf_phase_deg"] = (gaps["rf_phase_deg"] + 180) % 360 - 180
    return all(np.abs(gap).max() < _SAME for gap in gaps.values())


def _describe(content: Content, inversion: Pulse | None, echoes: list[Echo]) -> None:
    keys = content.keys
    flips = np.abs(keys["flip_angle_deg"])
    content.notes.append(
        f"The sequence is a {keys['model']} train of {len(flips):,} excitations of "
        f"{flips.min():.3g}° to {flips.max():.3g}°, one a frame. TE runs to the centre of k-space."
    )
    if inversion is None:
        content.warnings.append(
            "The sequence has no inversion: the train starts from equilibrium "
            "(inversion_efficiency is -1), which tells less of T1."
        )
    else:
        content.notes.append(
            f"TI is {keys['ti_ms']:g} ms, from the centre of the "
            f"{'adiabatic ' * int(inversion.rf.shape.composite)}inversion to that of the first "
            "excitation."
        )
    if (keys["flip_angle_deg"] < 0).any():
        content.notes.append("A flip angle is negative where the RF phase is opposite the ADC's.")
