"""The numba type, and its form in LLVM: a real vector and, if it is complex, an imaginary one."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, register_model

WIDTH = 16
SPAN = 8  # the lanes of a short vector, which holds blocks rather than columns
# The float64 lanes that a loop takes at a time where it keeps eight sums, which must all stay in registers.
PART = WIDTH if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4
INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, bits: int, is_complex: bool, width: int = WIDTH) -> None:
        self.bits, self.is_complex, self.width = bits, is_complex, width
        self.real = types.float32 if bits == 32 else types.float64
        self.vector = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), width)
        super().__init__(name=f"Lanes({bits}, {is_complex}, {width})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, 1 + kind.is_complex))


def integers(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(INT32, len(values)), values)


def parts_of(context: Any, builder: Any, kind: Any, value: Any, like: Lanes) -> list[Any]:
    """The real and, if there is one, the imaginary vector of lanes or of a repeated scalar."""
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, 1 + kind.is_complex)
    scalars = [value]
    if isinstance(kind, types.Complex):
        kind, scalars = kind.underlying_float, cgutils.unpack_tuple(builder, value, 2)
    blank = like.vector(ir.Undefined)
    firsts = [
        builder.insert_element(blank, context.cast(builder, x, kind, like.real), INT32(0)) for x in scalars
    ]
    return [builder.shuffle_vector(first, blank, integers([0] * like.width)) for first in firsts]
