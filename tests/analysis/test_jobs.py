import io
import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest

import survopt as so
from survopt.analysis.forks import can_fork
from survopt.analysis.jobs import is_native, run_jobs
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


@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_workers_do_not_change_the_result(analysis):
    alone = analysis(n_jobs=1)
    assert np.array_equal(analysis(n_jobs=2), alone)
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend=backend, n_jobs=2):
            assert np.array_equal(analysis(), alone)


@pytest.mark.parametrize("threads", [False, True])
def test_the_users_backend_is_honoured(threads):
    def runs_here():
        return run_jobs(lambda _: os.getpid(), 1, 2, False, "", threads=threads) == [os.getpid()]

    assert runs_here() == threads
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend=backend):
            assert runs_here() == (backend == "threading")


FORKED = """
import multiprocessing, os, sys
import pytest
from survopt.analysis.jobs import run_jobs

parent, started = os.getpid(), multiprocessing.Semaphore(0)

def run(in_copy):
    def work(job):
        if os.getpid() != parent:
            started.release()
            return in_copy(job)
        if job == 0:
            assert started.acquire(timeout=60)
        return job, "here"

    calls = []
    found = run_jobs(work, 4, 2, lambda done, total: calls.append(done), "", forks=True)
    assert calls == [1, 2, 3, 4]
    while started.acquire(False):
        pass
    return found

shared = run(lambda job: (job, "copy"))
assert shared[:2] == [(0, "here"), (1, "copy")] and [job for job, _ in shared] == [0, 1, 2, 3]
for fault in (lambda job: os._exit(1), lambda job: 1 / 0, lambda job: lambda: "no pickle"):
    assert run(fault) == [(job, "here") for job in range(4)]
with pytest.raises(ZeroDivisionError):
    run_jobs(lambda job: 1 / (job - 1), 4, 2, False, "", forks=True)
with pytest.raises(ChildProcessError):  # no copy is left, running or not
    os.wait()

import joblib
with joblib.parallel_config(backend="threading"):
    assert run_jobs(lambda job: os.getpid(), 4, 2, False, "", forks=True) == [parent] * 4
with joblib.parallel_config(n_jobs=2):
    from survopt.analysis.jobs import _own_workers
    assert _own_workers(None) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_forked_copies_share_the_jobs_and_lose_none():
    subprocess.run([sys.executable, "-c", FORKED], check=True, timeout=120)


def test_no_fork_beside_another_thread_or_of_a_users_code():
    done = threading.Event()
    (other := threading.Thread(target=done.wait)).start()
    assert not can_fork()
    done.set()
    other.join()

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
    monkeypatch.setattr(
        "survopt.analysis.tuning.cross_validation.LARGE", 0
    )  # Dask must win over threads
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
