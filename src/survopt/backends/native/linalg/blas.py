"""SciPy's BLAS and LAPACK for kernels, on row-major arrays that the caller owns.

numba's own linear algebra allocates on every call and takes seconds to compile. Calling by
symbol, not by address, lets the callers be cached on disk.
"""

import ctypes
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from survopt.base.arrays import Floats
from survopt.base.compiled import INTERPRETED, inner

# Fortran's one-letter options. To Fortran a row-major array is its own transpose.
PLAIN, TRANSPOSED, UPPER = map(ord, "NTU")

# Rounding can leave a semidefinite matrix with no Cholesky factor. Attempt `k`, counted from 0,
# raises its diagonal by the share `k 10^k ROUNDING`, so the step is bent no more than it must be.
ROUNDING = 1e-15  # the relative error of an entry of a Gram matrix
SHIFTS = 12  # the last adds about 1e-3, which is far beyond what rounding can explain


def _integer_type() -> Any:
    """The integers of SciPy's BLAS. From release 1.18 it can be built with 64-bit ones."""
    build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    return types.int64 if build.get("cython blas ilp64") else types.int32


def _routine(library: str, name: str) -> Any:
    """A call of the routine on a tuple of arrays and numbers. Returns the last, for LAPACK."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    integer = _integer_type()
    if INTERPRETED:
        return partial(_call, address, np.dtype(integer.name))
    symbol = f"survopt_{name}"
    pointer = ir.IntType(8).as_pointer()  # LLVM's `void *`: Fortran takes everything by address
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        for place, kind in enumerate(signature.args[0]):
            value = builder.extract_value(arguments[0], place)
            if isinstance(kind, types.Array):
                pointers.append(cgutils.create_struct_proxy(kind)(context, builder, value).data)
                continue
            if not isinstance(kind, types.Float):
                value = context.cast(builder, value, kind, integer)
            with builder.goto_entry_block():
                pointers.append(builder.alloca(value.type))
            builder.store(value, pointers[-1])
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        function = builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol)
        builder.call(function, [builder.bitcast(p, pointer) for p in pointers])
        return builder.load(pointers[-1])

    return intrinsic(lambda _context, arguments: (integer(arguments), generate))


def _call(address: int, integer: np.dtype[np.integer], arguments: tuple[Any, ...]) -> int:
    """The same call from the interpreter."""
    held = [np.asarray(x, integer if isinstance(x, Integral) else np.float64) for x in arguments]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(held))(address)(*(x.ctypes.data for x in held))
    return int(held[-1]) if held[-1].dtype == integer else 0


_gemm, _gemv, _syrk, _trsv = (_routine("blas", f"d{x}") for x in ("gemm", "gemv", "syrk", "trsv"))
_potrf = _routine("lapack", "dpotrf")


@inner
def times(matrix: Floats, count: int, vector: Floats, out: Floats) -> None:
    """`out = matrix[:count] @ vector`."""
    width = matrix.shape[1]
    _gemv((TRANSPOSED, width, count, 1.0, matrix, width, vector, 1, 0.0, out, 1))


@inner
def combine(matrix: Floats, count: int, vector: Floats, out: Floats) -> None:
    """`out = vector @ matrix[:count]`, for a positive count."""
    width = matrix.shape[1]
    _gemv((PLAIN, width, count, 1.0, matrix, width, vector, 1, 0.0, out, 1))


@inner
def add_product(left: Floats, right: Floats, count: int, out: Floats) -> None:
    """`out += left[:count].T @ right[:count]`, for a square `out`."""
    n = len(out)
    _gemm((PLAIN, TRANSPOSED, n, n, count, 1.0, right, n, left, n, 1.0, out, n))


@inner
def write_gram(rows: Floats, out: Floats) -> None:
    """Write the lower triangle of `rows.T @ rows`."""
    width = rows.shape[1]
    _syrk((UPPER, PLAIN, width, len(rows), 1.0, rows, width, 0.0, out, out.shape[1]))


@inner
def cholesky(factor: Floats, size: int) -> bool:
    """Factor the lower triangle of the leading block in place. False if it is not definite."""
    return bool(_potrf((UPPER, size, factor, factor.shape[1], 0)) == 0)


@inner
def factor_gram(rows: Floats, count: int, by_row: bool, shift: float, factor: Floats) -> None:
    """The Cholesky factor of `shift I + A A'` (by row) or `shift I + A'A`, `A = rows[:count]`.

    The shift grows if rounding has left the sum indefinite.
    """
    width = rows.shape[1]
    size, inner, side = (count, width, TRANSPOSED) if by_row else (width, count, PLAIN)
    for attempt in range(SHIFTS):
        _syrk((UPPER, side, size, inner, 1.0, rows, width, 0.0, factor, factor.shape[1]))
        relative_shift = attempt * ROUNDING * 10.0**attempt
        for k in range(size):
            factor[k, k] += shift + relative_shift * factor[k, k]
        if cholesky(factor, size):
            return


@inner
def forward_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Forward substitution: solve `L x = vector` in place, for the lower triangular factor."""
    _trsv((UPPER, TRANSPOSED, PLAIN, size, factor, factor.shape[1], vector, 1))


@inner
def cholesky_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution of `L L' x = vector`."""
    forward_solve(factor, size, vector)
    _trsv((UPPER, PLAIN, PLAIN, size, factor, factor.shape[1], vector, 1))
