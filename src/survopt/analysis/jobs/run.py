"""The choice of workers for a run of jobs."""

import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from survopt.analysis.jobs.processes import here_then_on_processes, worker_options
from survopt.analysis.jobs.progress import Progress, reporter
from survopt.base.counts import is_whole
from survopt.base.errors import ParameterError
from survopt.base.threads import LARGE, blas_limit, blas_threads
from survopt.losses.base import built_in
from survopt.losses.loss import summands
from survopt.problem import Problem

if TYPE_CHECKING:
    from joblib import ParallelBackendBase

Answer = TypeVar("Answer")


def is_native(problem: Problem, backend: object = "auto") -> bool:
    """Whether its fits run only this package's code, which is safe on threads and frees the GIL."""
    terms: list[object] = [part for _, part in summands(problem.loss)]
    terms += [] if problem.penalty is None else [problem.penalty]
    for term in terms:
        terms += getattr(term, "terms", ())
    own = getattr(backend, "name", backend) in ("auto", "native")
    return own and all(built_in(type(term)) for term in terms)


def run_jobs(
    work: Callable[[int], Answer],
    count: int,
    n_jobs: int | None,
    progress: Progress,
    label: str,
    *,
    threads: bool = False,
    entries: int = 0,
) -> list[Answer]:
    """`work(0), ..., work(count - 1)`. The data belong in `work`, which the jobs share.

    A backend that the caller has given to joblib takes all the jobs. Without one, they run on
    threads if `threads` is set. Otherwise they start in this thread, and move to worker processes
    if they prove long enough to repay the start of those.

    Args:
        work: The function of a job's number.
        count: The number of jobs.
        n_jobs: The number of workers, as joblib counts them.
        progress: Whether or how to report progress.
        label: What a progress bar says.
        threads: Whether the jobs spend most of their time without the GIL.
        entries: The size of X. On large data, threads share out BLAS's own.
    """
    if n_jobs is not None and not (is_whole(n_jobs) and n_jobs != 0):
        raise ParameterError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    n_jobs = n_jobs and int(n_jobs)
    if n_jobs is None and "joblib" not in sys.modules:  # so nothing can have configured it
        n_jobs = 1
    results: list[Answer] = []
    with ExitStack() as stack:
        report = stack.enter_context(reporter(progress, count, label))
        answers: Iterable[Answer]
        if n_jobs == 1:
            answers = map(work, range(count))
        elif threads or _backend_is_given():
            answers = _on_backend(work, count, n_jobs, entries, stack)
        else:
            answers = stack.enter_context(here_then_on_processes(work, count, n_jobs))
        for answer in answers:
            results.append(answer)
            report(len(results), count)
    return results


def _backend(prefer: str) -> "ParallelBackendBase":
    from joblib.parallel import get_active_backend

    return get_active_backend(prefer=prefer)[0]


def _backend_is_given() -> bool:
    """A backend set by `joblib.parallel_config` is the only kind that ignores a preference."""
    return type(_backend("threads")) is type(_backend("processes"))


def _on_backend(
    work: Callable[[int], Answer], count: int, n_jobs: int | None, entries: int, stack: ExitStack
) -> Iterable[Answer]:
    """The answers from the caller's backend, or from threads. `stack` must outlast them."""
    from joblib import Parallel, delayed, effective_n_jobs

    backend = _backend("threads")
    if type(backend).__name__ == "DaskDistributedBackend":
        from survopt.analysis.jobs.dask import resident

        work = stack.enter_context(resident(backend.client, work))
    elif (
        getattr(backend, "uses_threads", False)
        and (workers := min(effective_n_jobs(n_jobs), count)) > 1
    ):
        share = max(blas_threads() // workers, 1) if entries >= LARGE else 1
        # A limit for the process is set here to outlast the jobs, and one for a thread in each.
        stack.enter_context(blas_limit(share))
        work = partial(_with_blas_limit, work, share)
    streaming = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel(n_jobs, prefer="threads", return_as=streaming, **worker_options(backend))
    answers: Iterable[Answer] = parallel(delayed(work)(job) for job in range(count))
    return answers


def _with_blas_limit(work: Callable[[int], Answer], most: int, job: int) -> Answer:
    with blas_limit(most):
        return work(job)
