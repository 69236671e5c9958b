"""ISMRMRD raw data in HDF5.

One pass lists the readouts. That list gives each a frame, a plane and a place in k-space, and the
samples of a plane are read when it is asked for.
"""

from pathlib import Path

from qmri._files.content import Content, Hints
from qmri._files.readers.mrd import readouts
from qmri._files.readers.mrd.cartesian import read_cartesian
from qmri._files.readers.mrd.container import naming, open_container
from qmri._files.readers.mrd.frames import find_frames
from qmri._files.readers.mrd.geometry import add_affine
from qmri._files.readers.mrd.header import parse_header
from qmri._files.readers.mrd.layout import Layout
from qmri._files.readers.mrd.noise import add_noise
from qmri._files.readers.mrd.non_cartesian import is_cartesian, read_non_cartesian
from qmri._files.readers.mrd.planes import find_planes
from qmri._files.readers.mrd.sequence import add_sequence


def read(path: Path, hints: Hints) -> Content:
    content, given = Content({}), hints.given
    with naming(path):
        container = open_container(path, hints.variable)
        everything = readouts.list_readouts(container)
        table = readouts.of_the_scan(everything, content)
        header = parse_header(container.xml, table["encoding_space_ref"][0], content)
        table = readouts.image_data(table, header, content)
        frames = find_frames(table, hints, content)
        layout = Layout(container, table, frames, find_planes(table, frames, header, content))
        arrange = read_cartesian if is_cartesian(table, header, given) else read_non_cartesian
        sampling = arrange(layout, header, given, content)
        content.keys |= sampling.keys
        if layout.planes.kz_encoded:
            content.keys["kz_encoded"] = True
        if "noise_samples" not in given:
            scans = everything[readouts.flagged(everything, readouts.NOISE)]
            add_noise(scans, layout, sampling.noise_gain, content)
        add_affine(layout, sampling, header, content)
        add_sequence(layout, header, given, content)
    return content
