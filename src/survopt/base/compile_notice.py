"""Says what is being compiled, and stops the clock of `time_limit` meanwhile."""

import gc
import logging
from typing import Any

from numba.core import event

from survopt.base import clock

# What a notice calls a kernel: the first of these whose key is part of its module's name.
SUBJECTS = {
    ".exact": "the exact path",
    ".simplex": "the simplex method for rank losses",
    ".native.ranks": "the augmented Lagrangian method for rank losses",
    ".native.smooth": "the solver for smooth losses",
    ".native": "the solvers' shared steps",
    ".numerics": "the solvers' shared steps",
    ".designs": "products with this kind of matrix",
    ".atoms": "this penalty",
    ".losses": "this loss",
    ".certificate": "the certificate",
    ".metrics": "the measures of performance",
    ".inference": "inference after selection",
}
ADVICE = (
    " Each part takes a few seconds, once on each machine. `survopt warm-up` compiles them all."
)


def subject(module: str) -> str:
    """What the kernels of a module compute, in a user's words."""
    known = (words for part, words in SUBJECTS.items() if part in module)
    return next(known, f"the kernels of {module}")


class CompileListener(event.Listener):  # type: ignore[misc]
    """Hears numba start and finish compiling. Loading from the cache raises no such event."""

    def __init__(self) -> None:
        self.announced: set[str] = set()
        self.was_collecting = False

    def on_start(self, happening: Any) -> None:
        if not _is_ours(happening):
            return
        if not clock.is_stopped():  # else this is a callee of the kernel that was announced
            self.announce(subject(happening.data["dispatcher"].py_func.__module__))
            self.was_collecting = gc.isenabled()
            gc.disable()  # the compiler makes many objects and frees few
        clock.stop()

    def on_end(self, happening: Any) -> None:
        if _is_ours(happening):
            clock.resume()
            if self.was_collecting and not clock.is_stopped():
                gc.enable()

    def announce(self, what: str) -> None:
        if what not in self.announced:
            advice = "" if self.announced else ADVICE
            self.announced.add(what)
            logging.getLogger("survopt").warning("survopt: compiling %s.%s", what, advice)


def _is_ours(happening: Any) -> bool:
    return hasattr(happening.data["dispatcher"].py_func, "survopt_options")


def announce_compilations() -> None:
    """Listen to numba for the rest of this process."""
    event.register("numba:compile", CompileListener())
