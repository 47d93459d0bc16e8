"""Standard error: notes, warnings and progress. Standard output is left to the results."""

import re
import shlex
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from survopt.base.errors import DataWarning, SurvoptWarning
from survopt.base.text import plain

Advance: TypeAlias = Callable[[int, int], None]
"""Takes the steps done, and their total."""

LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal for a bar

_ARGUMENT = re.compile(
    r"\b(event_value|na_values|l1_ratio|min_ratio|n_alphas|max_iter|time_limit|n_jobs"
    r"|ridge_weights|max_nonzero|competing_value|time_upper|date_order|false_selections"
    r"|(?:transform|since|subject|cluster|formula|robust|join|cause)(?==))\b"
)


class Terminal:
    """One run of the program.

    Attributes:
        command: The command as it could be typed again.
        notes: Every note and warning so far.
    """

    def __init__(self, arguments: Sequence[str]) -> None:
        self.command = shlex.join(["survopt", *arguments])
        self.notes: list[str] = []

    def say(self, label: str, message: object) -> None:
        """Print one line. The library's messages name its arguments, so their flags are added."""
        text = str(message)
        flags = dict.fromkeys(f"--{name.replace('_', '-')}" for name in _ARGUMENT.findall(text))
        flags |= {"--shared-baseline": None} if "strata=False" in text else {}
        hint = f" (See {' and '.join(flags)}.)" if flags else ""
        # One write, since the threads that report on long work share the stream.
        print(f"{label}: {plain(text)}{hint}\n", end="", file=sys.stderr, flush=True)

    def note(self, message: str, label: str = "note") -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.say(label, message)

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, category: type[Warning], *_: object) -> None:
            self.note(str(message), "note" if issubclass(category, DataWarning) else "warning")

        with warnings.catch_warnings():
            warnings.simplefilter("always", SurvoptWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    @contextmanager
    def progress(self, what: str, advice: str = "") -> Iterator[Advance]:
        """Show that work goes on: as a bar on a terminal, and otherwise as a line now and then.

        Work that turns out to be long gives its `advice` once. It is not kept among the notes,
        which must not depend on the speed of the machine.
        """
        finished = threading.Event()

        def remind() -> None:
            while not finished.wait(LOG_INTERVAL):
                from survopt.base.compiled import is_compiling

                if not is_compiling():  # which has its own notice, and no flag shortens
                    self.say("slow", advice)
                    return

        with _bar(what) if sys.stderr.isatty() else self._log(what) as advance:
            if advice:
                threading.Thread(target=remind, daemon=True).start()
            try:
                yield advance
            finally:
                finished.set()

    @contextmanager
    def _log(self, what: str) -> Iterator[Advance]:
        finished, start, steps = threading.Event(), time.monotonic(), ""

        def advance(done: int, total: int) -> None:
            nonlocal steps
            steps = f", {done} of {total} done"

        def log() -> None:
            while not finished.wait(LOG_INTERVAL):
                self.say("progress", f"{what}{steps} after {time.monotonic() - start:.0f} s")

        logger = threading.Thread(target=log, daemon=True)
        logger.start()
        try:
            yield advance
        finally:
            finished.set()
            logger.join()


@contextmanager
def _bar(what: str) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn(what, markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
