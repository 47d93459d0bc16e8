"""Independent jobs, run through joblib."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import TypeAlias, TypeVar

from survopt.base.errors import ParameterError

Answer = TypeVar("Answer")
Progress: TypeAlias = bool | Callable[[int, int], object] | None
"""Whether to draw a bar (by default, on a terminal), or a function of (done, total)."""


def run_jobs(
    work: Callable[[int], Answer],
    count: int,
    n_jobs: int | None,
    progress: Progress,
    label: str,
    *,
    threads: bool = False,
) -> list[Answer]:
    """`work(0), ..., work(count - 1)`. The data belong in `work`, which is shared by the jobs.

    The workers are processes, or with `threads` threads, unless the caller has configured joblib.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ParameterError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    results: list[Answer] = []
    with ExitStack() as stack:
        report = stack.enter_context(_reporter(progress, count, label))
        answers = (
            map(work, range(count)) if n_jobs == 1 else _spread(work, count, n_jobs, threads, stack)
        )
        for answer in answers:
            results.append(answer)
            report(len(results), count)
    return results


def _spread(
    work: Callable[[int], Answer], count: int, n_jobs: int | None, threads: bool, stack: ExitStack
) -> Iterable[Answer]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    if type(backend).__name__ == "DaskDistributedBackend":
        from survopt.analysis.cluster import resident

        work = stack.enter_context(resident(backend.client, work))
    streaming = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel(n_jobs, return_as=streaming, **({"prefer": "threads"} if threads else {}))
    answers: Iterable[Answer] = parallel(delayed(work)(k) for k in range(count))
    return answers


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
