"""Plain readouts that sample kz."""

import numpy as np
import pytest

import qmri
from tests.support.solid import IMAGES, SHAPE, assert_holds, ball, patterns, signal

pp = pytest.importorskip("pypulseq")

from tests.support.pulseq import hard_pulse, write  # noqa: E402

# (z, y, x)
FOV_M = np.array([0.1, 0.12, 0.2])


def lobes(areas, kind, **timing):
    pairs = zip("zyx", areas, strict=True)
    return [pp.make_trapezoid(axis, **{kind: a}, **timing) for axis, a in pairs if abs(a) > 1e-9]


def readout(points):
    """The blocks that read 8 evenly spaced points, and leave no gradient area."""
    step = (points[1] - points[0]) / FOV_M
    start = points[0] / FOV_M - step
    wind, rewind = (lobes(area, "area", duration=1e-3) for area in (start, -start - 9 * step))
    read = lobes(8 * step, "flat_area", flat_time=8e-4, rise_time=1e-4)
    return [wind, [*read, pp.make_adc(8, duration=8e-4, delay=1e-4)], rewind]


def reader(folder, readouts, slab_m=None):
    """Two echoes read the same points after each pulse. The object lies in the slab."""
    excite = [[hard_pulse(15, "excitation")]]
    if slab_m is not None:
        rf, select, back = pp.make_sinc_pulse(
            0.3, duration=1e-3, slice_thickness=0.09, return_gz=True, use="excitation"
        )
        rf.freq_offset = select.amplitude * slab_m
        rf.phase_offset = -np.pi * rf.freq_offset * 1e-3
        excite = [[rf, select], [back]]
    spoiler = [pp.make_trapezoid("x", area=160, duration=2e-3)]
    blocks = [block for each in readouts for block in (*excite, *2 * readout(each), spoiler)]
    data = [
        signal(images, each) * np.exp(-2j * np.pi * each[:, 0] * (slab_m or 0) / FOV_M[0])
        for each in readouts
        for images in IMAGES
    ]
    np.save(folder / "raw.npy", data)
    sequence = write(folder / "a.seq", blocks, fov_m=FOV_M[::-1])
    return lambda **settings: qmri.load_scan(folder / "raw.npy", sequence=sequence, **settings)


def rows(pattern):
    return [np.array([(z - 2, y - 3, x) for x in range(-4, 4)]) for z, y in np.argwhere(pattern)]


def test_partitions_are_centred_on_their_slab_and_have_no_profile(tmp_path):
    read = reader(tmp_path, rows(patterns()["caipi"][0]), slab_m=0.03)
    scan = read()
    assert_holds(scan, 8 * 24)
    assert np.allclose(scan.affine @ (0, 0, 0, 1), (-100, -60, -20, 1), atol=1e-2)
    assert np.allclose(np.diag(scan.affine), (25, 20, 25, 1))
    first = read(model="events").signal_model.signal(np.array([900.0]), np.array([1e6]))[0, 0]
    assert abs(first) == pytest.approx(np.sin(0.3), rel=1e-3)


def test_all_partitions_become_slices(tmp_path):
    scan = reader(tmp_path, rows(np.ones(SHAPE[:2])))()
    kspace = np.fft.ifftshift(np.asarray(scan.kspace), (-2, -1))
    images = np.fft.fftshift(np.fft.ifft2(kspace, norm="ortho"), (-2, -1))
    assert np.allclose(np.moveaxis(images, 0, 2), IMAGES, atol=2e-3)


def test_spokes_in_a_ball(tmp_path):
    spokes = ball(4)[0]
    assert_holds(reader(tmp_path, spokes)(), 64)


def test_a_stack_of_stars_with_a_skipped_partition(tmp_path):
    spokes = ball(4)[0, 1:]
    spokes[..., 0] = np.array([[-2], [0], [1]])
    assert_holds(reader(tmp_path, spokes)(), 48)
