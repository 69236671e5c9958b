import pytest

import qmri
from qmri._cli import main
from tests.support.volumes import QUICK, head_volume


@pytest.fixture(scope="package")
def volume():
    return head_volume([None, 0, 0.4, 1, 0.7], frames=30, rate=4)


@pytest.fixture(scope="package")
def unbroken(volume):
    return qmri.reconstruct(volume, **QUICK)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())
