"""Noise scans, scaled to the noise of the image data."""

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd.layout import Layout
from qmri._files.ismrmrd.readouts import check_sizes, kept_samples
from qmri._files.reader import Content
from qmri._keys import NOISE_SAMPLES_PER_COIL


def add_noise(scans: NDArray, layout: Layout, gain: float, content: Content) -> None:
    """Add `noise_samples` from the noise `scans`, scaled by the image data's noise `gain`."""
    usable = (scans["active_channels"] == layout.coils) & (scans["kept"] > 0)
    if others := np.count_nonzero(~usable):
        content.notes.append(f"{others:,} noise scans were dropped: empty, or of other coils.")
    if not len(scans := scans[usable]):
        return
    check_sizes(scans)
    count, least = scans["kept"].sum(), NOISE_SAMPLES_PER_COIL * layout.coils
    if count < least:
        content.notes.append(
            f"The noise scans were dropped: {layout.coils} coils need {least} samples, and they "
            f"have {count}."
        )
        return
    # The variance of a sample is inversely proportional to its dwell time.
    ratios = scans["sample_time_us"] / np.median(layout.table["sample_time_us"])
    known = np.isfinite(ratios) & (ratios > 0)
    factors = gain * np.sqrt(np.where(known, ratios, 1))
    parts = [
        kept_samples(values, row) * factor
        for part, records in layout.container.records(scans["record"])
        for values, row, factor in zip(records["data"], scans[part], factors[part], strict=True)
    ]
    samples = np.concatenate(parts, axis=1, dtype=np.complex64)
    if not samples.any():
        content.notes.append("The noise scans were dropped: they are all zero.")
        return
    content.keys["noise_samples"] = samples
    note = f"{count:,} noise samples a coil are used for prewhitening"
    if not np.allclose(factors, 1):
        note += f", scaled by {factors.mean():.3g} to the data's bandwidth and averages"
    content.notes.append(f"{note}.")
    if not known.all() and (scans["sample_time_us"].any() or layout.table["sample_time_us"].any()):
        content.warnings.append(
            "The noise scans are taken to have the data's dwell time, as one of the two is not set."
        )
