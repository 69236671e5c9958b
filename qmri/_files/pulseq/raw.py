"""A scan from plain readouts and the sequence that played them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _events as events
from qmri import _limits
from qmri._errors import InputError
from qmri._files.pulseq import model, probes, sampling
from qmri._files.pulseq.analysis import Pulseq
from qmri._files.pulseq.echoes import MISSED
from qmri._files.pulseq.matching import match
from qmri._files.pulseq.train import find_train
from qmri._files.reader import Content, Readouts
from qmri._keys import checked_shape

# Frames of a row or two are mostly zeros on a grid. A larger plane than this becomes a trajectory.
_LARGEST_GRID = 2**26
# Points in k-space that are fewer samples apart than this are the same.
_SAME_SAMPLE = 0.02


def scan_of_readouts(sequence: Pulseq, readouts: Readouts, overrides: Mapping[str, Any]) -> Content:
    """The keys of a scan. Any format that holds readouts in the order played comes in here."""
    data, content = match(sequence, readouts)
    fov_m, echoes = _fov_m(sequence, content), sequence.slices[0].echoes
    points, depth = sampling.stacked(_points(sequence, fov_m))
    given = checked_shape(overrides["image_shape"]) if "image_shape" in overrides else None
    given = given and given[-len(fov_m) :]
    lines = sampling.Lines.of(points, given)
    shape = lines.shape if lines else sampling.enclosing(points, fov_m, depth)
    shape = (*shape[: -len(given)], *given) if given else shape
    sides = zip(("columns", "rows", "slices"), shape[::-1], strict=False)
    _limits.check_counts("the image", dict(sides))
    merged = lines is not None or sequence.encodes_z
    described, contrasts = _contrasts(sequence, overrides, merged=merged)
    frames = lines.frames(contrasts) if lines else sampling.in_order_of_appearance(contrasts)
    coils = len(data[echoes[0].adc])
    if lines and (frames.max() + 1) * math.prod(shape[-2:]) * coils > _LARGEST_GRID:
        lines = None
    firsts = np.unique(frames, return_index=True)[1]
    _keep_frames(described.keys, firsts, len(echoes))
    slices = []
    for part in sequence.slices:
        values = [data[echo.adc] for echo in part.echoes]
        if not {"events", "flip_angle_deg"} & described.keys.keys():
            # This model knows no phases, so the receiver must have followed the excitation.
            leads = np.deg2rad([e.phase_deg - e.excitation.rf.phase_deg for e in part.echoes])
            values = [each * turn for each, turn in zip(values, np.exp(1j * leads), strict=True)]
        if sequence.encodes_z and (height := part.excitation.position_m[2] / fov_m[0]):
            # The image is centred on the slab.
            shifts = (np.exp(2j * np.pi * height * each[:, 0]).astype("c8") for each in points)
            values = [each * shift for each, shift in zip(values, shifts, strict=True)]
        slices.append(
            lines.arrange(values, echoes, frames)
            if lines
            else sampling.on_trajectory(values, echoes, points, frames, shape)
        )
    content.keys |= slices[0] | described.keys
    if len(slices) > 1:
        content.keys["kspace"] = np.stack([each["kspace"] for each in slices])
        content.keys["mask"] = np.stack([slices[0]["mask"]] * len(slices))
    content.keys.setdefault("affine", _affine(sequence, fov_m, shape, content))
    content.notes += [
        f"The sequence puts {len(echoes):,} readouts into {len(firsts):,} frames of "
        f"{' x '.join(map(str, shape))}, on a {'grid' if lines else 'trajectory'}. Rows run along "
        "+y, and columns along +x.",
        *described.notes,
    ]
    if any(echo.adc.event.freq_offset or len(echo.adc.event.phase_modulation) for echo in echoes):
        content.warnings.append("The ADC's frequency offsets are taken to shift the field of view.")
    content.warnings += described.warnings
    return content


def _contrasts(
    sequence: Pulseq, overrides: Mapping[str, Any], *, merged: bool
) -> tuple[Content, NDArray]:
    """The model's keys for each readout of a slice, and a number for each readout's contrast."""
    name, apart = model.given_model(overrides), np.arange(len(sequence.slices[0].echoes))
    if (
        name in (None, "", "multi-echo")
        and (te_ms := model.steady_echo_times(sequence)) is not None
    ):
        content = model.as_multi_echo(np.unique(te_ms))
        content.keys["te_ms"] = te_ms
        return content, np.unique(te_ms, return_inverse=True)[1]
    if name in model.ONE_TIME:
        key, times_of = model.ONE_TIME[name]
        times = times_of(sequence)
        return Content({key: times}), np.unique(times, return_inverse=True)[1]
    if model.wants_train(overrides):
        train = find_train(sequence)
        content = model.as_train(sequence, train, overrides)
        # Repeats of the train are further readouts of its frames.
        return content, apart % len(content.keys["te_ms"])
    content = model.as_events(sequence)
    if name in (None, "events") and not merged:
        return content, apart
    contrasts = probes.first_alike(probes.signals(content.keys["events"]))
    return content if name in (None, "events") else Content({}), contrasts


def _keep_frames(keys: dict[str, Any], firsts: NDArray, readouts: int) -> None:
    """Cut the keys from each readout to the first one of each frame."""
    if "events" in keys:
        rows = np.flatnonzero(keys["events"][:, events.KIND] == events.READOUT)
        table = keys["events"][: rows[firsts[-1]] + 1]
        keys["events"] = np.delete(table, np.setdiff1d(rows[: firsts[-1]], rows[firsts]), axis=0)
    for key, values in keys.items():
        if np.shape(values) == (readouts,):
            keys[key] = values[firsts]


def _fov_m(sequence: Pulseq, content: Content) -> NDArray:
    """The field of view `([z,] y, x)`: the file's, or else a guess from the samples' spacing."""
    axes = 2 + sequence.encodes_z
    if sequence.fov_m is not None:
        return sequence.fov_m[:axes][::-1]
    step = np.linalg.norm(np.diff(sequence.echoes[0].k), axis=0).max(initial=0)
    if not step:
        raise InputError(f"{sequence.name} defines no FOV, and its first readout has no gradient")
    content.warnings.append(
        f"The field of view is taken as {1e3 / step:.4g} mm, from the distance between samples."
    )
    fov_m = np.full(axes, 1 / step)
    if sequence.encodes_z and max(np.ptp(echo.k[2]) for echo in sequence.echoes) < step / 2:
        kz = np.unique([echo.k[2, 0] for echo in sequence.echoes])
        fov_m[0] = 1 / np.diff(kz)[np.diff(kz) > _SAME_SAMPLE * step].min()
        content.warnings.append(
            f"Along z it is taken as {1e3 * fov_m[0]:.4g} mm, from the nearest two partitions."
        )
    return fov_m


def _points(sequence: Pulseq, fov_m: NDArray) -> list[NDArray]:
    """Each readout of a slice as `(samples, axes)`, in cycles per field of view."""
    if sequence.encodes_z and len(sequence.slices) > 1:
        raise InputError(f"{sequence.name} excites {len(sequence.slices)} slabs; expected one")
    found: list[list[NDArray]] = []
    for part in sequence.slices:
        paths = [echo.k for echo in part.echoes]
        across = max(np.abs(k[2]).max() for k in paths) * sequence.thickness_m
        if across > MISSED and not sequence.encodes_z:
            raise InputError(
                f"{sequence.name}: its readouts lie up to {across:.3g} cycles to one side of "
                "kz = 0, as for a stimulated echo; expected slices in the x-y plane, or a 3-D scan"
            )
        found.append([(k[: len(fov_m)][::-1] * fov_m[:, None]).T for k in paths])
        if not _same_points(found[0], found[-1]):
            raise InputError(
                f"{sequence.name}: its slices differ in their readouts; expected the same"
            )
    if min(max(np.abs(each[:, axis]).max() for each in found[0]) for axis in (-2, -1)) < 0.4:
        raise InputError(
            f"{sequence.name} does not encode both x and y, so it gives no image: give --trajectory"
        )
    return found[0]


def _same_points(first: Sequence[NDArray], other: Sequence[NDArray]) -> bool:
    return first is other or (
        [each.shape for each in first] == [each.shape for each in other]
        and all(np.abs(a - b).max() < _SAME_SAMPLE for a, b in zip(first, other, strict=True))
    )


def _affine(sequence: Pulseq, fov_m: NDArray, shape: sampling.Shape, content: Content) -> NDArray:
    """The affine in the sequence's own axes, since the file does not tell how the patient lay."""
    heights = np.array([part.excitation.position_m[2] for part in sequence.slices])
    gaps = np.diff(heights) if len(heights) > 1 else np.array([sequence.thickness_m])
    if np.ptp(gaps) > 0.05 * gaps.mean():
        content.warnings.append("The slices are not evenly spaced: the affine has their mean gap.")
    sizes = 1e3 * np.r_[(fov_m / shape)[::-1], gaps.mean()][:3]
    affine = np.diag([*sizes, 1.0])
    affine[:3, 3] = (0, 0, 1e3 * heights[0]) - sizes * (np.array((*shape[::-1], 1)[:3]) // 2)
    return affine
