import os
import subprocess
import sys
from collections import namedtuple
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import nestopt
from nestopt import load_result, parts, save_result
from tests.support.problems import SparseFit, run
from tests.support.resumable import states

# Iteration 3 of `states()`. Never write it again: every release must open these bytes.
VERSION_1 = Path(__file__).parent / "data" / "result_v1.npz"
Pair = namedtuple("Pair", "left right")


@dataclass(frozen=True)
class Code:
    atoms: np.ndarray
    extra: object = None


@pytest.fixture
def path(tmp_path):
    return tmp_path / "état.state"


def bits(results):
    return [(r.u.dtype, r.u.tobytes(), r.z.tobytes(), r.history, r.stop_reason) for r in results]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("cut", [0, 1, 2, 7])
def test_a_resumed_run_gives_the_unbroken_iterates(path, dtype, cut):
    whole = states(dtype)
    save_result(states(dtype, max_iterations=cut)[-1], path)
    assert bits(states(dtype, resume=load_result(path))) == bits(whole[cut + 1 :])
    assert bits(states(dtype, resume=whole[cut])) == bits(whole[cut + 1 :])


@pytest.mark.parametrize("lost", ["inner", "outer", "momentum"])
def test_that_run_depends_on_each_memory(lost):
    whole = states()
    memory = {key: part for key, part in whole[7]._memory.items() if key != lost}
    assert states(resume=replace(whole[7], _memory=memory))[-1].history != whole[-1].history


def test_another_process_continues_the_run(path):
    whole = states()
    save_result(whole[4], path)
    code = (
        "import sys, nestopt; from tests.support.resumable import states;"
        "nestopt.save_result(states(resume=nestopt.load_result(sys.argv[1]))[-1], sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, path], cwd=Path(__file__).parents[2], check=True)
    assert bits([load_result(path)]) == bits(whole[-1:])


def test_a_finished_run_is_returned_as_it_is():
    last = states()[-1]
    assert bits(states(resume=last)) == bits([last])


def test_version_1_opens_and_continues():
    saved = load_result(VERSION_1)
    assert (saved.iterations, saved.stop_reason) == (3, nestopt.StopReason.OUT_OF_ITERATIONS)
    np.testing.assert_allclose(states(resume=saved)[-1].u, states()[-1].u, atol=1e-6)


@pytest.mark.parametrize(
    "z",
    [
        None,
        (),
        np.array(2.0),
        [1, 2.5, np.inf, True, "é", 1j, np.float32(0.5), np.float64(0.1)],
        {"b": np.eye(2, dtype=np.complex64), 3: (np.zeros(0), [np.array([True])]), (1, 2): {}},
        {"code": [Code(np.arange(3), Pair(np.ones(2), Code(np.eye(2))))]},
    ],
)
def test_every_structure_of_z_comes_back(path, z):
    save_result(nestopt.Result(u=np.ones(2), z=z), path)
    assert repr(load_result(path, like=z).z) == repr(z)


@pytest.mark.parametrize("like", [None, Pair(1, 2)])
def test_a_class_needs_its_like(path, like):
    save_result(nestopt.Result(u=np.ones(2), z=Code(np.ones(2))), path)
    with pytest.raises(ValueError, match="pass one as `like`"):
        load_result(path, like=like)


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing(path, monkeypatch):
    old = load_result(VERSION_1)
    save_result(old, path)
    for z in (object(), np.array([None])):
        with pytest.raises(TypeError, match="without pickle"):
            save_result(replace(old, z=z), path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        save_result(old, path.parent / "missing" / "state.npz")

    def full(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        save_result(replace(old, u=old.u + 1), path)
    assert list(path.parent.iterdir()) == [path]
    assert bits([load_result(path)]) == bits([old])


def test_a_cut_or_flipped_file_is_refused_or_is_still_right(path):
    whole, good = VERSION_1.read_bytes(), bits([load_result(VERSION_1)])
    for at in range(0, len(whole), 41):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="cut off"):
            load_result(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :])
        try:
            assert bits([load_result(path)]) == good
        except ValueError as error:
            assert path.name in str(error)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2, "outline": 0}, "version 2, which needs a newer nestopt"),
        ({"format": "a scan", "format_version": 2}, "no saved result"),
        ({"u": np.array([None])}, "no saved result"),
        ({"outline": np.frombuffer(b"[]", np.uint8)}, "damaged"),
    ],
)
def test_newer_and_foreign_files_are_refused(tmp_path, changes, cause):
    with np.load(VERSION_1) as archive:
        np.savez(tmp_path / "other.npz", **dict(archive) | changes)
    with pytest.raises(ValueError, match=cause):
        load_result(tmp_path / "other.npz")


@pytest.mark.parametrize(
    ("other", "cause"),
    [({"seed": 1}, "another problem"), ({"shape": (5,)}, "shape"), ({"box": 0.01}, "box")],
)
def test_another_problems_run_is_refused(other, cause):
    with pytest.raises(ValueError, match=cause):
        run(SparseFit(**other), resume=run(SparseFit(), max_iterations=2))


def test_a_path_is_not_a_result():
    with pytest.raises(TypeError, match="load_result"):
        run(SparseFit(), resume="state.npz")


def test_a_run_of_the_ready_parts_resumes_with_its_blocks_and_step_lengths(path):
    problem = parts.FunctionProblem(
        f=parts.Residual(lambda u: u**3 - [8, 1, -1]),
        h=parts.Residual(lambda u, z: 3 * (u - z["sparse"] - z["level"])),
        regularizer={"sparse": parts.L1(0.1), "level": parts.Nonnegative()},
    )
    start = problem, np.ones(3), {"sparse": np.zeros(3), "level": np.ones(1)}, parts.PALM()
    save_result(nestopt.solve(*start, extrapolate=True, max_iterations=4), path)
    rest = nestopt.solve(*start, extrapolate=True, max_iterations=9, resume=load_result(path))
    assert rest.history == nestopt.solve(*start, extrapolate=True, max_iterations=9).history
