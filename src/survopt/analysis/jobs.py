"""Independent jobs, run through joblib or in forked copies of this process."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

from survopt.analysis.forks import Forks, can_fork
from survopt.base.errors import ParameterError
from survopt.base.threads import LARGE, blas_limit, blas_threads
from survopt.losses.base import built_in
from survopt.problem import Problem

Answer = TypeVar("Answer")
Progress: TypeAlias = bool | Callable[[int, int], object] | None
"""Whether to draw a bar (by default, on a terminal), or a function of (done, total)."""


def is_native(problem: Problem, backend: Any = "auto") -> bool:
    """Whether its fits run only this package's code. Other libraries may not survive a fork."""
    terms: list[Any] = [part for _, part in problem.loss.summands]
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
    forks: bool = False,
) -> list[Answer]:
    """`work(0), ..., work(count - 1)`. The data belong in `work`, which is shared by the jobs.

    Unless the caller has configured joblib's backend, the workers are: with `forks`, this process
    and copies of it, where that is safe; else with `threads`, threads; else fresh processes. Forks
    and threads share BLAS's threads if the `entries` of X are many, and otherwise hold it at one.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ParameterError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    results: list[Answer] = []
    if n_jobs is None and "joblib" not in sys.modules:  # so nothing can have configured it
        n_jobs = 1
    with ExitStack() as stack:
        if forks and (workers := min(_own_workers(n_jobs), count)) > 1 and can_fork():
            stack.enter_context(blas_limit(_blas_share(workers, entries)))
            shared = Forks(work, count, workers - 1, stack)  # before a bar starts its thread
            return shared.answers(stack.enter_context(_reporter(progress, count, label)))
        report = stack.enter_context(_reporter(progress, count, label))
        answers: Iterable[Answer] = map(work, range(count))
        if n_jobs != 1:
            answers = _spread(work, count, n_jobs, threads, entries, stack)
        for answer in answers:
            results.append(answer)
            report(len(results), count)
    return results


def _own_workers(n_jobs: int | None) -> int:
    """The number of workers, or 0 if joblib has been given a backend for them."""
    if n_jobs == 1 or (n_jobs is not None and n_jobs > 1 and "joblib" not in sys.modules):
        return n_jobs
    from joblib import effective_n_jobs
    from joblib.parallel import get_active_backend

    kinds = {type(get_active_backend(prefer=kind)[0]) for kind in ("threads", "processes")}
    return int(effective_n_jobs(n_jobs)) if len(kinds) > 1 else 0


def _blas_share(workers: int, entries: int) -> int:
    return max(blas_threads() // workers, 1) if entries >= LARGE else 1


def _spread(
    work: Callable[[int], Answer],
    count: int,
    n_jobs: int | None,
    threads: bool,
    entries: int,
    stack: ExitStack,
) -> Iterable[Answer]:
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    options = {"prefer": "threads"} if threads else {}
    backend = get_active_backend(**options)[0]
    if type(backend).__name__ == "DaskDistributedBackend":
        from survopt.analysis.cluster import resident

        work = stack.enter_context(resident(backend.client, work))
    elif (
        getattr(backend, "uses_threads", False)
        and (workers := min(effective_n_jobs(n_jobs), count)) > 1
    ):
        # A limit for the process is set here to outlast the jobs, and one for a thread in each.
        stack.enter_context(blas_limit(most := _blas_share(workers, entries)))
        work = partial(_limited, work, most)
    streaming = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel(n_jobs, return_as=streaming, **options)
    answers: Iterable[Answer] = parallel(delayed(work)(k) for k in range(count))
    return answers


def _limited(work: Callable[[int], Answer], most: int, job: int) -> Answer:
    with blas_limit(most):
        return work(job)


@contextmanager
def _reporter(progress: Progress, count: int, label: str) -> Iterator[Callable[[int, int], object]]:
    if callable(progress):
        yield progress
    elif progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        from rich import progress as rich
        from rich.console import Console

        with rich.Progress(
            *rich.Progress.get_default_columns()[:2],
            rich.MofNCompleteColumn(),
            rich.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=progress is None,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(label, total=count)
            yield lambda done, _: bar.update(task, completed=done)
    else:
        yield lambda done, total: None
