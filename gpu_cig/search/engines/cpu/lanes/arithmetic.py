"""Operators and functions of lanes."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from gpu_cig.search.engines.cpu.lanes.vector import INT32, SPAN, Lanes, integers, parts_of

_FUSE = ("contract",)  # a product and a sum may become one instruction; nothing is reordered


def _operation(result: Callable[[Lanes, bool], Any], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """A typer and a code generator, from a function of each argument's parts."""

    def typer(*kinds: Any) -> Any:
        lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
        is_complex = any(isinstance(kind, types.Complex) for kind in kinds) or any(
            k.is_complex for k in lanes
        )
        return result(lanes[0], is_complex) if lanes else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = next(kind for kind in signature.args if isinstance(kind, Lanes))
        parts = (parts_of(context, builder, *pair, like) for pair in zip(signature.args, values, strict=True))
        out = emit(builder, *parts)
        return cgutils.pack_array(builder, out) if isinstance(out, list) else out

    return typer, generate


def _same(like: Lanes, is_complex: bool) -> Lanes:
    return Lanes(like.bits, is_complex, like.width)


def _unary(emit: Callable[..., Any], result: Callable[[Lanes, bool], Any] = _same) -> Any:
    typer, generate = _operation(result, emit)
    return intrinsic(lambda _, x: (typer(x)(x), generate))


def _binary(emit: Callable[..., Any], result: Callable[[Lanes, bool], Any] = _same) -> Any:
    typer, generate = _operation(result, emit)
    return intrinsic(lambda _, x, y: (typer(x, y)(x, y), generate))


def _overload(symbol: Any, emit: Callable[..., Any]) -> None:
    typer, generate = _operation(_same, emit)
    type_callable(symbol)(lambda _: lambda x, y: typer(x, y))
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *kinds)(generate)


def _add(builder: Any, x: Any, y: Any) -> Any:
    return [builder.fadd(a, b, flags=_FUSE) for a, b in zip(x, y, strict=True)]


def _subtract(builder: Any, x: Any, y: Any) -> Any:
    return [builder.fsub(a, b, flags=_FUSE) for a, b in zip(x, y, strict=True)]


def _multiply(builder: Any, x: Any, y: Any) -> Any:
    terms = [builder.fmul(a, b, flags=_FUSE) for a in x for b in y]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSE), builder.fadd(terms[1], terms[2], flags=_FUSE)]


def _square(builder: Any, x: Any) -> Any:
    squares = [[builder.fmul(part, part, flags=_FUSE)] for part in x]
    return squares[0] if len(x) == 1 else _add(builder, *squares)


def _choose(comparison: str) -> Any:
    return lambda builder, x, y: [builder.select(builder.fcmp_ordered(comparison, x[0], y[0]), x[0], y[0])]


def _root(builder: Any, x: Any) -> Any:
    vector = x[0].type
    name = f"llvm.sqrt.v{vector.count}{vector.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector]), name)
    return [builder.call(function, x)]


def _at_least(builder: Any, x: Any, y: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", x[0], y[0]), ir.IntType(x[0].type.count))
    return builder.zext(bits, ir.IntType(64))


def _where(builder: Any, bits: Any, x: Any, y: Any) -> Any:
    width = x[0].type.count
    mask = builder.bitcast(builder.trunc(bits, ir.IntType(width)), ir.VectorType(ir.IntType(1), width))
    return [builder.select(mask, x[0], y[0])]


def _octave(builder: Any, x: Any) -> Any:
    """The bits of float32 lanes, and the power of two that brings each into [0.75, 1.5)."""
    width = x[0].type.count
    bits = builder.bitcast(x[0], ir.VectorType(INT32, width))
    return bits, builder.ashr(builder.sub(bits, integers([0x3F400000] * width)), integers([23] * width))


def _mantissa(builder: Any, x: Any) -> Any:
    bits, power = _octave(builder, x)
    return [
        builder.bitcast(builder.sub(bits, builder.shl(power, integers([23] * bits.type.count))), x[0].type)
    ]


def _total(builder: Any, x: Any) -> Any:
    lanes = x[0]
    while (half := lanes.type.count // 2) > 0:
        halves = (builder.shuffle_vector(lanes, lanes, integers(range(at, at + half))) for at in (0, half))
        lanes = builder.fadd(*halves)
    return builder.extract_element(lanes, INT32(0))


_overload(operator.add, _add)
_overload(operator.sub, _subtract)
_overload(operator.mul, _multiply)
_overload(operator.truediv, lambda builder, x, y: [builder.fdiv(part, y[0]) for part in x])

square = _unary(_square, lambda like, _: _same(like, False))  # of the magnitude
real = _unary(lambda _, x: x[:1], lambda like, _: _same(like, False))
conjugate = _unary(lambda builder, x: [x[0], *map(builder.fneg, x[1:])])
sqrt = _unary(_root)
total = _unary(_total, lambda like, _: like.real)
narrow = _unary(
    lambda builder, x: [builder.fptrunc(part, Lanes(32, False).vector) for part in x],
    lambda _, is_complex: Lanes(32, is_complex),
)
widen = _unary(lambda builder, x: [builder.fpext(x[0], Lanes(64, False).vector)], lambda *_: Lanes(64, False))
# x = mantissa(x) * 2 ** exponent(x), for float32.
mantissa = _unary(_mantissa)
exponent = _unary(lambda builder, x: [builder.sitofp(_octave(builder, x)[1], x[0].type)])
# Where the first argument is NaN, these two give the second.
maximum = _binary(_choose(">"))
minimum = _binary(_choose("<"))
# An integer with one bit for each lane where x >= y. NaN compares false.
at_least = _binary(_at_least, lambda *_: types.int64)


@intrinsic
def where(_: Any, bits: Any, x: Any, y: Any) -> Any:
    """x in the lanes whose bit is set, and y in the others."""
    like = x if isinstance(x, Lanes) else y

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (parts_of(context, builder, *pair, like) for pair in ((x, values[1]), (y, values[2])))
        return cgutils.pack_array(builder, _where(builder, values[0], *parts))

    return like(types.int64, x, y), generate


def _repeat(kind: Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, parts_of(context, builder, signature.args[0], values[0], kind))

    return intrinsic(lambda _, x: (kind(x), generate))


repeat32, repeat64 = _repeat(Lanes(32, False)), _repeat(Lanes(64, False))
repeat_span = _repeat(Lanes(32, False, SPAN))
