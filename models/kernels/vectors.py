"""A SIMD vector type for Numba. LLVM lowers it to the host's instructions, x86 or ARM.

Inside a kernel, vectors take + - * / (and ^ << >> when they hold integers), a scalar operand is
broadcast, and a pointer plus an integer is a pointer. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import config
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

# Only Numba checks the types inside a kernel; these names are for the reader.
Array = Any
Pointer = Any
Vector = Any

_CHOSEN = vars(config)["CPU_FEATURES"]  # NUMBA_CPU_FEATURES, where it is set
FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
# One register with AVX-512 or AVX2, and two with NEON or SSE.
LANES = 16 if "+avx512f" in FEATURES else 8
INT32 = ir.IntType(32)


class VectorType(types.Type):
    """As many values of one type as fill the space of LANES floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, LANES * 32 // dtype.bitwidth
        super().__init__(f"vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


FLOATS, BITS = VectorType(types.float32), VectorType(types.uint32)


def spread(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit a vector with `scalar` in every lane."""
    first = builder.insert_element(ir.VectorType(scalar.type, lanes)(None), scalar, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, lanes)(None))


def broadcast(context: Any, builder: Any, values: Any, given: Any, wanted: Any) -> list[Any]:
    """Emit each value, vector or scalar, as a vector of the wanted type."""
    return [
        value
        if isinstance(kind, VectorType)
        else spread(builder, context.cast(builder, value, kind, wanted.dtype), wanted.lanes)
        for value, kind in zip(values, given, strict=True)
    ]


def vector_among(*kinds: Any) -> Any:
    """The first vector type of several types, if there is one."""
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


def _define(functions: list[Callable], *, bits: str = "", floats: str = "") -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = broadcast(context, builder, args, signature.args, signature.return_type)
        if signature.return_type == BITS:
            return getattr(builder, bits)(a, b)
        return getattr(builder, floats)(a, b, flags=["contract"])  # allows fused multiply-add

    for function in functions:
        type_callable(function)(lambda context: lambda a, b: vector_among(a, b))
        lower_builtin(function, VectorType, VectorType)(lower)
        lower_builtin(function, VectorType, types.Number)(lower)
        lower_builtin(function, types.Number, VectorType)(lower)


_define([operator.add, operator.iadd], bits="add", floats="fadd")
_define([operator.mul, operator.imul], bits="mul", floats="fmul")
_define([operator.sub], floats="fsub")
_define([operator.truediv], floats="fdiv")
_define([operator.xor], bits="xor")
_define([operator.lshift], bits="shl")
_define([operator.rshift], bits="lshr")


@type_callable(operator.add)
def _type_offset(context: Any) -> Callable:
    return lambda pointer, count: pointer if isinstance(pointer, types.CPointer) else None


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [args[1]])
