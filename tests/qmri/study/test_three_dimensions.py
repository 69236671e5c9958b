"""3-D scans, fitted as a whole or plane by plane."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import qmri
from qmri import InputError, Scan, _limits
from qmri._methods import warm_up
from qmri._options import DEFAULTS
from qmri._study import checkpoint, job
from qmri._study.parts import parts_of
from qmri._study.schedule import InProcess, run_jobs
from tests.support.volumes import assert_same_maps

SHAPE, TE_MS = (6, 8, 3), np.array([10, 20, 40, 80.0])
SEQUENCE = {"model": "multi-echo", "te_ms": TE_MS}
RHO = np.zeros(SHAPE)
RHO[1:4, 2:7, :2] = 1
T2_MS = np.broadcast_to([50.0, 90.0, 70.0], SHAPE)
NOISE = np.random.default_rng(2).normal(0, 0.01, (4, *SHAPE, 2)).view(complex)[..., 0]
IMAGES = RHO * np.exp(0.7j - TE_MS[:, None, None, None] / T2_MS) + NOISE


def centred(values, axes):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(values, axes), None, axes, "ortho"), axes)


def cartesian(columns=1, **keys):
    lines = np.random.default_rng(0).random((*SHAPE[:1], 4, SHAPE[1], 1)) < 0.9
    lines[2:5, :, 3:6] = True
    kspace = centred(IMAGES, (1, 2, 3)).swapaxes(0, 1)[:, :, None]
    mask = lines & np.broadcast_to(columns, SHAPE[2:]).astype(bool)
    return Scan(kspace=kspace, mask=mask, kz_encoded=True, noise_std=0.01, **keys, **SEQUENCE)


@pytest.fixture(scope="module", autouse=True)
def short_warm_up():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_COARSE", "_FINE"):
            patch.setattr(warm_up, name, getattr(warm_up, name)._replace(most_runs=2, iterations=1))
        yield


@pytest.fixture(scope="module")
def partial_echo():
    scan = cartesian(columns=[0, 1, 1])
    return scan, qmri.reconstruct(scan, iterations=2)


def test_a_plane_has_the_samples_and_the_companions_of_its_x():
    coil_maps, b0_hz = np.random.default_rng(1).random((2, 1, *SHAPE))
    parts = parts_of(cartesian(coil_maps=coil_maps, b0_hz=b0_hz[0], skip_frames=[2]))
    plane = parts.read(1, parts.bodies(RHO)[1])
    assert (parts.count, plane.shape) == (3, (6, 8))
    expected = centred(IMAGES[[0, 1, 3], ..., 1], (1, 2))[plane.mask]
    np.testing.assert_allclose(plane.samples[0], expected, atol=1e-12)
    assert np.array_equal(plane.coil_maps, coil_maps[..., 1])
    assert np.array_equal(plane.known["b0_hz"], b0_hz[0, ..., 1])
    assert np.array_equal(plane.body, RHO[..., 1])


def test_planes_are_put_back_along_x_and_are_not_called_slices(monkeypatch):
    monkeypatch.setattr(job, "profile_bias", lambda *_: {"t2_error": 0.5})
    maps = qmri.reconstruct(cartesian(), iterations=1, mask=RHO)
    assert np.array_equal(maps.mask, RHO) and "without_slice_profile" not in maps.settings
    assert maps.errors({"rho": RHO, "t2_ms": T2_MS}, median=True)["t2_ms"] < 0.05
    assert [run["stop_reason"] == "empty" for run in maps.settings["planes"]] == [0, 0, 1]
    assert maps.warnings and all(text.startswith("Plane") for text in maps.warnings)


def test_what_couples_the_planes_makes_one_fit(partial_echo):
    assert parts_of(cartesian(b0_hz=20, sample_times_ms=[-1, 0, 1])).shape == SHAPE
    maps = partial_echo[1]
    assert maps.t2_ms.shape == SHAPE and {atoms.ndim for atoms in maps.atoms.values()} == {5}


@pytest.mark.parametrize("stage", ["warm-up", "run"])
def test_a_killed_fit_resumes_to_the_same_maps(partial_echo, stage, tmp_path):
    def kill(*_):
        if any(tmp_path.glob(f"*/slice-0-{stage}.npz")):
            raise KeyboardInterrupt

    (scan, unbroken), calls = partial_echo, []
    keys = {"checkpoint": tmp_path, "iterations": 2}
    with pytest.raises(KeyboardInterrupt):
        qmri.reconstruct(scan, progress=kill, checkpoint_seconds=0, **keys)
    maps = qmri.reconstruct(scan, progress=lambda *step: calls.append(step), **keys)
    assert_same_maps(maps, unbroken)
    assert (len(calls) <= 3) == (stage == "run")


def test_a_batch_on_dask_gives_the_same_maps(partial_echo, command):
    from distributed import LocalCluster

    scan, unbroken = partial_echo
    for name in "ab":
        scan.save(f"{name}.npz")
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None, **local
    ) as cluster:
        flags = f"--scheduler {cluster.scheduler_address} --iterations 2 --no-report"
        status, _, err = command(f"recon a.npz b.npz --out out {flags}")
    assert status == 0, err
    for name in "ab":
        assert_same_maps(qmri.load_maps(f"out/{name}"), unbroken)


def huge(side):
    points = np.random.default_rng(0).uniform(-side / 2, side / 2, (50, 3))
    return Scan(kspace=np.ones((4, 50)), trajectory=points, image_shape=(side,) * 3, **SEQUENCE)


def test_a_fit_that_is_too_large_is_refused_before_the_survey(command, monkeypatch):
    monkeypatch.delattr(job, "survey")
    scan, cause = huge(2048), "2048 x 2048 x 2048 voxels and 200 samples needs about"
    with pytest.raises(InputError, match=cause):
        qmri.reconstruct(scan)
    scan.save("scan.npz")
    status, _, err = command("recon scan.npz --out out")
    assert status == 2 and cause in err and "TiB" in err


def test_only_as_many_workers_start_as_the_memory_holds(command, monkeypatch):
    def no_cluster(workers, _):
        raise InputError(f"{workers} to start")

    huge(128).save("scan.npz")
    each = parts_of(huge(128)).size().bytes_on_worker(DEFAULTS)
    monkeypatch.setattr(_limits, "free_memory", lambda: 2.5 * each)
    monkeypatch.setattr("qmri._study.cluster.dask_client", no_cluster)
    err = command("recon scan.npz --out out --workers 4")[2]
    assert "enough for 2 of the 4 workers" in err and "2 to start" in err


def test_tasks_run_side_by_side_only_while_their_memory_fits():
    class OneTask:
        def __init__(self, memory):
            self.memory, self.has_task, self.done = memory, True, False

        def next_task(self):
            if not self.has_task:
                return None
            self.has_task = False
            return job.Task(lambda _: self.memory, lambda _: setattr(self, "done", True))

    class Wide(InProcess):
        memory = 10

        def capacity(self):
            return 4

        def wait(self, handles):
            together.append([handle() for handle in handles])
            return super().wait(handles)

    together, jobs = [], map(OneTask, (4, 4, 12, 1))
    starts = {key: lambda each=each: each for key, each in enumerate(jobs)}
    assert len(list(run_jobs(starts, Wide()))) == 4
    assert together == [[4, 4], [4], [12], [1]]


def test_slow_writes_of_a_checkpoint_are_spaced_by_their_cost(tmp_path, monkeypatch):
    time = SimpleNamespace(now=0, writing=0, monotonic=lambda: time.now)

    def write(*_):
        time.now, time.writing = time.now + 30, time.writing + 30

    monkeypatch.setattr(checkpoint, "time", time)
    monkeypatch.setattr(checkpoint, "_write", write)
    monitor = checkpoint.Checkpoint(tmp_path, 10, True).monitor(0, None, None)
    while time.now < 10_000:
        time.now += 15
        monitor.offer_warm_up({})
    assert 0.03 < time.writing / time.now < 0.05


def test_a_stack_is_known_to_need_no_slice_profile(tmp_path):
    stack = Scan(kspace=np.ones((2, 4, 1, 5, 6)), kz_encoded=True, **SEQUENCE)
    stack.save(tmp_path / "scan.npz")
    assert np.load(tmp_path / "scan.npz")["format_version"] == 1
    assert replace(qmri.load_scan(tmp_path / "scan.npz"), noise_std=1).encoded_in_3d


def test_a_3d_train_of_spin_echoes_has_uniform_pulses():
    te_ms = 10.0 * np.arange(1, 5)
    scan = Scan(
        kspace=np.ones((2, 4, 1, 5, 6)), kz_encoded=True, model="spin-echo-train", te_ms=te_ms
    )
    signal = np.abs(scan.signal_model.signal(np.array([50.0]), np.ones(1))[0])
    np.testing.assert_allclose(signal, np.exp(-te_ms / 50), rtol=1e-5)
