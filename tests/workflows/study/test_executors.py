"""Real processes: local workers, a Dask cluster on loopback, and what happens when they are killed.

The tests share one cluster and destroy it by degrees, so their order matters.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import distributed
import psutil
import pytest

import epbench as eb
from epbench.workflows.study import _pools
from tests.studies import UNTIMED, assert_same, jobs_in_this_process, wait_until

PLAN = """
methods = ["ep-ln", "importance", "mine.py:fit"]
iterations = 2500
burn_in = 100
draws = 3000
runs = 1
reports = 0
[data.own]
source = "own.csv"
formula = "low ~ smoke + scale(lwt)"
[simulation.g]
n = [30, 50]
p = 2
signal = 0.5
replicates = 4
[calibration.c]
n = 20
p = 2
prior = { sd = 0.7 }
replicates = 5
"""
# While $GATE exists, a worker that reaches the jobs with 30 rows says so and waits: that is "midway".
MINE = """
import os, pathlib, time
import numpy as np
import epbench as eb
from helper import WIDTH

def fit(model, seed):
    gate = pathlib.Path(os.environ.get("GATE", "no gate"))
    while len(model.y) == 30 and gate.exists():
        (gate.parent / f"waiting-{os.getpid()}").touch()
        time.sleep(0.02)
    fit = eb.fit(model, "laplace")
    return eb.Gaussian(fit.mean + 0.01 * np.random.normal() + 1e-12 * seed, WIDTH * fit.cov)
"""
JOBS = 14


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    eb.datasets.load("lbw").to_csv(folder / "own.csv", index=False)
    for name, text in {"plan.toml": PLAN, "mine.py": MINE, "helper.py": "WIDTH = 1.1"}.items():
        (folder / name).write_text(text)
    return folder / "plan.toml"


@pytest.fixture(scope="module")
def local(plan):
    study = eb.study(plan, workers=2)
    assert (len(study.jobs), study.summary["scored"].sum()) == (JOBS, 27)
    return study


def waiting(gate):
    return [int(path.name.partition("-")[2]) for path in gate.parent.glob("waiting-*")]


def is_gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


@contextmanager
def process(*arguments, cwd, **environment):
    command = [sys.executable, "-m", *map(str, arguments)]
    options = {
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.PIPE if "epbench" in command else subprocess.DEVNULL,
    }
    with subprocess.Popen(command, cwd=cwd, env=os.environ | environment, text=True, **options) as started:
        try:
            yield started
        finally:
            started.kill()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, started as the manual says, in a folder with none of the plan's files."""
    home = tmp_path_factory.mktemp("cluster")
    options = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    with ExitStack() as stack:
        scheduler = stack.enter_context(process("dask", "scheduler", "--port", 0, *options, cwd=home))
        for _ in range(2):
            worker = "dask", "worker", "--nthreads", 1, "--no-nanny", "--memory-limit", 0, *options
            stack.enter_context(process(*worker, cwd=home, GATE=str(home / "gate")))
        wait_until(lambda: (home / "scheduler.json").exists())
        client = distributed.Client(scheduler_file=str(home / "scheduler.json"), set_as_default=False)
        client.wait_for_workers(2, timeout=120)
        yield stack.enter_context(client), home / "gate", scheduler


def test_local_processes_give_what_one_process_gives(plan, local):
    with jobs_in_this_process():
        assert_same(eb.study(plan), local)


def test_a_dask_cluster_gives_the_same_results_with_no_shared_files(plan, local, cluster):
    client, _, _ = cluster
    hidden = plan.parent.with_name("hidden")

    def hide_the_files(*_):
        if plan.exists():
            plan.parent.rename(hidden)

    try:
        study = eb.study(plan, scheduler=client.scheduler.address, progress=hide_the_files)
    finally:
        hidden.rename(plan.parent)
    assert_same(study, local)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_workers_with_another_epbench_are_refused(cluster, monkeypatch):
    monkeypatch.setattr(_pools, "code_fingerprint", lambda: "another")
    with pytest.raises(eb.InputError, match="These workers have another epbench"):
        eb.study(UNTIMED | {"data": ["lbw"]}, scheduler=cluster[0])


