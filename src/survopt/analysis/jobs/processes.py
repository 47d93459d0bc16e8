"""Worker processes that start only when they will save time, and end with their parent.

They are joblib's, which are fresh interpreters and not forks, so they inherit no lock and no
OpenMP thread pool. But each takes a second or more to import the package and load its kernels,
which is longer than many whole runs. So the calling thread starts on the jobs, while a second
thread times them and hands the remaining ones to joblib if that will pay.
"""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

from survopt.base import clock

Answer = TypeVar("Answer")

COLD_START = 1.5  # seconds until new workers run at full speed
WARM_START = 0.2  # the same for workers that an earlier call left waiting
IDLE_LIFE = 300.0  # seconds for which joblib keeps a worker waiting
TIMING_INTERVAL = 0.05  # seconds between looks at the jobs, each of which takes the GIL from them
PARENT_INTERVAL = 0.2  # seconds between a worker's looks at its parent

_workers_wait_until = -float("inf")


def worker_options(backend: object) -> dict[str, object]:
    """The arguments of `joblib.Parallel` that tie this backend's processes to the present one."""
    if os.name != "posix" or type(backend).__name__ != "LokyBackend":
        return {}
    return {"initializer": _end_with_parent, "initargs": (os.getpid(),)}


def _end_with_parent(caller: int) -> None:
    """Run in each new worker. A caller that is killed cannot stop its workers, so they watch it."""
    parent = os.getppid()  # the caller, unless a fork server stands between

    def watch() -> None:
        with suppress(OSError):
            while os.getppid() == parent:
                os.kill(caller, 0)  # sends no signal, but raises if there is no such process
                time.sleep(PARENT_INTERVAL)
        os._exit(1)

    threading.Thread(target=watch, name="survopt-parent-watch", daemon=True).start()


def start_up_time() -> float:
    """The seconds that handing jobs to workers would cost now."""
    return WARM_START if time.monotonic() < _workers_wait_until else COLD_START


def workers_pay(spent: float, per_job: float, left: int, workers: int) -> bool:
    """Whether to hand `left` jobs to workers, after `spent` seconds of work in this thread.

    The first job also loads modules and kernels, so it can look far longer than the others are.
    Nothing is therefore decided until the run has lasted as long as a start would.
    """
    saving = per_job * left * (1 - 1 / workers)
    return min(spent, saving) >= start_up_time()


class _JobQueue:
    """Jobs that the calling thread takes in order, until a watcher takes all that are left.

    Its clock stands still while kernels compile. Workers then find them in the cache.
    """

    def __init__(self, count: int) -> None:
        self.left = range(count)
        self.lock, self.closed = threading.Lock(), threading.Event()
        self.run_started = self.job_started = clock.now()
        self.last_duration = 0.0

    def take(self) -> int | None:
        """The next job, or None if there is none for the calling thread."""
        with self.lock:
            now = clock.now()
            self.last_duration, self.job_started = now - self.job_started, now
            taken, self.left = self.left[:1], self.left[1:]
        return taken[0] if taken else None

    def take_rest_when_workers_pay(self, workers: int) -> range:
        """Wait for that moment, and take the jobs that are left; none if it never comes."""
        while not self.closed.wait(TIMING_INTERVAL):
            with self.lock:
                now = clock.now()
                per_job = max(self.last_duration, now - self.job_started)
                if workers_pay(now - self.run_started, per_job, len(self.left), workers):
                    taken, self.left = self.left, range(0)
                    return taken
        return range(0)


@contextmanager
def here_then_on_processes(
    work: Callable[[int], Answer], count: int, n_jobs: int | None
) -> Iterator[Iterator[Answer]]:
    """The answers in order. An error or an interrupt within the context stops the workers."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    if (workers := min(effective_n_jobs(n_jobs), count)) < 2:
        yield map(work, range(count))
        return
    # joblib's configuration belongs to a thread, so it is read here and not by the watcher.
    parallel = Parallel(n_jobs, return_as="generator", **worker_options(get_active_backend()[0]))
    queue = _JobQueue(count)

    def hand_over() -> Generator[Answer, None, None] | None:
        jobs = queue.take_rest_when_workers_pay(workers)
        return parallel(delayed(work)(job) for job in jobs) if jobs else None

    def answers() -> Iterator[Answer]:
        global _workers_wait_until
        yield from map(work, iter(queue.take, None))
        queue.closed.set()
        if (rest := handed.result()) is not None:
            yield from rest
            _workers_wait_until = time.monotonic() + IDLE_LIFE

    with ThreadPoolExecutor(1, "survopt-job-timer") as watcher:
        handed = watcher.submit(hand_over)
        stream = answers()  # held, since dropping it would make joblib warn of unused jobs
        try:
            yield stream
        except BaseException as error:
            queue.closed.set()
            if handed.exception() is None and (rest := handed.result()) is not None:
                rest.throw(error)  # joblib kills its workers, and raises the error again
            raise
