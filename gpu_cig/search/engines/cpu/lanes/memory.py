"""Reading and writing arrays, by lanes or by single numbers. No index is checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_cig.search.engines.cpu.lanes.vector import INT32, PART, SPAN, WIDTH, Lanes, integers, parts_of


def _lanes_of(array: Any, width: int = WIDTH) -> Lanes:
    is_complex = isinstance(array.dtype, types.Complex)
    return Lanes(array.dtype.bitwidth // (1 + is_complex), is_complex, width)


def row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
    return builder.gep(
        builder.bitcast(row_address(context, builder, signature, values), pointer), [values[2]]
    )


def pointer_to(context: Any, builder: Any, kind: Any, place: Any, pointee: Any) -> Any:
    """`place` is a flat array of this kind, and any offset into it."""
    array, offset = place
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, array).data, [offset]), pointee.as_pointer()
    )


def _read(builder: Any, address: Any, kind: Lanes) -> Any:
    row, count = builder.load(address, align=4), 1 + kind.is_complex
    parts = [
        builder.shuffle_vector(row, row, integers(range(at, count * kind.width, count)))
        for at in range(count)
    ]
    return cgutils.pack_array(builder, parts)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    kind = _lanes_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(builder, row_address(context, builder, signature, values), kind)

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
        kind = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
        for_reading, into_every_cache, of_data = INT32(0), INT32(3), INT32(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_every_cache, of_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@intrinsic
def scatter(_: Any, array: Any, start: Any, step: Any, lanes: Any) -> Any:
    """Write the lanes to a flat array, `step` apart."""
    stored = _lanes_of(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at, parts = values[1], parts_of(context, builder, lanes, values[3], lanes)
        for lane in range(WIDTH):
            address = pointer_to(context, builder, array, (values[0], at), lanes.vector.element)
            for place in range(1 + stored.is_complex):
                part = parts[place] if place < len(parts) else lanes.vector(None)
                builder.store(
                    builder.extract_element(part, INT32(lane)), builder.gep(address, [INT32(place)])
                )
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


@intrinsic
def load_part(_: Any, array: Any, index: Any, lane: Any) -> Any:
    """PART lanes of a real array[index], from this one."""
    kind = _lanes_of(array, PART)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _lane_address(context, builder, signature, values)
        return _read(builder, builder.bitcast(address, kind.vector.as_pointer()), kind)

    return kind(array, index, types.intp), generate


@intrinsic
def store_part(_: Any, array: Any, index: Any, lane: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(
            _lane_address(context, builder, signature, values), lanes.vector.as_pointer()
        )
        builder.store(builder.extract_value(values[3], 0), address, align=4)
        return context.get_dummy_value()

    return (
        (types.none(array, index, types.intp, lanes), generate) if lanes == _lanes_of(array, PART) else None
    )


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = parts_of(context, builder, lanes, values[2], lanes)
        order = integers(part * WIDTH + lane for lane in range(WIDTH) for part in range(len(parts)))
        row = builder.shuffle_vector(parts[0], parts[-1], order)
        builder.store(row, row_address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), generate) if lanes == _lanes_of(array) else None
