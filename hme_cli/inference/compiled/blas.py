"""SciPy's BLAS and LAPACK, for row-major matrices and parts of them.

Numba's own `dot` takes only whole arrays, and it has no triangular inverse.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from hme_cli.inference.compiled.elementary import like
from hme_cli.inference.compiled.jit import inlined, intrinsic
from hme_cli.model.arrays import Floats

_ROUTINES = {"blas": ("sgemm", "dgemm"), "lapack": ("dpotrf", "dtrtri", "dlauum")}
for _library, _names in _ROUTINES.items():
    for _name in _names:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"hme_{_name}", _address)

_AS_IT_IS, _TRANSPOSED, _UPPER, _NOT_UNIT = (np.uint8(ord(letter)) for letter in "NTUN")


@intrinsic
def _fortran(_: Any, name: Any, arguments: Any) -> Any:
    """Call a routine in the precision of its arrays, and return its status if it has one."""
    if not isinstance(name, types.StringLiteral):
        return None
    real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))
    symbol = f"hme_{'s' if real == types.float32 else 'd'}{name.literal_value}"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def by_reference(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if kind == types.int64 or isinstance(kind, types.IntegerLiteral):
                value = builder.trunc(value, ir.IntType(32))
            return cgutils.alloca_once_value(builder, value)

        status = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        pointers = list(map(by_reference, arguments, cgutils.unpack_tuple(builder, values[1])))
        pointers += [status] if name.literal_value != "gemm" else []
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        routine = cgutils.get_or_insert_function(builder.module, kind, symbol)
        builder.call(routine, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
        return builder.load(status)

    return types.int32(name, arguments), generate


@inlined
def _stride(matrix: Floats) -> int:
    return matrix.strides[0] // matrix.itemsize


@inlined
def multiply(left: Floats, right: Floats, rows: int, inner: int, out: Floats) -> None:
    """out[:rows] = left[:rows, :inner] right[:inner]."""
    if rows:
        one, zero = like(out[0, 0], 1), like(out[0, 0], 0)
        sizes = _AS_IT_IS, _AS_IT_IS, right.shape[1], rows, inner
        factors = one, right, _stride(right), left, _stride(left)
        _fortran("gemm", sizes + factors + (zero, out, _stride(out)))


@inlined
def multiply_transposed(left: Floats, right: Floats, rows: int, columns: int, out: Floats) -> None:
    """out[:rows, :columns] = left[:rows] right[:columns]ᵀ."""
    if rows:
        one, zero = like(out[0, 0], 1), like(out[0, 0], 0)
        sizes = _TRANSPOSED, _AS_IT_IS, columns, rows, left.shape[1]
        factors = one, right, _stride(right), left, _stride(left)
        _fortran("gemm", sizes + factors + (zero, out, _stride(out)))


# Fortran reads a row-major lower triangle as an upper one.


@inlined
def invert_cholesky_factor(lower: Floats) -> bool:
    """Turn the lower triangle of L Lᵀ into L⁻¹, and say whether there is one."""
    size = len(lower)
    if _fortran("potrf", (_UPPER, size, lower, size)):
        return False
    return not _fortran("trtri", (_UPPER, _NOT_UNIT, size, lower, size))


@inlined
def square(lower: Floats) -> None:
    """Turn a lower triangle R into that of RᵀR."""
    _fortran("lauum", (_UPPER, len(lower), lower, len(lower)))
