"""A vector of 16 real or complex numbers, as a numba type.

The compiler's own vectoriser gives up on loops that branch on a comparison, and stays at half width
on AVX-512. These are LLVM vectors, which it maps to whatever registers the processor has. They
take +, - and * with each other and with scalars; a scalar is cast to the vector's precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
SPAN = 8  # the lanes of a short vector, which holds blocks rather than columns
_INT = ir.IntType(32)
_FUSE = ("contract",)  # a product and a sum may become one instruction; nothing is reordered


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


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _parts(context: Any, builder: Any, kind: Any, value: Any, like: Lanes) -> list[Any]:
    """The real and, if there is one, the imaginary vector of lanes or of a repeated scalar."""
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, 1 + kind.is_complex)
    scalars = [value]
    if isinstance(kind, types.Complex):
        kind, scalars = kind.underlying_float, cgutils.unpack_tuple(builder, value, 2)
    blank = like.vector(ir.Undefined)
    firsts = [
        builder.insert_element(blank, context.cast(builder, x, kind, like.real), _INT(0)) for x in scalars
    ]
    return [builder.shuffle_vector(first, blank, _indices([0] * like.width)) for first in firsts]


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
        parts = (_parts(context, builder, *pair, like) for pair in zip(signature.args, values, strict=True))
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
    bits = builder.bitcast(x[0], ir.VectorType(_INT, width := x[0].type.count))
    return bits, builder.ashr(builder.sub(bits, _indices([0x3F400000] * width)), _indices([23] * width))


def _mantissa(builder: Any, x: Any) -> Any:
    bits, power = _octave(builder, x)
    return [
        builder.bitcast(builder.sub(bits, builder.shl(power, _indices([23] * bits.type.count))), x[0].type)
    ]


def _total(builder: Any, x: Any) -> Any:
    lanes = x[0]
    while (half := lanes.type.count // 2) > 0:
        halves = (builder.shuffle_vector(lanes, lanes, _indices(range(at, at + half))) for at in (0, half))
        lanes = builder.fadd(*halves)
    return builder.extract_element(lanes, _INT(0))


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
        parts = (_parts(context, builder, *pair, like) for pair in ((x, values[1]), (y, values[2])))
        return cgutils.pack_array(builder, _where(builder, values[0], *parts))

    return like(types.int64, x, y), generate


def _repeat(bits: int) -> Any:
    kind = Lanes(bits, False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _parts(context, builder, signature.args[0], values[0], kind))

    return intrinsic(lambda _, x: (kind(x), generate))


repeat32, repeat64 = _repeat(32), _repeat(64)


def _lanes_of(array: Any, width: int = WIDTH) -> Lanes:
    is_complex = isinstance(array.dtype, types.Complex)
    return Lanes(array.dtype.bitwidth // (1 + is_complex), is_complex, width)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to array[index], a row of WIDTH numbers in a C-ordered array."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    places = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    row = context.get_constant(types.intp, 0)
    for (place, place_kind), extent in zip(
        places, cgutils.unpack_tuple(builder, array.shape)[:-1], strict=True
    ):
        row = builder.add(builder.mul(row, extent), context.cast(builder, place, place_kind, types.intp))
    lanes = _lanes_of(kind)
    stored = ir.VectorType(lanes.vector.element, WIDTH * (1 + lanes.is_complex))
    return builder.gep(builder.bitcast(array.data, stored.as_pointer()), [row])


def _lane_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = context.get_data_type(signature.args[0].dtype).as_pointer()
    return builder.gep(builder.bitcast(_address(context, builder, signature, values), pointer), [values[2]])


def pointer_to(context: Any, builder: Any, kind: Any, place: Any, pointee: Any) -> Any:
    """`place` is a flat array of this kind, and any offset into it."""
    array, offset = place
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, array).data, [offset]), pointee.as_pointer()
    )


def _read(builder: Any, address: Any, kind: Lanes) -> Any:
    row, count = builder.load(address, align=4), 1 + kind.is_complex
    parts = [
        builder.shuffle_vector(row, row, _indices(range(at, count * kind.width, count)))
        for at in range(count)
    ]
    return cgutils.pack_array(builder, parts)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    kind = _lanes_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(builder, _address(context, builder, signature, values), kind)

    return kind(array, index), generate


@intrinsic
def span(_: Any, array: Any, start: Any) -> Any:
    """SPAN numbers of a flat array."""
    kind = _lanes_of(array, SPAN)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(kind.vector.element, SPAN * (1 + kind.is_complex))
        return _read(builder, pointer_to(context, builder, array, values, stored), kind)

    return kind(array, types.int64), generate


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """array[index] of a flat array, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = pointer_to(context, builder, array, values, context.get_data_type(array.dtype))
        return context.unpack_value(builder, array.dtype, address)

    return array.dtype(array, types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for array.flat[index], without waiting for it. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = pointer_to(context, builder, array, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        for_reading, into_every_cache, of_data = _INT(0), _INT(3), _INT(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_every_cache, of_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@intrinsic
def scatter(_: Any, array: Any, start: Any, step: Any, lanes: Any) -> Any:
    """Write the lanes to a flat array, `step` apart."""
    stored = _lanes_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at, parts = values[1], _parts(context, builder, lanes, values[3], lanes)
        for lane in range(WIDTH):
            address = pointer_to(context, builder, array, (values[0], at), lanes.vector.element)
            for place in range(1 + stored.is_complex):
                part = parts[place] if place < len(parts) else lanes.vector(None)
                builder.store(builder.extract_element(part, _INT(lane)), builder.gep(address, [_INT(place)]))
            at = builder.add(at, values[2])
        return context.get_dummy_value()

    return (
        (types.none(array, types.int64, types.int64, lanes), generate) if lanes.bits == stored.bits else None
    )


@intrinsic
def pick(_: Any, array: Any, index: Any, lane: Any) -> Any:
    """array[index][lane], without the test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, array.dtype, _lane_address(context, builder, signature, values))

    return array.dtype(array, index, types.intp), generate


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Of WIDTH vectors, by interleaving the upper half with the lower, again and again."""
    half = WIDTH // 2
    zips = [_indices(start + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)) for start in (0, half)]
    for _ in range(half.bit_length()):
        rows = [
            builder.shuffle_vector(rows[at], rows[at + half], order) for at in range(half) for order in zips
        ]
    return rows


@intrinsic
def transpose(_: Any, source: Any, source_index: Any, target: Any, target_index: Any) -> Any:
    """Write the transpose of 16 consecutive real rows, each array's index naming the first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        read = _address(context, builder, types.none(source, source_index), values[:2])
        write = _address(context, builder, types.none(target, target_index), values[2:])
        rows = [builder.load(builder.gep(read, [_INT(row)]), align=4) for row in range(WIDTH)]
        for at, row in enumerate(transposed(builder, rows)):
            builder.store(row, builder.gep(write, [_INT(at)]), align=4)
        return context.get_dummy_value()

    return types.none(source, source_index, target, target_index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, lanes, values[2], lanes)
        order = _indices(part * WIDTH + lane for lane in range(WIDTH) for part in range(len(parts)))
        row = builder.shuffle_vector(parts[0], parts[-1], order)
        builder.store(row, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), generate) if lanes == _lanes_of(array) else None
