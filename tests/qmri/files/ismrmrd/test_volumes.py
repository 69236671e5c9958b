"""ISMRMRD slices, kz partitions and geometry."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qmri
from qmri._errors import InputError
from qmri._slices import Slices
from tests.support.mrd import arms, fft, header, lines, random_complex, read, said, write

VOLUME = random_complex(4, 2, 2, 6, 8)
SEQUENCE = {"model": "multi-echo", "te_ms": [10, 20]}
SPOKES = np.linspace(-0.5, 0.5, 8)[:, None] * np.array([[[1, 0]], [[0.6, 0.8]]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


def slices_of(scan):
    with ThreadPoolExecutor(2) as pool:
        return np.array([each.kspace for each in pool.map(scan.slice, range(scan.slices))])


def stack(kspace, steps):
    return [row for z in steps for row in lines(kspace[z], partition=z, position=(0, 0, 30))]


@pytest.mark.parametrize("counted", [True, False])
def test_oblique_slices_are_ordered_and_placed_by_position(path, counted):
    axes = {"read_dir": (0, 0.6, 0.8), "phase_dir": (0, -0.8, 0.6), "slice_dir": (1, 0, 0)}
    rows = [
        row
        for number, z in enumerate([1, 3, 0, 2])
        for row in lines(VOLUME[z], slice=number * counted, position=(7 * z - 10, 20, 30), **axes)
    ]
    scan = qmri.load_scan(write(path, header(), rows), **SEQUENCE)
    assert isinstance(scan.kspace, Slices) and not scan.file_warnings
    assert_array_equal(slices_of(scan), VOLUME)
    assert_allclose(scan.affine @ (4, 3, 2, 1), (-4, -20, 30, 1), atol=1e-5)
    assert_allclose(scan.affine[:3, :3].T, [(0, -1.2, 1.6), (0, 2.4, 1.8), (-7, 0, 0)], atol=1e-5)


@pytest.mark.parametrize(("depths", "doubt"), [((0, 5, 20), "evenly"), ((0, 0, 0), "one plane")])
def test_slices_that_no_affine_describes(path, depths, doubt):
    rows = [r for z in range(3) for r in lines(VOLUME[z], slice=z, position=(0, 0, depths[z]))]
    assert said(read(write(path, header(), rows)).warnings, doubt)


def test_siemens_axes_are_reversed_about_the_centre(path):
    xml = header(system={"systemVendor": "SIEMENS"})
    affine = read(write(path, xml, lines(VOLUME[0], position=(1, 2, 3)))).keys["affine"]
    assert np.diag(affine).tolist() == [2, 3, 5, 1]
    assert_allclose(affine @ (4, 3, 0, 1), (-1, -2, 3, 1))


def test_a_slice_is_read_on_demand(path):
    rows = [row for z in range(2) for row in lines(VOLUME[z], slice=z, position=(0, 0, 5 * z))]
    kspace = read(write(path, header(), rows)).keys["kspace"]
    path.write_bytes(b"gone")
    with pytest.raises(InputError, match=path.name):
        kspace[1]


def test_slices_with_trajectories_of_their_own(path):
    kspace, points = VOLUME[:2, :, :, 0], [SPOKES, SPOKES[::-1]]
    rows = [
        r for z in range(2) for r in arms(kspace[z], points[z], slice=z, position=(0, 0, 5 * z))
    ]
    scan = qmri.load_scan(write(path, header((8, 8, 1), trajectory="radial"), rows), **SEQUENCE)
    assert_array_equal(slices_of(scan), kspace)
    assert_allclose(scan.slice(1).trajectory, 8 * points[1][..., ::-1], atol=1e-6)


def test_kz_partitions_become_slices(path):
    write(path, header((8, 6, 4), centre_partition=2), stack(fft(VOLUME, 0), [2, 0, 3, 1]))
    scan = qmri.load_scan(path, **SEQUENCE)
    assert_allclose(slices_of(scan), VOLUME, atol=1e-5)
    assert_allclose(scan.affine[2], (0, 0, 5, 20))


@pytest.mark.parametrize("counted", [True, False])
def test_a_stack_of_stars(path, counted):
    kspace, rows = VOLUME[:, :, :, 0], []
    for z, partition in enumerate(fft(kspace, 0)):
        points = np.dstack([SPOKES, np.full((2, 8), (z - 2) / 4)])
        rows += arms(partition, points, partition=z * counted)
    scan = qmri.load_scan(write(path, header((8, 8, 4), trajectory="radial"), rows), **SEQUENCE)
    assert_allclose(slices_of(scan), kspace, atol=1e-5)
