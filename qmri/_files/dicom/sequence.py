"""What the images of a scan say of its sequence, taken together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qmri._files.dicom.header import Image
from qmri._files.image_series.timing import timed_by_trigger
from qmri._files.model_choice import Tags


def tags_of(frames: Sequence[Image]) -> Tags:
    """The tags of the `frames` of one slice and one complex part."""
    series = len({image.series for image in frames})
    numbered = len({image.echo_number for image in frames}) > 1
    # In a series of its own, a long train is a fast spin echo that makes one image.
    in_trains = series < len(frames) and all(image.train_length > 1 for image in frames)
    return Tags(
        gradient_echo=all(image.gradient_echo for image in frames),
        spin_echo=all(image.spin_echo for image in frames),
        research=all(image.research for image in frames),
        shared_excitation=numbered or in_trains,
        one_series=series == 1,
        separate_series=series == len(frames),
        unspoiled=all(image.unspoiled for image in frames),
        slab=all(image.slab for image in frames),
    )


def with_prepulse_delays(images: list[Image]) -> list[Image]:
    """The images, with the delay after Philips' inversion prepulse as TI if that is what varies."""
    delayed = {image for image in images if image.prepulse_ms and not image.times.ti_ms}
    if len({image.prepulse_ms for image in delayed}) < 2:
        return images
    return [
        replace(each, times=each.times._replace(ti_ms=each.prepulse_ms))
        if each in delayed
        else each
        for each in images
    ]


def with_trigger_times(
    images: list[Image], overrides: Mapping[str, Any]
) -> tuple[list[Image], list[str]]:
    """The images, with the trigger time as TI where it stands for that; and a warning if so."""
    times, warnings = timed_by_trigger(
        [image.times for image in images],
        [image.trigger_ms for image in images],
        all(image.inverted for image in images),
        overrides,
    )
    return [replace(image, times=each) for image, each in zip(images, times, strict=True)], warnings
