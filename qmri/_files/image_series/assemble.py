"""What NIfTI and DICOM share: from images with times and complex parts to a scan's keys."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._files.image_series.complex_parts import Reader, combine
from qmri._files.image_series.timing import Times, add_sequence
from qmri._files.model_choice import Tags
from qmri._files.reader import Content
from qmri._slices import Slices


@dataclass(frozen=True)
class Frames:
    """Some frames of one complex part. `read(slice)` gives `(frames, ny, nx)`."""

    part: str
    times: Sequence[Times]
    read: Callable[[int], NDArray]
    dtype: np.dtype


def assemble(
    path: Path,
    blocks: Sequence[Frames],
    shape: tuple[int, int, int],
    overrides: Mapping[str, Any],
    tags: Tags,
) -> Content:
    """The images and the sequence. `shape` is `(slices, ny, nx)`."""
    by_part = {each.part: [b for b in blocks if b.part == each.part] for each in blocks}
    times = _times(next(iter(by_part.values())))
    slices, ny, nx = shape
    counts = {"slices": slices, "frames": len(times), "rows": ny, "columns": nx}
    _limits.check_counts(str(path), counts)
    dtype = np.result_type(*{block.dtype for block in blocks})
    _limits.check_array(f"a slice of {path}", (len(by_part), len(times), ny, nx), dtype)

    content = Content({})
    model = add_sequence(content, path, times, tags, overrides)
    dephasing = tags.gradient_echo and model == "multi-echo"
    if dephasing:
        content.warnings.append("The echoes are gradient echoes, so the T2 map holds T2*.")
    readers = {part: _in_order(path, found, times) for part, found in by_part.items()}
    read, dtype = combine(content, path, readers, dtype, slices, drop_phase=dephasing)
    images = Slices((slices, len(times), ny, nx), dtype, lambda z: np.asarray(read(z), dtype, "C"))
    content.keys["images"] = images if slices > 1 else images[0]
    return content


def numbered(times: Sequence[Times]) -> list[tuple[Times, int]]:
    """The times, each with the number of equal ones before it, which tells repeats apart."""
    seen: Counter[Times] = Counter()
    labels = []
    for each in times:
        labels.append((each, seen[each]))
        seen[each] += 1
    return labels


def _times(blocks: Sequence[Frames]) -> list[Times]:
    return [times for block in blocks for times in block.times]


def _in_order(path: Path, blocks: Sequence[Frames], times: Sequence[Times]) -> Reader:
    places = {label: index for index, label in enumerate(numbered(_times(blocks)))}
    wanted = numbered(times)
    if odd := [each for each in wanted if each not in places] or list(places.keys() - wanted):
        raise InputError(
            f"{path}: the {len(places)} {blocks[0].part} frames do not pair with the {len(wanted)} "
            f"of the other part, as at {odd[0][0]}; add the missing images or leave one part out"
        )
    order = [places[label] for label in wanted]
    return lambda index: np.concatenate([block.read(index) for block in blocks])[order]
