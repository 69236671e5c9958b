"""The order in which a scan's frames were acquired."""

from collections import Counter
from collections.abc import Sequence

from qmri._files.dicom.header import Image


def in_order(images: Sequence[Image]) -> list[Image]:
    """The images of one slice. Those that nothing tells apart keep their order."""
    triggers = [image.trigger_ms or 0.0 for image in images]
    # Trigger times only jitter in a gated scan, but step through the heart's cycle in a cine.
    cine = max(triggers) > 2 * min(triggers)
    return sorted(
        images,
        key=lambda image: (
            image.series,
            image.counters,
            (image.trigger_ms or 0.0) * cine,
            image.numbers,
            image.trigger_ms or 0.0,
            [time or 0.0 for time in image.times],
        ),
    )


def doubt_about_order(frames: Sequence[Image]) -> str | None:
    """Why the order of one slice's and one part's frames is a guess, if it is."""
    places = Counter((i.series, i.counters, i.numbers, i.trigger_ms, i.times) for i in frames)
    if max(places.values()) > 1:
        return "No tag gives the order of the frames, so it is guessed from the files' names."
    numbers = [(image.series, image.numbers) for image in frames]
    if len({(i.series, i.counters) for i in frames}) == 1 and numbers != sorted(numbers):
        return "The frames are in the order of their trigger times, against their instance numbers."
    return None
