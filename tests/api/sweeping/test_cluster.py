"""A real Dask scheduler and its workers, each a process of its own on loopback."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import epiecon
from epiecon.api.sweeping import engines
from epiecon.api.sweeping.run import Sweep

dask = pytest.importorskip("dask")
pytest.importorskip("distributed")  # A setting changed before its import would lose its defaults.


@pytest.fixture
def cluster(square, tmp_path, request):
    processes, file = {}, tmp_path / "scheduler.json"

    def start(role, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *arguments]
        process = subprocess.Popen(command, cwd=tmp_path)
        processes[process.pid] = process
        return process

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        square.wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(getattr(request, "param", 2)):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield SimpleNamespace(address=address, scheduler=scheduler, processes=processes)
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_sweep_ends_with_every_result_when_a_worker_is_killed(square, cluster, tmp_path):
    def run():
        over = {"x": range(4)}
        return epiecon.sweep(square.config, over, out=tmp_path / "out", scheduler=cluster.address)

    square.hold(0, 1, 2, 3)
    with ThreadPoolExecutor() as background:
        table = background.submit(run)
        square.wait_for(lambda: len(square.starts()) == 2)
        lost, survivor = square.starts()
        cluster.processes[lost.parent].kill()
        square.release()
    assert lost.parent != survivor.parent
    assert table.result()["results.y.value"].tolist() == [0, 1, 4, 9]
    assert [start.x for start in square.starts()] == sorted([0, 1, 2, 3, lost.x])
    assert run().equals(table.result())
    assert len(square.starts()) == 5


@pytest.mark.slow
def test_lost_scheduler_ends_the_sweep_and_keeps_what_is_finished(square, cluster, tmp_path):
    over, out = {"x": [1, 2]}, tmp_path / "out"
    square.hold(2)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.warns(UserWarning, match="1 of 2 points"),
        ThreadPoolExecutor() as background,
    ):
        table = background.submit(
            epiecon.sweep, square.config, over, out=out, scheduler=cluster.address
        )
        square.wait_for(lambda: list(out.glob("points/x=1-*")))
        cluster.scheduler.kill()
    assert table.result().status.tolist() == ["verified", "failed"]
    square.release()
    assert epiecon.sweep(square.config, over, out=out)["results.y.value"].tolist() == [1, 4]
    assert [start.x for start in square.starts()].count(1) == 1


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [1], indirect=True)
def test_worker_with_another_copy_or_version_gives_no_result(
    square, cluster, tmp_path, monkeypatch
):
    (shift := tmp_path / "shift.txt").write_text("1")
    job = Sweep(square.config, {"x": [2]}, {"shift": shift}, False, None, cluster.address)
    shift.write_text("100")  # what the worker finds at that path
    assert f"{shift} differs" in job.run(tmp_path / "out").problem[0]
    shift.write_text("1")
    with monkeypatch.context() as patch:
        patch.setattr(engines, "build", lambda: "0.0.1")
        assert "and the sweep has 0.0.1" in job.run(tmp_path / "out").problem[0]
    assert not square.starts()
    assert job.run(tmp_path / "out")["results.y.value"].tolist() == [5]


def test_scheduler_that_does_not_answer(square, cli):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        outcome = cli("sweep", square.config, "--over", "x=1", "--scheduler", address)
    assert outcome.status == 2
    assert f"Cannot reach a Dask scheduler at '{address}'" in outcome.stderr
