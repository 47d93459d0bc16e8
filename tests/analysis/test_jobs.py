import io
import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest

import survopt as so
from survopt.analysis.jobs import is_native, processes, run_jobs
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Fixed

PROBLEM = so.Problem(so.datasets.simulate(60, 12, seed=0).data, Gehan(), L1(0.05))
ANALYSES = [
    lambda **k: so.cross_validate(PROBLEM, 3, 2, seed=5, n_alphas=5, **k).fold_scores,
    lambda **k: so.out_of_fold(PROBLEM, 3, seed=5, tune={"n_alphas": 3, "folds": 2}, **k).risk,
    lambda **k: so.validate(PROBLEM, 4, seed=5, tune=False, **k).statistics,
    lambda **k: so.bootstrap_selection(PROBLEM, 4, seed=5, **k).coefs,
    lambda **k: so.noise_rule(PROBLEM, 3, 3, seed=5, n_alphas=9, **k).alphas,
]


@pytest.fixture
def start_up(monkeypatch):
    """Sets the seconds that starting workers is taken to cost."""

    def set_to(seconds):
        monkeypatch.setattr(processes, "start_up_time", lambda: seconds)
        monkeypatch.setattr(processes, "TIMING_INTERVAL", 1e-3)

    return set_to


@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_workers_do_not_change_the_result(analysis, start_up):
    alone = analysis(n_jobs=1)
    start_up(1e-9)
    assert np.array_equal(analysis(n_jobs=2.0), alone)
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend=backend, n_jobs=2):
            assert np.array_equal(analysis(), alone)


@pytest.mark.parametrize("threads", [False, True])
def test_the_users_backend_is_honoured(threads):
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend=backend):
            found = run_jobs(lambda _: os.getpid(), 1, 2, False, "", threads=threads)
        assert (found == [os.getpid()]) == (backend == "threading")


@pytest.mark.parametrize(
    ("loss", "columns", "on_threads"),
    [(Gehan(), 2000, False), (Gehan(), 10_000, True), (Cox(), 10_000, False)],
)
def test_a_loss_with_kinks_goes_to_threads_on_smaller_data(loss, columns, on_threads, monkeypatch):
    asked = []

    def watched(*arguments, threads, **options):
        asked.append(threads)
        return run_jobs(*arguments, threads=threads, **options)

    monkeypatch.setattr("survopt.analysis.tuning.search.run_jobs", watched)
    problem = so.Problem(so.datasets.simulate(60, columns, seed=0).data, loss, L1(1))
    so.cross_validate(problem, 2, seed=0, n_alphas=3, min_ratio=0.5, n_jobs=2)
    assert asked == [on_threads]


def test_short_jobs_start_no_worker(start_up):
    start_up(1e9)
    assert run_jobs(lambda _: os.getpid(), 50, 2, False, "") == [os.getpid()] * 50


@pytest.mark.parametrize(
    ("spent", "per_job", "left", "pays"),
    [(0.5, 0.5, 99, False), (2, 0.01, 99, False), (2, 2, 1, False), (2, 2, 5, True)],
)
def test_when_two_workers_pay(spent, per_job, left, pays, start_up):
    start_up(1.5)
    assert processes.workers_pay(spent, per_job, left, 2) == pays


def outlasting(marker, first=lambda: None, later=lambda job: None):
    """Work whose first job lasts until another has started."""

    def work(job):
        if job:
            marker.touch()
            later(job)
        else:
            for _ in range(6000):
                if marker.exists():
                    break
                time.sleep(0.01)
            first()
        return job, os.getpid()

    return work


def test_the_rest_go_to_workers_while_a_long_first_job_runs(start_up, tmp_path):
    start_up(0.05)
    calls = []
    found = run_jobs(outlasting(tmp_path / "a"), 4, 2, lambda done, _: calls.append(done), "")
    assert [(job, pid == os.getpid()) for job, pid in found] == [(k, k == 0) for k in range(4)]
    assert calls == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "fault",
    [{"first": lambda: 1 / 0, "later": lambda job: time.sleep(600)}, {"later": lambda job: 1 / 0}],
    ids=["here", "on a worker"],
)
def test_an_error_ends_the_run(fault, start_up, tmp_path):
    start_up(0.05)
    with pytest.raises(ZeroDivisionError):
        run_jobs(outlasting(tmp_path / "a", **fault), 4, 2, False, "")


ENDLESS = """
import os, time
from survopt.analysis.jobs import processes, run_jobs

def work(job):
    os.write(1, b"started\\n")
    time.sleep(600)

processes.COLD_START = 0.05
run_jobs(work, 5, 2, False, "")
"""


@pytest.mark.skipif(os.name != "posix", reason="only there do workers watch their parent")
def test_no_worker_outlives_a_killed_parent():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], start_new_session=True, **pipes) as run:
        try:
            assert [run.stdout.readline() for _ in range(3)] == [b"started\n"] * 3
            run.kill()
            run.communicate(timeout=60)  # the pipe closes when the last worker has gone
        except BaseException:
            os.killpg(run.pid, signal.SIGKILL)
            raise


def test_only_built_in_terms_count_as_native():
    class Mine(L1):
        pass

    assert is_native(PROBLEM)
    assert not is_native(PROBLEM, "highs")
    assert not is_native(PROBLEM.with_penalty(L1(1) + Fixed(Mine(1))))


def test_progress_shows_on_a_terminal_only(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for terminal, progress, shown in (
        (True, None, True),
        (False, None, False),
        (True, False, False),
    ):
        monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
        screen.isatty = lambda answer=terminal: answer
        so.cross_validate(PROBLEM, 2, n_alphas=2, progress=progress)
        assert ("Cross-validating" in screen.getvalue()) == shown


def test_progress_as_a_function():
    calls = []
    so.bootstrap_selection(PROBLEM, 3, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 3), (2, 3), (3, 3)]


def test_dask_gets_the_data_once_a_worker_and_survives_losing_one(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("survopt.analysis.tuning.search.LARGE", 0)  # Dask must win over threads
    arrivals, lost, parent = tmp_path / "arrivals", tmp_path / "lost", os.getpid()

    class Watched(Cox):
        """Travels with the data, notes where it arrives, and ends the first worker to use it."""

        def __setstate__(self, state):
            vars(self).update(state)
            with arrivals.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def form(self, data):
            if os.getpid() != parent and not lost.exists():
                try:
                    lost.mkdir()
                except FileExistsError:
                    return super().form(data)
                os._exit(1)
            return super().form(data)

    options = {"repeats": 2, "seed": 0, "n_alphas": 4}
    expected = so.cross_validate(PROBLEM.replace(loss=Cox()), **options)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        first = set(client.run(os.getpid).values())
        with joblib.parallel_config(backend="dask"):
            found = so.cross_validate(PROBLEM.replace(loss=Watched()), **options)
        client.wait_for_workers(2)
        last = set(client.run(os.getpid).values())
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert np.array_equal(found.fold_scores, expected.fold_scores)
    assert len(first - last) == 1
    workers = [pid for pid in map(int, arrivals.read_text().split()) if pid != parent]
    assert first <= set(workers)
    assert len(workers) == len(set(workers))
    assert not any("survopt" in name for names in plugins.values() for name in names)
