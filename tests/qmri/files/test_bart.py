import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import qmri
from qmri._files.arrays.companions import read_companion
from qmri._files.bart.cfl import cfl_variable
from qmri._files.formats import read_content
from qmri._files.output.write import save_cfl_maps
from qmri._files.reader import Hints
from tests.support.array_files import damaged, noise, write_cfl

SEQUENCE = {"model": "bssfp", "flip_angle_deg": 30.0, "tr_ms": 12.0}
needs_bart = pytest.mark.skipif(shutil.which("bart") is None, reason="BART is not installed")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def bart(*commands):
    for command in commands:
        output = subprocess.check_output(["bart", *command.split()], text=True)
    return output


def write(stem, array, *dimensions):
    """With each axis of `array` in one of BART's `dimensions`."""
    padded = array.reshape(array.shape + (1,) * (16 - array.ndim))
    return write_cfl(Path(stem), np.moveaxis(padded, range(array.ndim), dimensions))


@needs_bart
@pytest.mark.parametrize("shape", [(6, 8), (7, 9), (10, 5)])
def test_barts_fft_is_ours(shape):
    images = noise(3, 4, 2, *shape)
    write("images", images, 2, 5, 3, 1, 0)
    bart("fft -u 7 images kspace")
    scan = qmri.load_scan("kspace", **SEQUENCE)
    plane = (-2, -1)
    ours = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, plane), norm="ortho"), plane)
    np.testing.assert_allclose([scan.slice(z).kspace for z in range(3)], ours, atol=1e-5)


@needs_bart
@pytest.mark.parametrize("size", [32, 34])
def test_barts_radial_samples_are_ours_up_to_a_constant(size):
    # On an odd size, the nufft of BART 0.8 adds a ramp of phase that its own fft does not have.
    bart(
        f"phantom -x {size} -s 2 still",
        "repmat 10 3 still images",
        "traj -r -G -x 30 -y 4 -t 3 points",
        "nufft points images kspace",
    )
    scan = qmri.load_scan("kspace.cfl", trajectory="points", coil_maps="still", **SEQUENCE)
    assert scan.kspace.shape == (3, 2, 120) and "dimension 10" in scan.warnings[0]
    ky, kx = np.exp(
        -2j * np.pi * np.multiply.outer(scan.trajectory.T, np.arange(size) - size // 2) / size
    )
    ours = np.einsum("cyx,sty,stx->tcs", scan.coil_maps, ky, kx, optimize=True) / size
    factor = np.vdot(ours, scan.kspace) / np.vdot(ours, ours)
    assert abs(factor) == pytest.approx(1, abs=0.02)
    assert np.linalg.norm(scan.kspace - factor * ours) < 5e-3 * np.linalg.norm(ours)


@needs_bart
@pytest.mark.parametrize("shape", [(6, 7), (3, 6, 7)])
def test_bart_reads_the_maps(shape):
    t1_ms = np.arange(np.prod(shape), dtype=float).reshape(shape)
    fields = {"rho": noise(*shape), "parameters": {"t1_ms": t1_ms}, "mask": t1_ms > 4}
    save_cfl_maps(qmri.Maps(**fields, converged=True, stop_reason=""), "out")
    assert sorted(each.name for each in Path("out").iterdir()) == [
        f"{name}.{suffix}" for name in ("mask", "rho", "t1_ms") for suffix in ("cfl", "hdr")
    ]
    last = len(t1_ms.reshape(-1, 6, 7)) - 1
    shown = bart(f"slice 0 5 1 2 13 {last} out/t1_ms voxel", "show voxel")
    assert complex(shown.strip().replace("i", "j")) == t1_ms.reshape(-1, 6, 7)[last, 2, 5]


def test_slices_with_their_companions():
    kspace, mask, b1 = noise(3, 5, 2, 6, 7), noise(5, 6, 7).real > 0, np.abs(noise(3, 6, 7))
    scan = qmri.load_scan(
        write("kspace", kspace, 13, 5, 3, 1, 0),
        sampling_mask=write("pattern", mask, 5, 1, 0),
        b1=write("b1", b1, 13, 1, 0),
        noise_samples=write("noise", noise(2, 40), 3, 0),
        **SEQUENCE,
    )
    last = scan.slice(2)
    for found, expected in [(last.kspace, kspace[2]), (last.mask, mask), (last.b1, b1[2])]:
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(last.noise_samples, noise(2, 40))


def test_a_trajectory_with_kz_keeps_it_first():
    points = noise(5, 4, 9, 3).real
    found = read_companion("trajectory", write("points", points[..., ::-1], 5, 2, 1, 0))
    np.testing.assert_array_equal(found, points.reshape(5, 36, 3))


def test_axes_name_other_dimensions_and_images():
    path = write("a", noise(5, 6, 7), 6, 1, 0)
    with pytest.raises(qmri.InputError, match=r"dimension 6.*--axes"):
        qmri.load_scan(path, **SEQUENCE)
    scan = qmri.load_scan(path, axes="x,y,frames", **SEQUENCE)
    np.testing.assert_array_equal(scan.images, noise(5, 6, 7))


@pytest.mark.parametrize(
    ("sides", "cause"),
    [
        ("7 6 1 1 1 9", "cut off"),
        ("7 6", "do not belong together"),
        ("1 7 6 5", "--trajectory"),
        ("7 3 1 1 1 2 1 1 1 1 5", "beside dimension 5"),
        ("99999999 99999999", "the limit"),
        ("7 -6 5", "no BART header"),
    ],
)
def test_a_wrong_header_is_refused(sides, cause):
    write_cfl(Path("a"), noise(7, 6, 5))
    Path("a.hdr").write_text(f"# Dimensions\n{sides}\n")
    with pytest.raises(qmri.InputError, match=cause):
        qmri.load_scan("a.cfl", **SEQUENCE)


def test_two_sets_of_coil_maps_are_refused():
    with pytest.raises(qmri.InputError, match="ecalib -m1"):
        read_companion("coil_maps", write_cfl(Path("a"), noise(7, 6, 1, 3, 2)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_header_from_another_editor(encoding):
    path = write_cfl(Path("a"), noise(7, 6))
    Path("a.hdr").write_bytes("# Dimensions\r\n7\t6 1 \r\n# Command\r\nfft 3\r\n".encode(encoding))
    np.testing.assert_array_equal(cfl_variable(path).load(), noise(7, 6))


def test_any_header_gives_content_or_our_error():
    path = write("a", noise(3, 2, 4), 13, 1, 0)

    @given(damaged(Path("a.hdr").read_bytes()))
    def check(content):
        Path("a.hdr").write_bytes(content)
        with suppress(qmri.InputError):
            assert np.asarray(read_content(path, Hints()).keys["kspace"]).size == 24

    check()
