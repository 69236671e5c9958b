"""ISMRMRD raw data or images in HDF5.

One pass lists the readouts. That list gives each a frame, a plane and a place in k-space, and the
samples of a plane are read when it is asked for.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd import readouts
from qmri._files.ismrmrd.cartesian import read_cartesian
from qmri._files.ismrmrd.container import Records, naming, open_container
from qmri._files.ismrmrd.frames import find_frames
from qmri._files.ismrmrd.geometry import add_affine
from qmri._files.ismrmrd.header import Header, parse_header
from qmri._files.ismrmrd.image_file import open_images
from qmri._files.ismrmrd.images import add_images
from qmri._files.ismrmrd.layout import Layout
from qmri._files.ismrmrd.noise import add_noise
from qmri._files.ismrmrd.non_cartesian import is_cartesian, read_non_cartesian
from qmri._files.ismrmrd.planes import find_planes
from qmri._files.ismrmrd.sequence import add_sequence
from qmri._files.reader import Content, Hints


def read(path: Path, hints: Hints) -> Content:
    content = Content({})
    with naming(path):
        if images := open_images(path, hints.variable, content):
            add_images(images, hints, content)
            return content
        container = open_container(path, hints.variable)
        lay_out(
            container,
            readouts.list_readouts(container),
            lambda space: parse_header(container.xml, space, content),
            hints,
            content,
        )
    return content


def lay_out(
    container: Records,
    everything: NDArray,
    header_of_space: Callable[[int], Header],
    hints: Hints,
    content: Content,
) -> None:
    """Add the keys of the scan whose readouts the table `everything` lists."""
    overrides = hints.overrides
    table = readouts.of_the_scan(everything, content)
    header = header_of_space(table["encoding_space_ref"][0])
    table = readouts.image_data(table, header, content)
    if header.siemens:
        header = _with_measured_centre(header, table)
    frames = find_frames(table, hints, content)
    cartesian = is_cartesian(table, header, overrides)
    planes = find_planes(table, frames, header, overrides, content, cartesian=cartesian)
    layout = Layout(container, table, frames, planes)
    arrange = read_cartesian if cartesian and not planes.depth else read_non_cartesian
    sampling = arrange(layout, header, overrides, content)
    content.keys |= sampling.keys
    if layout.planes.kz_encoded:
        content.keys["kz_encoded"] = True
    if "noise_samples" not in overrides:
        scans = everything[readouts.flagged(everything, readouts.NOISE)]
        add_noise(scans, layout, sampling.noise_gain, content)
    add_affine(layout, sampling, header, content)
    add_sequence(layout, header, overrides, content)


def _with_measured_centre(header: Header, table: NDArray) -> Header:
    """The header, with the centre of k-space that the readouts record.

    A Siemens protocol does not tell which side partial Fourier leaves out.
    """
    line, partition = (
        0 if np.ptp(table[name]) else int(table[name][0])
        for name in (readouts.SIEMENS_CENTRE_LINE, readouts.SIEMENS_CENTRE_PARTITION)
    )
    return replace(
        header,
        centre_line=line or header.centre_line,
        centre_partition=partition or header.centre_partition,
    )
