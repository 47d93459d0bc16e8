"""Keeps Ctrl-C with the host while a solver that installs its own handler runs."""

import signal
import threading

ONE_AT_A_TIME = threading.Lock()
"""Held around such a solver. Each saves the handler that it finds and puts it back as it ends, so
of two that overlapped, the second would save the first's and leave the host without its own."""


def pass_on() -> None:
    """Give the host the Ctrl-C that a solver took. Python handles it in the main thread."""
    main = threading.main_thread()
    if threading.current_thread() is main or not hasattr(signal, "pthread_kill"):
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(main.ident or 0, signal.SIGINT)  # which also wakes it from a wait
