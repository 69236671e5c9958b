"""A new prior, encoding or model is one class and one line that registers it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qmri
from qmri import _encodings
from qmri._encodings.cartesian import Cartesian
from qmri._models import MODELS
from qmri._models.base import T2, NamedModel
from qmri._priors import PRIORS


@pytest.fixture(scope="module")
def scan():
    return qmri.simulate(size=64, rate=16, noise_std=2)


@pytest.fixture(scope="module")
def plain(scan):
    return qmri.reconstruct(scan, method="lm")


@pytest.mark.parametrize(
    "options", [*({"prior": name} for name in PRIORS), {"dictionary_update": "fixed"}], ids=str
)
def test_every_prior_converges_with_weights_from_the_data_and_beats_none(scan, plain, options):
    maps = qmri.reconstruct(scan, **options)
    errors, worse = (each.errors(scan.truth, median=True) for each in (maps, plain))
    assert maps.converged and options.items() <= maps.settings.items()
    assert errors["t1_ms"] < 0.7 * worse["t1_ms"] and errors["t2_ms"] < 0.7 * worse["t2_ms"]


@pytest.mark.usefixtures("brief_warm_up")
def test_a_fixed_dictionary_is_the_same_for_every_scan_and_a_learned_one_is_not(scan):
    def atoms(**options):
        scans = scan, qmri.simulate(size=32, seed=1)
        return (qmri.reconstruct(s, iterations=1, **options).atoms.popitem()[1] for s in scans)

    assert_array_equal(*atoms(dictionary_update="fixed"))
    assert not np.allclose(*atoms(), atol=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"patch_size": 4}, "patch_size is an option of the dictionary prior, not of tv"),
        ({"preset": "paper16"}, "leave out the preset to use tv"),
    ],
)
def test_what_total_variation_would_pass_over_is_refused(scan, options, cause):
    with pytest.raises(qmri.InputError, match=cause):
        qmri.reconstruct(scan, prior="tv", **options)


@pytest.mark.usefixtures("brief_warm_up")
def test_a_registered_encoding_is_used(scan, monkeypatch):
    class Counted(Cartesian):
        def __init__(self, mask):
            super().__init__(mask)
            used.append(self)

    used = []
    monkeypatch.setattr(_encodings, "ENCODINGS", [Counted, *_encodings.ENCODINGS])
    qmri.reconstruct(scan, iterations=1)
    assert len(used) == 1


def test_a_registered_model_is_simulated_saved_read_and_fitted(monkeypatch, tmp_path):
    class GaussianDecay(NamedModel):
        parameters = (T2,)

        def __init__(self, te_ms):
            self.te_ms = te_ms

        @classmethod
        def example(cls, frames, t1_factor, t2_factor):
            return {"te_ms": np.linspace(5, 150, frames)}

        def signal(self, t2_ms):
            return np.exp(-((self.te_ms / t2_ms[:, None]) ** 2))

    monkeypatch.setitem(MODELS, "gaussian-decay", GaussianDecay)
    qmri.simulate(model="gaussian-decay", size=24, noise_std=0.1).save(tmp_path / "scan.npz")
    loaded = qmri.load_scan(tmp_path / "scan.npz")
    assert qmri.reconstruct(loaded).errors(loaded.truth, median=True)["t2_ms"] < 0.01
