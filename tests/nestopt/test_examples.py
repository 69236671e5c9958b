"""Each example reaches its known answer, and draws its picture."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[2]
GAUSS1 = ROOT.parent / "shared/data/nist-strd/Gauss1.dat"


def run(name, folder, *arguments):
    example = runpy.run_path(str(ROOT / "docs/examples" / f"{name}.py"))
    answer = example["main"](*arguments, folder / "picture.png")
    assert imread(folder / "picture.png").shape == imread(ROOT / f"docs/examples/{name}.png").shape
    return example, answer


def test_a_sparse_outlier_block_gives_the_huber_fit(tmp_path):
    _, (result, huber) = run("robust_regression", tmp_path)
    assert result.converged
    np.testing.assert_allclose(result.u, huber.x, rtol=1e-6)
    assert result.objective == pytest.approx(huber.cost, rel=1e-10)


@pytest.mark.skipif(not GAUSS1.exists(), reason="NIST's Gauss1.dat is absent")
def test_the_separable_fit_reaches_the_certified_values_from_both_starts(tmp_path):
    example, (results, certified) = run("separable_nist", tmp_path, GAUSS1)
    assert [result.converged for result in results] == [True, True]
    for result in results:
        np.testing.assert_allclose(example["parameters"](result), certified, rtol=1e-7)


def test_deblurring_finds_the_atoms_and_beats_a_ridge_penalty(tmp_path):
    _, (result, (ridge_error, error), cosines) = run("dictionary_deblurring", tmp_path)
    assert result.converged
    np.testing.assert_allclose(np.linalg.norm(result.z["D"], axis=0), 1)
    assert cosines.min() > 0.995
    assert error < min(0.08, 0.6 * ridge_error)
