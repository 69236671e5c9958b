"""Which of a file's readouts belongs to which ADC event of the sequence."""

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.pulseq.analysis import Pulseq
from qmri._files.pulseq.timeline import Adc
from qmri._files.reader import Content, Played, Readouts
from qmri._keys import NOISE_SAMPLES_PER_COIL


def played(sequence: Pulseq) -> Played:
    return Played(
        counts=tuple(sorted({len(adcs) for adcs in _recordings(sequence)})),
        samples=max(echo.adc.samples for echo in sequence.echoes),
        encoded=any(echo.adc.path.any() for echo in sequence.echoes),
    )


def match(sequence: Pulseq, readouts: Readouts) -> tuple[dict[Adc, NDArray], Content]:
    """The `(coils, samples)` of each ADC event that was recorded, and the keys of the noise."""
    adcs = next((each for each in _recordings(sequence) if len(each) == len(readouts.data)), None)
    if adcs is None:
        total, frames = len(sequence.timeline.adcs), len(sequence.echoes)
        fewer = f", or {frames:,} without noise scans and navigators" * (frames < total)
        raise InputError(
            f"there are {len(readouts.data):,} readouts, but {sequence.name} plays {total:,}{fewer}"
        )
    data = dict(zip(adcs, readouts.data, strict=True))
    # An array pads its readouts to one length.
    widths = {values.shape[1] for values in data.values()}
    longest = {max(adc.samples for adc in adcs), played(sequence).samples}
    padded = len(widths) == 1 and widths <= longest
    for echo in sequence.echoes:
        if (found := data[echo.adc].shape[1]) != echo.adc.samples and not padded:
            raise InputError(
                f"readout {adcs.index(echo.adc)} has {found:,} samples, but {sequence.name} takes "
                f"{echo.adc.samples:,} there; expected (readouts, coils, samples) as recorded"
            )
    data = {adc: values[:, : adc.samples] for adc, values in data.items()}
    coils = sorted({len(data[echo.adc]) for echo in sequence.echoes})
    if len(coils) > 1:
        raise InputError(f"the readouts have {coils[0]} to {coils[-1]} coils; expected the same")
    content = Content(
        dict(readouts.content.keys), readouts.content.notes, readouts.content.warnings
    )
    scans = [(data[adc], adc.event.dwell) for adc in _noise(sequence) if adc in data]
    # Noise scans that the file marks, and gives no dwell time, may be the sequence's own.
    unrecorded = next((adc.event.dwell for adc in _noise(sequence) if adc not in data), 0)
    scans += [(values, dwell or unrecorded) for values, dwell in readouts.noise]
    _add_noise(content, scans, coils[0], sequence.echoes[0].adc.event.dwell)
    return data, content


def _noise(sequence: Pulseq) -> list[Adc]:
    """The noise scans: ADC events labelled so, or unlabelled and before any excitation."""
    images = {echo.adc for echo in sequence.echoes}
    return [a for a in sequence.timeline.adcs if a.label in ("NOISE", "") and a not in images]


def _recordings(sequence: Pulseq) -> list[list[Adc]]:
    """The ADC events that a file may hold: all, or all but the noise scans or navigators."""
    images, noise = {echo.adc for echo in sequence.echoes}, set(_noise(sequence))
    adcs = sequence.timeline.adcs
    recorded = [adc for adc in adcs if adc.label != "OFF"]
    return [
        adcs,
        recorded,
        [adc for adc in recorded if adc not in noise],
        [adc for adc in recorded if adc in noise or adc in images],
        [adc for adc in recorded if adc in images],
    ]


def _add_noise(
    content: Content, scans: list[tuple[NDArray, float]], coils: int, dwell: float
) -> None:
    # The variance of a sample is inversely proportional to its dwell time.
    parts = [each * np.sqrt(own / dwell or 1) for each, own in scans if len(each) == coils]
    if not parts or "noise_samples" in content.keys:
        return
    samples = np.concatenate(parts, axis=1, dtype=np.complex64)
    if samples.shape[1] < NOISE_SAMPLES_PER_COIL * coils or not samples.any():
        content.notes.append("The noise scans were dropped: they are too short, or all zero.")
        return
    content.keys["noise_samples"] = samples
    if not all(own for _, own in scans):
        content.warnings.append("The noise scans give no dwell time, so the data's is taken.")
    content.notes.append(f"{samples.shape[1]:,} noise samples a coil are used for prewhitening.")
