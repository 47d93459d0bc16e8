"""Keeps Ctrl-C with the host while SCS, OSQP or ECOS runs.

Each of these installs its own handler of SIGINT. It then stops early, and does not always say why;
and SCS forgets a signal that came while it factorised. So the solver runs on a thread of its own,
and a watcher puts the host's handler back as soon as it is replaced. If the caller is interrupted,
the watcher calls the solver's handler, so that the abandoned solver stops too.
"""

import ctypes
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from survopt.released.paths import keep_old_names

keep_old_names(__name__)

Output = TypeVar("Output")

LOOK_EVERY = 0.005  # seconds: a signal that comes sooner is found in the solver's status instead

_ONE_AT_A_TIME = threading.Lock()
"""Each solver saves the handler that it finds and puts it back as it ends, so of two that
overlapped, the second would save the first's and leave the host without its own."""

# Python's `signal` module neither sees a handler that C code set, nor works off the main thread.
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int)
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_size_t, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_size_t, ctypes.c_int, ctypes.c_size_t)(
    ("PyOS_setsig", ctypes.pythonapi)
)


def interruptible(solve: Callable[[], Output], took_signal: Callable[[Output], bool]) -> Output:
    """The output of a solver that replaces the handler of Ctrl-C.

    Args:
        solve: Runs the solver.
        took_signal: Whether an output says that Ctrl-C stopped the solver.
    """
    outcome: Future[Output] = Future()
    abandoned = threading.Event()
    threading.Thread(target=_run_watched, args=(solve, outcome, abandoned), daemon=True).start()
    try:
        output = outcome.result()
    finally:
        abandoned.set()
    if took_signal(output):
        _pass_on()
    return output


def _run_watched(
    solve: Callable[[], Output], outcome: Future[Output], abandoned: threading.Event
) -> None:
    finished = threading.Event()
    try:
        with _ONE_AT_A_TIME:
            arguments = _get_handler(signal.SIGINT), finished, abandoned
            watcher = threading.Thread(target=_watch, args=arguments, daemon=True)
            watcher.start()
            try:
                output = solve()
            finally:
                finished.set()
                watcher.join()
    except BaseException as error:
        outcome.set_exception(error)
    else:
        outcome.set_result(output)


def _watch(hosts: int, finished: threading.Event, abandoned: threading.Event) -> None:
    solvers = None
    while not finished.wait(LOOK_EVERY):
        if (found := _get_handler(signal.SIGINT)) not in (hosts, signal.SIG_DFL, signal.SIG_IGN):
            solvers = _Handler(found)
            _set_handler(signal.SIGINT, hosts)
        if solvers and abandoned.is_set():
            solvers(signal.SIGINT)


def _pass_on() -> None:
    """Give the host the Ctrl-C that a solver took. Python handles it in the main thread."""
    main = threading.main_thread()
    if threading.current_thread() is main or not hasattr(signal, "pthread_kill"):
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(main.ident or 0, signal.SIGINT)  # which also wakes it from a wait
