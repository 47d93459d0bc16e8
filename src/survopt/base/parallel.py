"""Splits one large product among threads, as many as the user allows BLAS."""

import os
import threading
from collections.abc import Callable
from itertools import pairwise

SHARE = 2_000_000  # entries that pay for starting a thread


def in_parts(work: Callable[[int, int], object], count: int, entries: int) -> None:
    """Call `work(start, stop)` on ranges that cover `range(count)`. It must release the GIL.

    The threads end with the call, so a fork or another caller finds none to share.

    Args:
        work: What to do. Its results must not depend on where the ranges meet.
        count: The number of items.
        entries: How many numbers all the work reads.
    """
    if entries < 2 * SHARE or (parts := min(threads_for(entries), count)) < 2:
        work(0, count)
        return
    first, *others = pairwise(count * part // parts for part in range(parts + 1))
    errors: list[BaseException] = []

    def guarded(start: int, stop: int) -> None:
        try:
            work(start, stop)
        except BaseException as error:
            errors.append(error)

    threads = []
    try:
        for span in others:
            thread = threading.Thread(target=guarded, args=span)
            try:
                thread.start()
            except RuntimeError:  # the system has no thread to give
                work(*span)
            else:
                threads.append(thread)
        work(*first)
    finally:
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]


def threads_for(entries: int) -> int:
    """How many threads work on this many numbers would take."""
    from survopt.base.threads import blas_threads

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(entries // SHARE, blas_threads(), cores or 1), 1)
