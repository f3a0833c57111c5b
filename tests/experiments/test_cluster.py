"""With real worker processes on loopback."""

import os
import signal
import threading
import time

import pytest

from experiments.runner import cluster
from experiments.runner.cluster import connect, run_on_cluster
from experiments.runner.jobs import execute
from tests.experiments.test_command_line import QUICK, plan

pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_killed_worker_loses_no_run_and_results_do_not_depend_on_the_place(tmp_path):
    work = plan(
        "regulator",
        *QUICK,
        "--set",
        "dim=1",
        "--time-steps",
        "2",
        "--rule",
        "endpoint",
        "--runs",
        "3",
        "--out",
        str(tmp_path),
    )
    kept, killed = {}, threading.Event()

    with connect(workers=1, scheduler=None) as owner, connect(None, owner.scheduler.address) as client:
        assert "127.0.0.1" in client.scheduler.address
        (worker,) = client.run(os.getpid).values()

        def kill_after_the_first_run():
            deadline = time.monotonic() + 300
            while not kept and time.monotonic() < deadline:
                kept.update({path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/end*/result.json")})
                time.sleep(0.02)
            os.kill(worker, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_after_the_first_run, daemon=True).start()
        run_on_cluster([work], client, quiet=True)
        assert killed.is_set()
        assert worker not in client.run(os.getpid).values()

    assert not work.missing
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert work.store.get(work.runs[2])["observed"] == execute(work.runs[2]).result["observed"]
    assert len(work.collect().runs) == 3


def test_a_cluster_without_workers_is_an_error_and_its_scheduler_never_meets_our_package(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.5)
    work = plan("regulator", *QUICK, "--out", str(tmp_path))
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as empty, Client(empty) as client:
        submitted, submit = [], client.submit
        monkeypatch.setattr(client, "submit", lambda *call, **more: submitted.append(call) or submit(*call, **more))
        with pytest.raises(ChildProcessError, match="no workers"):
            run_on_cluster([work], client, quiet=True)
    assert {(function.__module__, type(argument)) for function, argument in submitted} == {("_pickle", bytes)}
