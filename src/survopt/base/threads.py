"""Keeps BLAS on one thread for small problems, where waking the others costs more than it saves."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

LARGE = 20_000_000  # entries of X from which BLAS is left as the user set it

_LOCK = threading.Lock()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """How many threads BLAS may use now. Large products in the solver take as many."""
    return min((lib.num_threads or 1 for lib in _blas().lib_controllers), default=1)


def _above(most: int) -> list[str]:
    return [lib.filepath for lib in _blas().lib_controllers if (lib.num_threads or 1) > most]


@contextmanager
def blas_limit(most: int = 1) -> Iterator[None]:
    """Limit BLAS's threads, in a way that is safe when calls overlap on several threads.

    A limit holds for the process in some libraries and for the calling thread in others, and
    threadpoolctl lets only the thread that set one lift it. So a thread lifts just the limits that
    it set, and sets none where it finds one: it would take that for the host's own, and restore it.
    """
    limits = ExitStack()
    with _LOCK:
        if threaded := _above(most):
            limits.enter_context(_blas().select(filepath=threaded).limit(limits=most))
            if _above(most) == threaded:  # another thread is in control, and may leave first
                limits.close()
    try:
        yield
    finally:
        with _LOCK:
            limits.close()


def blas_threads_for(entries: int) -> AbstractContextManager[None]:
    return nullcontext() if entries >= LARGE else blas_limit()
