"""Compilation of numerical kernels with numba: cached on disk, and free of the GIL.

Private parts of numba only make compiling and loading quicker. Each is used if it is there.
"""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

from survopt.base import clock
from survopt.base.compile_notice import announce_compilations
from survopt.base.kernel_cache import KernelCache, fingerprint, guard_numba_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")

INTERPRETED = bool(numba.config.DISABLE_JIT)
PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
NUMBER_TYPES = {bool: numba.boolean, int: numba.int64, float: numba.float64}

# numba's own short description of the types of some values, and the machine code for each.
_quick_key = getattr(getattr(numba, "_dispatcher", None), "compute_fingerprint", None)
_ENTRY_POINTS: dict[tuple[object, bytes], Callable[..., Any]] = {}

announce_compilations()


def is_compiling() -> bool:
    """Whether any thread is compiling a kernel now."""
    return clock.is_stopped()


def _knows(option: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


def _interpreted(function: Any) -> Any:
    """The function with a kernel's arithmetic, in which a division by zero is no error."""

    @functools.wraps(function)
    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if isinstance(x, float) else x for x in arguments))

    return quiet


def _quick(function: Any, cached: bool, options: dict[str, object]) -> Any:
    """A dispatcher with our pipeline and cache. Raises if numba lacks a part that they use."""
    from survopt.base.kernel_pipeline import Pipeline

    dispatcher = numba.njit(pipeline_class=Pipeline, **options)(function)
    if cached and dispatcher._cache.load_overload:
        dispatcher._cache = KernelCache(function)
        # This search for numba's plug-ins is made again before anything is compiled.
        dispatcher._compilation_chain_init_hook = lambda: None
    return dispatcher


def _plain(function: Any, cached: bool, options: dict[str, object]) -> Any:
    # numba's own cache watches only the kernel's file, so the name must carry its callees.
    function.__qualname__ += f"_{fingerprint(function)[:8]}"
    if cached:
        with suppress(RuntimeError, OSError):  # no folder is writable
            dispatcher = numba.njit(cache=True, **options)(function)
            guard_numba_cache(dispatcher)
            return dispatcher
    return numba.njit(**options)(function)


def _compile(function: Any, cached: bool = True, **options: object) -> Any:
    if INTERPRETED:
        return _interpreted(function)
    # An option that is left unset would carry over from whichever caller came first.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options.setdefault("fastmath", False)
    options = {k: v for k, v in options.items() if k not in PRIVATE_OPTIONS or _knows(k)}
    function.survopt_options = repr(options)
    if options["fastmath"]:
        options["fastmath"] = {"reassoc", "contract"}
    try:
        dispatcher = _quick(function, cached, options)
    except (ImportError, AttributeError):
        dispatcher = _plain(function, cached, options)
    with suppress(AttributeError):
        # A caller's literal 0 or True would have the kernel compiled again for that value.
        resolve, plain = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(plain, args)), kws)
    return dispatcher


def bound(kernel: Callable[..., Returned], *arrays: object) -> Callable[..., Returned]:
    """A kernel with its leading arguments fixed. The others must be annotated as plain numbers.

    At each call numba works out the types of all the arguments, which for nested tuples of arrays
    can take longer than a small kernel runs. Here that is done once.
    """
    if _quick_key is None or not is_jitted(kernel):
        return functools.partial(kernel, *arrays)
    dispatcher: Any = kernel
    key = dispatcher, _quick_key(arrays)
    if key not in _ENTRY_POINTS:
        numbers = list(inspect.signature(dispatcher.py_func).parameters.values())[len(arrays) :]
        types = *map(numba.typeof, arrays), *(NUMBER_TYPES[each.annotation] for each in numbers)
        _ENTRY_POINTS[key] = dispatcher.compile(types)
    return functools.partial(_ENTRY_POINTS[key], *arrays)


def kernel(function: Function) -> Function:
    """Compile a function of arrays, with strict floating-point arithmetic."""
    return cast(Function, _compile(function, _nrt=True))


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return cast(Function, _compile(function, _nrt=False))


def vector_kernel(function: Function) -> Function:
    """A lean kernel whose sums may be reordered, so that they use vector instructions."""
    return cast(Function, _compile(function, _nrt=False, fastmath=True))


def inner(function: Function) -> Function:
    """A lean part of a kernel, optimised only within its callers. Python cannot call it."""
    return cast(Function, _compile(function, cached=False, _nrt=False, no_cpython_wrapper=True))


def vector_inner(function: Function) -> Function:
    """An `inner` part whose sums may be reordered."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "fastmath": True}
    return cast(Function, _compile(function, cached=False, **options))


def inlined(function: Function) -> Function:
    """Paste a function into the kernel that calls it, whose options it then has."""
    return cast(Function, _compile(function, inline="always"))
