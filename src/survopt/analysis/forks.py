"""Jobs shared between this process and forked copies of it.

A fork starts in milliseconds with the data and the compiled solver in place. A fresh worker needs a
second for that, and threads wait for each other wherever a small fit is in Python.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

Answer = TypeVar("Answer")
_COURIERS = ("ExecutorManagerThread", "QueueFeederThread")  # joblib's, which only pass messages


def can_fork() -> bool:
    """Whether no other thread can hold a lock that a copy of this process would need.

    Only Linux's system libraries allow a fork, and a daemon may have no children.
    """
    others = [t for t in threading.enumerate() if t is not threading.current_thread()]
    alone = all(thread.name in _COURIERS for thread in others)
    return sys.platform == "linux" and alone and not multiprocessing.current_process().daemon


class Forks(Generic[Answer]):
    """Each process takes the next job when it is free. The copies end with `stack`.

    Job 0 is this process's, so its answer is not pickled. So is any job that a copy leaves undone,
    whether it raised, was killed or could not start; an error therefore comes from here.
    """

    def __init__(self, work: Callable[[int], Answer], count: int, copies: int, stack: ExitStack):
        self.work, self.count, self.parent = work, count, os.getpid()
        self.pipes: list[Connection] = []
        self.taken: Any = None
        context = multiprocessing.get_context("fork")
        with suppress(OSError), warnings.catch_warnings():
            # Python counts an allocator's or BLAS's own threads too, which prepare for a fork.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")
            self.taken = context.Value("q", 1)
            for _ in range(copies):
                ours, theirs = context.Pipe(duplex=False)
                self.pipes.append(stack.enter_context(ours))
                with theirs:
                    copy = context.Process(target=self._serve, args=(theirs,), daemon=True)
                    copy.start()
                stack.callback(copy.join)
                stack.callback(copy.kill)

    def _next(self) -> Iterator[int]:
        while self.taken is not None and self.parent in (os.getpid(), os.getppid()):
            with self.taken.get_lock():
                job, self.taken.value = self.taken.value, min(self.taken.value + 1, self.count)
            if job == self.count:
                return
            yield job

    def _serve(self, pipe: Connection) -> None:
        answers = {}
        try:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            for inherited in self.pipes:  # so that sending fails, and does not wait, with no parent
                inherited.close()
            with suppress(Exception):
                for job in self._next():
                    answers[job] = self.work(job)
            pipe.send(answers)
        finally:
            os._exit(0)  # the exit handlers are the parent's

    def answers(self, report: Callable[[int, int], object]) -> list[Answer]:
        """All the answers in order. `report` hears of each count of jobs done."""
        found, told = {0: self.work(0)}, 0

        def tell(done: int) -> None:
            nonlocal told
            while told < done:
                report(told := told + 1, self.count)

        for job in self._next():
            tell(job - len(self.pipes))
            found[job] = self.work(job)
        for pipe in self.pipes:
            with suppress(EOFError, OSError):
                found |= pipe.recv()
        for job in range(self.count):
            tell(len(found))
            if job not in found:
                found[job] = self.work(job)
        tell(self.count)
        return [found[job] for job in range(self.count)]
