"""Keeps BLAS on one thread for small problems, where waking the others costs more than it saves."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

LARGE = 20_000_000  # entries of X from which BLAS is left as the user set it


class _SharedLimit:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""

    lock = threading.Lock()
    holders = 0
    controller: Any = None
    limit: Any = None


@contextmanager
def blas_threads_for(entries: int) -> Iterator[None]:
    if entries >= LARGE:
        yield
        return
    shared = _SharedLimit
    with shared.lock:
        if shared.holders == 0:
            shared.controller = shared.controller or ThreadpoolController()
            shared.limit = shared.controller.limit(limits=1, user_api="blas")
        shared.holders += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.holders -= 1
            if shared.holders == 0:
                shared.limit.restore_original_limits()
