"""A vector of 16 real or complex numbers, as a numba type.

The compiler's own vectoriser gives up on loops that branch on a comparison, and stays at half width
on AVX-512. These are LLVM vectors, which it maps to whatever registers the processor has. They
take +, - and * with each other and with scalars; a scalar is cast to the vector's precision.
"""

from gpu_cig.search.engines.cpu.lanes.arithmetic import (
    at_least,
    conjugate,
    exponent,
    mantissa,
    maximum,
    minimum,
    narrow,
    real,
    repeat32,
    repeat64,
    repeat_span,
    sqrt,
    square,
    total,
    where,
    widen,
)
from gpu_cig.search.engines.cpu.lanes.memory import (
    item,
    load,
    load_part,
    pick,
    prefetch,
    scatter,
    span,
    store,
    store_part,
)
from gpu_cig.search.engines.cpu.lanes.transposition import transpose
from gpu_cig.search.engines.cpu.lanes.vector import PART, SPAN, WIDTH

__all__ = [
    "PART",
    "SPAN",
    "WIDTH",
    "at_least",
    "conjugate",
    "exponent",
    "item",
    "load",
    "load_part",
    "mantissa",
    "maximum",
    "minimum",
    "narrow",
    "pick",
    "prefetch",
    "real",
    "repeat32",
    "repeat64",
    "repeat_span",
    "scatter",
    "span",
    "sqrt",
    "square",
    "store",
    "store_part",
    "total",
    "transpose",
    "where",
    "widen",
]
