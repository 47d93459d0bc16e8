"""Compiled kernels on disk: one file for each kernel and signature, named by its content.

numba's own cache misses a change in a callee from another file, raises when it cannot read or
write, and has an index that two processes can leave pointing at each other's code. Here a file is
whole or ignored, and any failure only means compiling again.
"""

import atexit
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

FORMAT = 4
DIGEST_SIZE = 16
DAY = 86400
UNUSED_FOR = 30 * DAY  # until then, another checkout that shares the folder may want an old version


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=DIGEST_SIZE).digest()


@cache
def _file_digest(path: str) -> str:
    try:
        return _digest(Path(path).read_bytes()).hex()
    except OSError:  # no source is installed, so it changes only with the package
        return path


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """All that the machine code takes from a value that a kernel names. No path enters."""
    value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__name__}{getattr(value, 'survopt_options', '')}"
        if id(value) in seen:
            return
        seen.add(id(value))
        if not hasattr(value, "survopt_options"):  # it writes code, by rules that its file holds
            yield _file_digest(value.__code__.co_filename)
            held = (cell.cell_contents for cell in value.__closure__ or ())
            yield from (str(each) for each in held if isinstance(each, numba.types.Type))
            return
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _describe((value.__code__, value.__defaults__, *named, *cells), seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}{value.co_varnames}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, ModuleType) and value.__name__.startswith("survopt"):
        yield _file_digest(value.__file__ or "")
    elif isinstance(value, EnumMeta):
        yield repr(value.__members__)
    elif isinstance(value, type | ModuleType):
        yield f"{value.__name__}{getattr(value, '_fields', '')}"
    elif isinstance(value, numba.types.Type):
        # The name of a named tuple's type leaves out its fields, and its class may have moved.
        kind = getattr(value, "instance_class", None) or getattr(value, "dispatcher", None)
        yield getattr(kind, "__module__", None) or str(value)
        yield from _describe((kind, *getattr(value, "types", ())), seen) if kind else ()
    else:
        yield repr(value).partition(" at 0x")[0]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def fingerprint(*values: object) -> str:
    """A hash of kernels, with all that they call and read, and of types and plain values."""
    return _digest("\n".join(_describe(values, set())).encode()).hex()


def folders() -> list[Path]:
    """Where kernels are looked for. They are written to the first of these that takes them."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "survopt")]
    home = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    home = home or os.path.expanduser(
        "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    )
    beside = Path(__file__).parents[1] / "__pycache__" / "kernels"
    return [beside, Path(home, "survopt")] if os.path.isabs(home) else [beside]


class KernelCache:
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, function: Any) -> None:
        """Raises `ImportError` or `AttributeError` if numba lacks a private part that it uses."""
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        self.function, self.start_runtime = function, rtsys.initialize
        self.reduce, self.rebuild = CompileResult._reduce, CompileResult._rebuild

    @property
    def cache_path(self) -> str:
        return str(folders()[0])

    def flush(self) -> None:
        """A file that is named by its content is never out of date."""

    def _name(self, signature: Any, context: Any) -> str:
        """`kernel-target-version.nbc`. Only a file with the same kernel and target replaces it."""
        config = numba.config
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = FORMAT, int(config.OPT), config.BOUNDSCHECK, context.codegen().magic_tuple()
        target = fingerprint(tuple(signature), versions, np.__version__, settings)
        kernel = f"{self.function.__module__}.{self.function.__name__}"
        return f"{kernel}-{target}-{fingerprint(self.function)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in folders():
            with suppress(Exception):
                path = folder / self._name(signature, context)
                content = path.read_bytes()
                # Damaged machine code would unpickle, and then crash.
                if content[:DIGEST_SIZE] == _digest(content[DIGEST_SIZE:]):
                    _mark_as_used(path)
                    # numba would also load its whole compiler here, which takes far longer.
                    self.start_runtime(context)
                    return self._load(context, *pickle.loads(content[DIGEST_SIZE:]))
        return None

    def _load(self, context: Any, called: dict[str, Any], parts: list[Any]) -> Any:
        codegen, own = context.codegen(), parts[1].llvm_func_name
        for symbol, code in called.items():
            if symbol != own and not codegen._engine.is_symbol_defined(symbol):
                codegen.unserialize_library(code)
        compiled = self.rebuild(context, *parts)
        compiled.library.called, compiled.library.long = called, own in called
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:  # addresses die with their process
                name = self._name(signature, compiled.target_context)
                *parts, environments = self.reduce(compiled._replace(type_annotation=""))
                # An empty one is never read, and would import the part of numba that it is from.
                parts.append([each for each in environments if each.consts])
                content = dumps((compiled.library.called, parts))
                any(_write(folder / name, _digest(content) + content) for folder in folders())


def _write(path: Path, content: bytes) -> bool:
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            draft.unlink()
    _remove_unused_versions(path)
    return True


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):
        if path.stat().st_mtime < time.time() - DAY:
            path.touch()


def _remove_unused_versions(path: Path) -> None:
    """Remove what the new file supersedes. Other processors' files are theirs to remove."""
    kernel_and_target = path.name.rpartition("-")[0]
    with suppress(OSError):
        for old in path.parent.glob(f"{kernel_and_target}-*"):
            if old.stat().st_mtime < time.time() - UNUSED_FOR:
                old.unlink()


def guard_numba_cache(dispatcher: Any) -> None:
    """Keep numba's own cache from loading a damaged file, by public parts of numba alone.

    A process that compiles the kernel leaves a checksum of its files when it ends. Files that do
    not match it are removed before numba reads them.

    Raises:
        OSError: Such a file cannot be removed, so the cache is not safe to use.
    """
    folder, name = Path(dispatcher.stats.cache_path), dispatcher.py_func.__qualname__
    seal = folder / f"{name}.{sys.implementation.cache_tag}.checksum"

    def files() -> list[Path]:
        return sorted(folder.glob(f"*.{name}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nb?"))

    def checksum() -> bytes:
        return _digest(b"".join(_digest(file.read_bytes()) for file in files()))

    def leave_checksum() -> None:
        if dispatcher.stats.cache_misses:
            with suppress(OSError):
                seal.write_bytes(checksum())

    if not seal.exists() or seal.read_bytes() != checksum():
        for file in files():
            file.unlink(missing_ok=True)
    atexit.register(leave_checksum)
