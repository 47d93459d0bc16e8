"""Compilation of numerical kernels with numba: cached on disk, and free of the GIL."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the process is waiting. Loading from the cache raises no compile event."""

    said = False
    depth = 0

    def on_start(self, happening: Any) -> None:
        self.depth += 1
        if not self.said and hasattr(happening.data["dispatcher"].py_func, "fingerprint"):
            self.said = True
            logging.getLogger("survopt").warning(
                "survopt: compiling the solver for this machine. This takes some seconds, once; "
                "later runs load it from disk."
            )

    def on_end(self, happening: Any) -> None:
        self.depth -= 1


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)


def is_compiling() -> bool:
    """Whether any thread is compiling now."""
    return _NOTICE.depth > 0


@cache
def _checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def _compile(function: Any, **options: object) -> Any:
    # numba checks only a kernel's own file, so a cached caller would keep a stale copy of a kernel
    # from another file. The cache is keyed on the name; the name therefore carries its callees.
    fingerprint = _checksum(function.__code__.co_filename)
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", None)
        fingerprint = zlib.crc32(str(getattr(callee, "fingerprint", "")).encode(), fingerprint)
    function.fingerprint = fingerprint
    function.__qualname__ += f"_{fingerprint:08x}"
    settings = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = njit(**settings | options)(function)
    # A caller's literal 0 or True would otherwise have the kernel compiled again for that value.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function of arrays, with strict floating-point arithmetic."""
    return cast(Function, _compile(function, _nrt=True))  # unset, a lean caller's would carry over


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return cast(Function, _compile(function, _nrt=False))


def vector_kernel(function: Function) -> Function:
    """A lean kernel whose sums may be reordered, so that they use vector instructions."""
    return cast(Function, _compile(function, _nrt=False, fastmath={"reassoc", "contract"}))


def inner(function: Function) -> Function:
    """A lean part of a kernel. It has no wrapper, which saves compiling: Python cannot call it."""
    return cast(Function, _compile(function, _nrt=False, cache=False, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """Paste a function into the kernel that calls it, so that it is optimised only once."""
    return cast(Function, _compile(function, inline="always"))
