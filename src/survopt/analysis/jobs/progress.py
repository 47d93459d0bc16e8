"""How a run of jobs reports its progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[int, int], object] | None
"""Whether to draw a bar (by default, on a terminal), or a function of (done, total)."""


@contextmanager
def reporter(progress: Progress, count: int, label: str) -> Iterator[Callable[[int, int], object]]:
    """A function to call with (done, total) after each of `count` jobs."""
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