@pytest.mark.slow
def test_a_dask_worker_killed_midway_changes_nothing(plan, local, cluster):
    (client, gate, _), killed_at = cluster, []

    def kill_one(text, done, total):
        if gate.exists() and waiting(gate):
            os.kill(waiting(gate)[0], signal.SIGKILL)
            gate.unlink()
            killed_at.append(done)

    gate.touch()
    assert_same(eb.study(plan, scheduler=client, progress=kill_one), local)
    assert 0 < killed_at[0] < JOBS
    assert len(client.nthreads()) == 1


@pytest.mark.slow
def test_a_lost_scheduler_is_a_clear_error_and_the_saved_jobs_resume_locally(plan, local, cluster, tmp_path):
    client, gate, scheduler = cluster
    for old in gate.parent.glob("waiting-*"):
        old.unlink()
    gate.touch()
    with (
        pytest.raises(eb.InputError, match="cluster stopped answering"),
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
    ):
        eb.study(
            plan,
            out=tmp_path,
            scheduler=client.scheduler.address,
            progress=lambda text, done, _: done and waiting(gate) and scheduler.kill(),
        )
    saved = len(os.listdir(tmp_path / "jobs"))
    with jobs_in_this_process() as ran:
        assert_same(eb.study(plan, out=tmp_path), local)
    assert 0 < len(ran) == JOBS - saved < JOBS


def test_no_scheduler_at_the_address(command, monkeypatch):
    monkeypatch.setattr(_pools, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:  # bound, so that the port is nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        status, _, errors = command("study", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (status, "Cannot reach a Dask scheduler" in errors) == (2, True)
    assert "Leave one out" in command("study", "--scheduler", "tcp://127.0.0.1:1", "--workers", 2)[2]


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["SIGKILL", "Ctrl-C"])
def test_a_killed_study_resumes_without_repeating_finished_work(plan, local, tmp_path, how):
    gate, jobs = tmp_path / "gate", tmp_path / "out/jobs"
    gate.touch()
    with process(
        "epbench", "study", plan, "-o", "out", "--workers", 1, cwd=tmp_path, GATE=str(gate)
    ) as study:
        wait_until(lambda: waiting(gate) and len(list(jobs.glob("*.json"))) == 5)
        workers = psutil.Process(study.pid).children(recursive=True)
        study.send_signal(how)
        errors = study.communicate(timeout=60)[1]
    wait_until(lambda: all(map(is_gone, workers)), 30)
    assert "0 of 14 jobs done, about" in errors
    if how == signal.SIGINT:
        assert (study.returncode, errors.splitlines()[-1]) == (
            130,
            "Interrupted. Run the same command to resume.",
        )
    before = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in jobs.iterdir()}
    with jobs_in_this_process() as ran:
        assert_same(eb.study(plan, out=tmp_path / "out"), local)
    assert len(ran) == JOBS - 5
    assert before == {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in before}


@pytest.mark.slow
def test_a_job_that_kills_its_worker_does_not_stop_the_rest(tmp_path):
    def crashes(model):
        once = Path(tmp_path, "once")
        if unlucky := len(model.y) == 12 and not once.exists():
            once.touch()
        if unlucky or len(model.y) == 11:
            os.kill(os.getpid(), signal.SIGKILL)
        return eb.Gaussian([0.0], [[1.0]])

    plan = UNTIMED | {
        "methods": [crashes],
        "simulation": {"g": {"n": [10, 11, 12, 13], "p": 1, "replicates": 1}},
    }
    with pytest.warns(eb.ConvergenceWarning, match="1 of 4 jobs"):
        study = eb.study(plan, workers=2)
    assert study.results.status.tolist() == ["ok", "failed", "ok", "ok"]
    assert "Its worker died" in study.problems.message[0]
    assert "QueueFeederThread" not in [thread.name for thread in threading.enumerate()]
