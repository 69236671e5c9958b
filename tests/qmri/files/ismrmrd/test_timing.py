"""The samples' times, from the dwell time or from a file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmri import Scan, load_scan
from qmri._files.ismrmrd import cartesian
from tests.support.mrd import header, random_complex, read, readout, said, write

SEQUENCE = {"model": "multi-echo", "te_ms": [5, 10]}


def lines(path, backwards, dwell_us=10):
    """Two frames of two lines, oversampled twofold."""
    readouts = [
        readout(
            random_complex(1, 16),
            flags=["REVERSE"] * backwards(t, y),
            line=y,
            contrast=t,
            sample_time_us=dwell_us,
        )
        for t in range(2)
        for y in (3, 4)
    ]
    return write(path / "lines.h5", header((16, 8, 1), (8, 8, 1)), readouts)


@pytest.mark.parametrize("as_points", [False, True])
def test_a_reversed_line_runs_back_in_time(tmp_path, monkeypatch, as_points):
    if as_points:
        monkeypatch.setattr(cartesian, "MOST_GRID_BYTES", 0)
    scan = load_scan(lines(tmp_path, lambda t, _: t), **SEQUENCE)
    forward = np.tile((np.arange(8) - 4) * 0.02, 1 + as_points)
    assert_allclose(scan.sample_times_ms, [forward, -forward])


@pytest.mark.parametrize(("mixed", "dwell_us"), [(1, 10), (0, 0)])
def test_times_that_are_unknown_or_differ_in_a_frame_are_left_out(tmp_path, mixed, dwell_us):
    path = lines(tmp_path, lambda _, y: mixed * y % 2, dwell_us)
    content = read(path, overrides={"b0_hz": 5})
    assert "sample_times_ms" not in content.keys
    assert said(content.warnings, "does not act during the readout")


@pytest.mark.parametrize(
    ("radii", "stated", "echo"),
    [
        ([-4, -3, -2, -1, 0, 1, 2, 3], 0, 4),
        ([0, 0, 1, 2, 3, 3.5, 3.8, 4], 4, 1),
        ([1, 0, 2, 4, 2, 0, 2, 4], 5, 5),
    ],
    ids=["spoke with no centre", "spiral with a false one", "rosette"],
)
def test_the_echo_is_where_a_readout_passes_the_centre(tmp_path, radii, stated, echo):
    fields = {"center_sample": stated, "discard_pre": 1, "sample_time_us": 4}
    readouts = [
        readout(random_complex(1, 8), np.outer(radii, along), line=arm, contrast=t, **fields)
        for t in range(2)
        for arm, along in enumerate([(1, 0), (0.6, 0.8)])
    ]
    path = write(tmp_path / "arms.h5", header((8, 8, 1), trajectory="other"), readouts)
    expected = np.tile((np.arange(1, 8) - echo) * 0.004, 2)
    assert_allclose(load_scan(path, **SEQUENCE).sample_times_ms, expected)


def test_a_file_may_give_each_frames_times(tmp_path):
    seconds = np.random.default_rng(0).normal(size=(2, 8))
    np.savez(tmp_path / "times.npz", seconds=seconds, other=[1, 2])
    given = f"{tmp_path}/times.npz:seconds*1000"
    scan = load_scan(lines(tmp_path, lambda *_: 0), **SEQUENCE, sample_times_ms=given)
    assert_allclose(scan.sample_times_ms, 1000 * seconds)


def test_times_are_split_with_the_partitions_of_a_stack():
    points = [(kz, 0, kx) for kx in (-4, 0, 3) for kz in (-1, 0)]
    data = {"kspace": random_complex(2, 1, 6), "trajectory": points, "image_shape": (8, 8)}
    scan = Scan(**data, **SEQUENCE, sample_times_ms=[-4, -4, 0, 0, 3, 3])
    assert_allclose(scan.slice(1).sample_times_ms, [[-4, 0, 3]] * 2)
