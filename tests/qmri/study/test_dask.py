"""Real schedulers and worker processes, all on loopback."""

import os
import signal
import sys

import psutil
import pytest

import qmri
from qmri._study.cluster import dask_client
from qmri._threads import thread_count
from tests.support.volumes import QUICK, assert_same_maps


def listening():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes for each in process.net_connections()]
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def test_a_local_cluster_keeps_to_loopback_and_gives_the_same_maps(volume, unbroken, monkeypatch):
    monkeypatch.setenv("QMRI_THREADS", "5")
    before = listening()
    with dask_client(2, None) as client:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        assert client.scheduler.address.startswith("tls://")
        assert list(client.run(thread_count).values()) == [2, 2]
        pids = client.run(os.getpid)
        for pid in pids.values():
            os.kill(pid, signal.SIGINT)
        assert_same_maps(qmri.reconstruct(volume, client=client, **QUICK), unbroken)
        assert client.run(os.getpid) == pids
    assert listening() <= before


def test_the_command_joins_a_scheduler_and_outlives_a_killed_worker(volume, unbroken, command):
    from distributed import Client, LocalCluster, SchedulerPlugin

    class Killer(SchedulerPlugin):
        """Kills the worker that takes the fourth task."""

        def __init__(self):
            self.started, self.killed = [], None

        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing" and str(key).startswith("qmri"):
                self.started.append(key)
                if len(self.started) == 4:
                    self.killed = pids[cluster.scheduler.tasks[key].processing_on.address]
                    os.kill(self.killed, signal.SIGKILL)

    volume.save("volume.npz")
    volume.slice(3).save("slice.npz")
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, **local
    ) as cluster:
        with Client(cluster) as client:
            pids = client.run(os.getpid)
        cluster.scheduler.add_plugin(killer := Killer())
        flags = f"--scheduler {cluster.scheduler_address} --iterations 6 --no-report"
        status, _, err = command(f"recon volume.npz slice.npz --out out {flags}")
    assert status == 0, err
    assert killer.killed and len(killer.started) > len(set(killer.started))
    assert_same_maps(qmri.load_maps("out/volume"), unbroken)
    assert_same_maps(qmri.load_maps("out/slice"), qmri.reconstruct(volume.slice(3), **QUICK))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--workers 0", "at least 1"),
        ("--workers 2 --scheduler x", "not allowed with"),
        ("--scheduler nonsense://", "cannot join the scheduler"),
    ],
)
def test_bad_flags_are_named(volume, command, flags, cause):
    volume.save("scan.npz")
    status, _, err = command(f"recon scan.npz --out out {flags}")
    assert status == 2 and cause in err


def test_without_dask_the_error_gives_the_command(volume, command, monkeypatch):
    volume.save("scan.npz")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in command("recon scan.npz --out out --workers 2")[2]
