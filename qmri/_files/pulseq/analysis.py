"""The one analysis of a sequence: its slices, and the pulses, areas and echoes of each."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.pulseq import selection
from qmri._files.pulseq.dephasing import Gaps, cleaned
from qmri._files.pulseq.echoes import MISSED, REFOCUSING_DEG, Echo, find_echoes
from qmri._files.pulseq.timeline import Pulse, Timeline
from qmri._files.reader import Content

_USUAL_FOV_M = np.array([0.25, 0.25, 0.005])
_LARGEST_FOV_M = 2.0
# Fat is 3.4 ppm from water, which is 80 Hz at 0.55 T.
_FAT_PPM, _FAT_HZ = 2.0, 50.0
# A pulse is off resonance if it tips water by less than this share of its angle.
_UNTOUCHED = 0.2
_SAME_SLICE_M = 1e-4
_INVERTED_DEG = 160.0


@dataclass(frozen=True)
class Slice:
    """What one slice undergoes, up to its last echo.

    Attributes:
        areas: `(pulses − 1, 3)` in 1/m, the gradients' net area until the next pulse.
        spoiled: where an ideal spoiler takes the place of that area.
        warnings: what is approximate about these.
    """

    pulses: list[Pulse]
    echoes: list[Echo]
    areas: NDArray
    spoiled: NDArray
    warnings: list[str]

    @property
    def excitation(self) -> Pulse:
        return self.echoes[0].excitation


@dataclass(frozen=True)
class Pulseq:
    """A sequence that was read from a Pulseq file.

    Attributes:
        echoes: of all slices, in the order played.
        slices: by their position.
        fov_m: `(x, y, z)`, if the file defines it.
        thickness_m: of a slice or, in 3-D, of a voxel.
        encodes_z: whether the readouts sample kz, so that the one "slice" is a volume.
        remarks: notes and warnings that hold whatever model is taken.
    """

    name: str
    timeline: Timeline
    echoes: list[Echo]
    refocusing: set[Pulse]
    slices: list[Slice]
    fov_m: NDArray | None
    thickness_m: float
    encodes_z: bool
    remarks: Content


def analyse(name: str, timeline: Timeline, fov_m: NDArray | None, remarks: Content) -> Pulseq:
    if fov_m is not None and fov_m.max() > _LARGEST_FOV_M:
        remarks.warnings.append("The sequence's FOV is too large for metres, and is taken as mm.")
        fov_m = fov_m / 1e3
    if fov_m is None:
        remarks.warnings.append(
            "The sequence defines no FOV. Where its gradients give no voxel size, spoiling is "
            "judged for a slice 250 mm wide and 5 mm thick."
        )
    pulses = _on_water(timeline.pulses, remarks)
    voxel_m = _voxel_m(pulses, _USUAL_FOV_M if fov_m is None else fov_m)
    echoes, refocusing = find_echoes(pulses, voxel_m)
    if not echoes:
        raise InputError("no readout follows an RF pulse")
    known = fov_m is not None or echoes[0].excitation.gradient[2]
    if encodes_z := _samples_kz(echoes, voxel_m[2] if known else _USUAL_FOV_M[0]):
        reach = np.max([np.abs(echo.k).max(axis=1) for echo in echoes], axis=0)
        voxel_m = 1 / np.maximum(2 * reach, 1 / _LARGEST_FOV_M)
        echoes, refocusing = find_echoes(pulses, voxel_m)
    pulses = pulses[: pulses.index(echoes[-1].pulse) + 1]
    for pulse in pulses:
        if pulse.rf.is_spin_lock:
            raise InputError(
                f"block {pulse.block} has a spin lock, whose relaxation (T1ρ) is not modelled"
            )
    first = echoes[0].excitation
    if any(selection.is_across(echo.excitation, first) for echo in echoes):
        raise InputError(
            "the excitations select slices of different orientations; expected a stack"
        )
    if bands := {each for each in pulses if selection.is_across(each, first)} - refocusing:
        remarks.warnings.append(
            f"Pulses that select a band across the slice ({len(bands):,}) are left out, so the "
            "maps are wrong within that band."
        )
        pulses = [pulse for pulse in pulses if pulse not in bands]
    slices = [_slice(pulses, group, refocusing, voxel_m) for group in _by_slice(echoes)]
    if others := len(timeline.adcs) - len(echoes):
        remarks.notes.append(
            f"Of the {len(timeline.adcs):,} readouts, {others:,} come before the first excitation "
            "or are labelled as noise or navigators, and are no frames."
        )
    if encodes_z and first.selection is not None:
        remarks.notes.append(
            "The scan is 3-D, so each voxel has the flip angles of the slab's centre. Where they "
            "fall off at its edges, the maps are biased unless --b1 holds that profile."
        )
    return Pulseq(name, timeline, echoes, refocusing, slices, fov_m, voxel_m[2], encodes_z, remarks)


def _samples_kz(echoes: list[Echo], thickness_m: float) -> bool:
    """Whether kz lies on both sides of 0. A crusher that is not undone leaves it on one."""
    kz = np.array([(k.min(), k.max()) for k in (echo.k[2] for echo in echoes)]) * thickness_m
    return bool(min(-kz.min(), kz.max()) > MISSED and np.abs(kz).min() < max(np.ptp(kz) / 4, 1))


def _on_water(pulses: list[Pulse], remarks: Content) -> list[Pulse]:
    """The pulses without those that are tuned to fat, or farther off."""
    tuned_off = {
        rf
        for rf in {pulse.rf for pulse in pulses if pulse.selection is None and not pulse.adcs}
        if abs(rf.offset_ppm) > _FAT_PPM
        or (abs(rf.offset_hz) > _FAT_HZ and rf.tip_at(rf.offset_hz) < _UNTOUCHED * rf.flip_deg)
    }
    kept = [p for p in pulses if p.rf not in tuned_off or p.selection is not None or p.adcs]
    if count := len(pulses) - len(kept):
        remarks.warnings.append(
            f"The sequence has off-resonant saturation pulses ({count:,}), which are not "
            "modelled: they are taken to leave water untouched."
        )
    return kept


def _voxel_m(pulses: list[Pulse], fov_m: NDArray) -> NDArray:
    """About a voxel's size: in plane by the longest readout, and across it by the excitation."""
    paths = {id(adc.path): adc.path for pulse in pulses for adc in pulse.adcs}
    extent = max(
        (np.linalg.norm(np.ptp(path, axis=1), np.inf) for path in paths.values()), default=0
    )
    voxel_m = np.r_[1 / np.maximum(extent, 1 / fov_m[:2]), fov_m[2]]
    read = next((place for place, pulse in enumerate(pulses) if pulse.adcs), -1)
    for pulse in reversed(pulses[: read + 1]):
        if pulse.rf.use == "excitation" or pulse.rf.tip_deg < REFOCUSING_DEG:
            if pulse.selection is not None and not pulse.rf.shape.composite:
                voxel_m[np.abs(pulse.gradient).argmax()] = selection.thickness_m(pulse)
            break
    return voxel_m


