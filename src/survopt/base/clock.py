"""The clock of `time_limit`, which stands still while kernels compile."""

import threading
import time

_lock = threading.Lock()
_depth = 0  # compiling a kernel compiles those that it calls
_stopped_at = _lost = 0.0


def now() -> float:
    """`time.monotonic()`, less the time that this process has spent compiling kernels."""
    with _lock:
        return (_stopped_at if _depth else time.monotonic()) - _lost


def is_stopped() -> bool:
    """Whether any thread is compiling a kernel now."""
    return _depth > 0


def stop() -> None:
    """Stop the clock until the matching `resume`."""
    global _depth, _stopped_at
    with _lock:
        if not _depth:
            _stopped_at = time.monotonic()
        _depth += 1


def resume() -> None:
    global _depth, _lost
    with _lock:
        _depth -= 1
        if not _depth:
            _lost += time.monotonic() - _stopped_at
