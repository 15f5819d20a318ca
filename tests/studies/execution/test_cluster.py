"""Studies on a real Dask scheduler with two workers, all on loopback and in a folder of their own."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import distributed
import pytest
from helpers import command, model

import mottle
from mottle.studies.execution import cluster as dask_executor

NOISY = """
equations = "du/dt = D*laplace(u) + u*(K - u) + 0.1*u*noise()"
parameters = { D = 0.1, K = { file = "low.csv", column = "K" } }
space = { network = "edges.csv" }
initial = { u = 0.5 }
run = { until = 2, dt = 0.01 }
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as running:

        def dask(*arguments):
            line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--scheduler-file", "found.json"]
            line += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = running.enter_context(subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL))
            running.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        workers = [dask("worker", "--no-nanny", "--nthreads", "2", "--local-directory", folder) for _ in range(2)]
        found = folder / "found.json"
        client = running.enter_context(distributed.Client(scheduler_file=found, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=json.loads(found.read_text())["address"], client=client, workers=workers)


def test_the_rows_equal_the_local_ones_though_the_workers_cannot_see_the_files(cluster, scratch, capsys):
    Path("edges.csv").write_text("from,to\na,b\nb,c\n")
    for name, level in (("low", 1), ("high", 3)):
        Path(f"{name}.csv").write_text(f"node,K\na,{level}\nb,2\nc,1\n")
    Path("noisy.toml").write_text(NOISY)
    files = 'K={file="low.csv",column="K"},{file="high.csv",column="K"}'
    asked = ["sweep", "noisy.toml", "--vary", files, "--vary", "D=0.1,1e3", "--vary", "run.seed=1:4:4", "--json"]
    local = command(capsys, *asked, "--threads", 1).json
    assert command(capsys, *asked, "--scheduler", cluster.address).json == local and local["failed"] == 8

    def ask(built):
        return built.given.folder is None and not Path("low.csv").exists()

    assert mottle.sweep("noisy.toml", {"D": [1]}, of=ask, scheduler=cluster.client).rows[0].answer.value is True


def test_searches_and_warnings_are_the_same_through_a_client(cluster):
    built = model("u[t+1] = p", parameters={"p": 1}, measures={"m": "log(u)"}, run={"until": 1})
    asked = {"vary": {"p": (1, 3)}, "when": "measures.m > 1", "tolerance": 0.01}
    assert mottle.threshold(built, scheduler=cluster.client, **asked) == mottle.threshold(built, threads=1, **asked)
    with pytest.warns(mottle.ModelWarning, match="and 49 other points"):
        rows = mottle.sweep(built, {"p": [-1, 1] * 50}, scheduler=cluster.client).rows
    assert [len(row.warnings) for row in rows] == [1, 0] * 50 and cluster.client.status == "running"


def test_a_worker_with_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(dask_executor, "__version__", "0.0")
    with pytest.raises(mottle.ModelError, match="Install the same"):
        mottle.sweep("lorenz", {"rho": [1]}, scheduler=cluster.client)


def test_a_worker_killed_midway_changes_no_row(cluster, tmp_path):
    victim, began = cluster.workers[0], tmp_path / "began"

    def ask(built, victim, began):
        if os.getpid() == victim:
            Path(began).touch()
            os.kill(victim, 9)
        while not Path(began).exists():  # so that the other worker cannot do it all first
            time.sleep(0.01)
        return mottle.run(built)

    asked = {"vary": {"beta": "1:3:40"}, "of": ask, "began": str(began)}
    rows = mottle.sweep("school-flu", scheduler=cluster.client, victim=victim.pid, **asked).rows
    assert victim.wait(60) != 0
    assert rows == mottle.sweep("school-flu", threads=1, victim=None, **asked).rows and all(row.answer for row in rows)


def test_a_missing_scheduler_or_extra_is_explained(capsys, monkeypatch):
    monkeypatch.setattr(dask_executor, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        asked = ["sweep", "lorenz", "--vary", "rho=1,2", "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}"]
        silent = command(capsys, *asked)
        monkeypatch.setitem(sys.modules, "distributed", None)
        bare = command(capsys, *asked)
    assert silent.code == bare.code == 2 and "no Dask scheduler answers" in silent.err
    assert 'pip install ".[cluster]"' in bare.err