def _by_slice(echoes: list[Echo]) -> list[list[Echo]]:
    axis = np.abs(echoes[0].excitation.gradient).argmax()
    positions = np.array([echo.excitation.position_m[axis] for echo in echoes])
    distinct = np.unique(positions)
    starts = distinct[1:][np.diff(distinct) > _SAME_SLICE_M]
    groups = defaultdict(list)
    for echo, index in zip(echoes, np.searchsorted(starts, positions, "right"), strict=True):
        groups[index].append(echo)
    return [groups[index] for index in sorted(groups)]


def _slice(
    pulses: list[Pulse], echoes: list[Echo], refocusing: set[Pulse], voxel_m: NDArray
) -> Slice:
    read = {echo.pulse for echo in echoes}
    own, excitation = read | {echo.excitation for echo in echoes}, echoes[0].excitation
    reached: dict[tuple, bool] = {}

    def acts(pulse: Pulse) -> bool:
        rf = pulse.rf
        key = rf.shape, rf.shape.composite and rf.amplitude_hz, rf.offset_hz, *pulse.gradient
        if key not in reached:
            reached[key] = selection.reaches(pulse, excitation)
        return reached[key]

    played = [p for p in pulses[: pulses.index(echoes[-1].pulse) + 1] if p in own or acts(p)]
    areas = np.diff([pulse.moment for pulse in played], axis=0)
    in_echo = _lead_to_echoes(played, areas * voxel_m, read, refocusing)
    gaps = Gaps(
        areas=areas,
        in_echo=in_echo[:-1] | in_echo[1:],
        read=np.array([pulse in read for pulse in played[:-1]], bool),
        inverted=np.array([pulse.rf.tip_deg > _INVERTED_DEG for pulse in played[:-1]], bool),
    )
    return Slice(played, echoes, *cleaned(gaps, voxel_m))


def _lead_to_echoes(
    pulses: list[Pulse], areas: NDArray, read: set[Pulse], refocusing: set[Pulse]
) -> NDArray:
    """Which pulses refocus an echo that is read, or that meets a pulse as in a T2 preparation.

    An inversion between two trains also mirrors k, but leads to no echo.
    """
    found, k = np.zeros(len(pulses) + 1, bool), np.zeros(3)
    for place, pulse in enumerate(pulses):
        k = -k if pulse in refocusing else np.zeros(3)
        k = k + areas[place] if place < len(areas) else k
        found[place] = pulse in read or np.abs(k).max() < MISSED
    for place in reversed(range(len(pulses))):
        found[place] = pulses[place] in refocusing and (found[place] or found[place + 1])
    return found[:-1]
