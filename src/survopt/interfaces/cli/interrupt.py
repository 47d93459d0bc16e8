"""Ctrl-C that ends the process at once, without a traceback or half a file.

KeyboardInterrupt will not do. It waits until a compiled solver returns, and inside numba's
compiler it is printed and then lost. So a thread watches for the signal, and ends the process.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from survopt.base.text import plain

INTERRUPTED = 130

writing = threading.Lock()
"""Held while a file is written. Ctrl-C waits for it."""

written: list[str] = []
"""The files that this command has written so far."""


@contextmanager
def replacing(path: str) -> Iterator[None]:
    """Write one output. Ctrl-C waits for it, and a later failure names it."""
    with writing:
        yield
        written.append(path)


def already_written() -> str:
    """For a command that did not finish: a line that names the outputs that it replaced, if any."""
    if not written:
        return ""
    names = plain(", ".join(written))
    return f"note: Before it stopped, the command wrote {names}. No other file was changed.\n"


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader,), daemon=True)
    watcher.start()
    old_wakeup = signal.set_wakeup_fd(writer.fileno())
    old_handler = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, old_handler)
        signal.set_wakeup_fd(old_wakeup)
        writer.close()
        watcher.join()
        reader.close()


def on_threads() -> Any:
    """A context in which parallel jobs are threads. Worker processes would outlive Ctrl-C."""
    from joblib import parallel_config

    return parallel_config(backend="threading")


def _watch(reader: socket.socket) -> None:
    while received := reader.recv(1):
        if received[0] == signal.SIGINT:
            with writing:
                with suppress(OSError):
                    # A progress bar hides the cursor, and leaves it in mid-line.
                    restore = b"\r\x1b[2K\x1b[?25h" if os.isatty(2) else b""
                    os.write(
                        2, restore + f"Interrupted.\n{already_written()}".encode(errors="replace")
                    )
                os._exit(INTERRUPTED)
