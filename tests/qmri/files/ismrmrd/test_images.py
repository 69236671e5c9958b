"""ISMRMRD files of reconstructed images."""

import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmri
from qmri._errors import InputError
from tests.support import mrd
from tests.support.mrd import AXIAL, header, random_complex, read, said

IMAGES = random_complex(3, 6, 8)
PARTS = {1: np.abs(IMAGES), 2: np.angle(IMAGES), 3: IMAGES.real, 4: IMAGES.imag, 5: IMAGES}
XML = header(TI=[50, 400, 900], TR=[5000])


def image(values, kind=1, meta=None, **fields):
    fields = AXIAL | {"image_type": kind, "field_of_view": (16, 18, 5)} | fields
    one = ismrmrd.Image.from_array(np.ascontiguousarray(values), transpose=False, **fields)
    one.attribute_string = ismrmrd.Meta(meta or {}).serialize()
    return one


def write(path, xml, *series):
    with ismrmrd.Dataset(str(path / "images.h5")) as dataset:
        if xml:
            dataset.write_xml_header(xml)
        for number, images in enumerate(series):
            for each in images:
                dataset.append_image(f"image_{number}", each)
    return path / "images.h5"


@pytest.mark.parametrize("kinds", [(1,), (2, 1), (3, 4), (5,)])
def test_complex_parts_are_joined_and_computed_maps_skipped(tmp_path, kinds):
    series = [[image(PARTS[kind][t], kind, set=t) for t in (2, 0, 1)] for kind in kinds]
    computed = [image(PARTS[1][0], meta={"GADGETRON_DataRole": ["Image", "T1MAP"]})]
    scan = qmri.load_scan(write(tmp_path, XML, computed, *series))
    assert_allclose(scan.images, PARTS[1] if kinds == (1,) else IMAGES, atol=1e-6)
    assert (scan.model, scan.ti_ms.tolist()) == ("inversion-recovery", [50, 400, 900])
    assert np.diag(scan.affine).tolist() == [-2, -3, 5, 1] and not scan.file_warnings
    with pytest.raises(InputError, match="only computed maps"):
        read(tmp_path / "images.h5", variable="image_0")


def test_a_volume_with_no_header_has_its_times_in_the_attributes(tmp_path):
    volumes = np.stack([PARTS[1], 2 * PARTS[1]], axis=1)
    series = [image(volumes[t], meta={"EchoTime": 5.5 * (t + 1)}, contrast=t) for t in range(3)]
    keys = read(write(tmp_path, None, series)).keys
    assert_allclose(keys["images"][1], volumes[:, 1])
    assert keys["te_ms"].tolist() == [5.5, 11, 16.5]
    assert keys["affine"][2, 2:].tolist() == [2.5, -1.25]


def test_images_with_no_counter_are_ordered_by_their_index(tmp_path):
    path = write(tmp_path, XML, [image(PARTS[1][t], 0, image_index=t) for t in (2, 0, 1)])
    with pytest.raises(InputError, match=r"3 images are not one for each.*--frame-counter"):
        read(path)
    content = read(path, frame_counter="readout")
    assert_allclose(content.keys["images"], PARTS[1])
    assert said(content.warnings, "taken to be magnitudes")


@pytest.mark.parametrize("variable", [None, "dataset", "/dataset/"])
def test_readouts_beside_their_images_are_read_unless_the_images_are_named(tmp_path, variable):
    kspace = random_complex(3, 2, 6, 8)
    mrd.write(tmp_path / "images.h5", XML, mrd.lines(kspace))
    path = write(tmp_path, None, [image(PARTS[1][t], set=t) for t in range(3)])
    assert_allclose(read(path, variable=variable).keys["kspace"], kspace)
    assert_allclose(read(path, variable="dataset/image_0").keys["images"], PARTS[1])
