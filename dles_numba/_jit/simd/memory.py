"""Loads and stores of vectors, on contiguous 1-D arrays or on tuples of them, also nested.

Indices never wrap around. With `NUMBA_BOUNDSCHECK=1` every lane is checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ..internals import cgutils, checks_bounds, has_feature
from .vector import LANES, MAX_LANES, PATCH, Emitter, Lowering, Vector, primitive, shuffle


class Memory:
    """Emits the accesses to one array."""

    def __init__(self, context: Any, builder: Any, array_type: Any, array: Any) -> None:
        self.context = context
        self.builder = builder
        self.array, self.model = array, context.data_model_manager[array_type]
        self.data = self.model.get(builder, array, "data")
        self.element = context.get_data_type(array_type.dtype)

    def pointer(self, index: Any, count: Any) -> Any:
        if checks_bounds(self.context):
            last = self.builder.add(index, self.builder.sub(count, count.type(1)))
            for end in (index, last):
                size = self.model.get(self.builder, self.array, "nitems")
                cgutils.do_boundscheck(self.context, self.builder, end, size)
        return self.builder.gep(self.data, [index], inbounds=True)

    def _vector_pointer(self, index: Any, lanes: int) -> Any:
        vector = ir.VectorType(self.element, lanes)
        return self.builder.bitcast(self.pointer(index, index.type(lanes)), vector.as_pointer())

    def read(self, index: Any, lanes: int) -> Any:
        return self.builder.load(self._vector_pointer(index, lanes), align=1)

    def write(self, index: Any, value: Any) -> None:
        self.builder.store(value, self._vector_pointer(index, value.type.count), align=1)


def _join(builder: Any, parts: list[Any]) -> Any:
    """Concatenate a power of two of like vectors."""
    while len(parts) > 1:
        picks = range(2 * parts[0].type.count)
        parts = [
            shuffle(builder, *pair, picks) for pair in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


def _loader(planes: Any, lanes: int, read: Callable[..., Any]) -> tuple[Any, Emitter]:
    """Lower to `read(memory, *arguments)` on an array, or on each of a tuple."""
    if isinstance(planes, types.Array):
        return Vector(planes.dtype, lanes), lambda context, builder, array, *rest: read(
            Memory(context, builder, planes, array), *rest
        )
    members = [_loader(plane, lanes, read) for plane in planes]
    kind = getattr(planes, "instance_class", None)
    result = types.BaseTuple.from_types([vector for vector, _ in members], kind)

    def emit(context: Any, builder: Any, arrays: Any, *rest: Any) -> Any:
        pairs = zip(members, cgutils.unpack_tuple(builder, arrays), strict=True)
        values = [emit_member(context, builder, array, *rest) for (_, emit_member), array in pairs]
        return context.make_tuple(builder, result, values)

    return result, emit


def _storer(planes: Any, write: Callable[..., Any]) -> tuple[Any, Emitter]:
    """Like `_loader`, for `write(memory, *arguments, vector)`."""

    def emit(context: Any, builder: Any, arrays: Any, *rest: Any) -> Any:
        if isinstance(planes, types.Array):
            write(Memory(context, builder, planes, arrays), *rest)
        else:
            for index, plane in enumerate(planes):
                array, vector = (builder.extract_value(v, index) for v in (arrays, rest[-1]))
                _storer(plane, write)[1](context, builder, array, *rest[:-1], vector)
        return context.get_dummy_value()

    return types.none, emit


@primitive
def load(planes: Any, index: Any) -> Lowering:
    return _loader(planes, LANES, lambda memory, at: memory.read(at, LANES))


@primitive
def zeros(planes: Any) -> Lowering:
    """Return what `load` would from planes of zeros."""
    return _loader(planes, LANES, lambda memory: ir.VectorType(memory.element, LANES)(None))


@primitive
def store(planes: Any, index: Any, values: Any) -> Lowering:
    return _storer(planes, Memory.write)


def _bits_per_lane(planes: Any) -> int:
    if isinstance(planes, types.Array):
        return int(planes.dtype.bitwidth)
    return sum(map(_bits_per_lane, planes))


def _wide_lanes(planes: Any) -> int:
    if isinstance(planes, types.Array):
        return int(MAX_LANES * 8 // planes.dtype.bitwidth)
    # A merge needs the other half of the registers for what it loads.
    half_of_all = 16 * 512 if has_feature("avx512f") else 8 * 256
    fitting = half_of_all // _bits_per_lane(planes)
    return min(1 << max(fitting, 8).bit_length() - 1, MAX_LANES)


@primitive
def load_wide(planes: Any, index: Any) -> Lowering:
    """Load enough lanes to fill several registers, whatever the dtype."""
    lanes = _wide_lanes(planes)
    return _loader(planes, lanes, lambda memory, at: memory.read(at, lanes))


@primitive
def load_alongside(plane: Any, index: Any, other: Any) -> Lowering:
    """Load as many lanes as `load_wide` would from `other`."""
    lanes = _wide_lanes(other)
    return _loader(plane, lanes, lambda memory, at, _: memory.read(at, lanes))


@primitive
def wide_lanes(planes: Any) -> Lowering:
    """Return how many lanes `load_wide` loads."""
    return types.intp, lambda context, builder, _: cgutils.intp_t(_wide_lanes(planes))


def _patch_rows(builder: Any, index: Any, pitch: Any) -> list[Any]:
    return [builder.add(index, builder.mul(pitch, pitch.type(row))) for row in range(PATCH)]


@primitive
def load_patch(planes: Any, index: Any, pitch: Any) -> Lowering:
    """Load a patch whose rows lie `pitch` apart."""

    def read(memory: Memory, at: Any, step: Any) -> Any:
        rows = _patch_rows(memory.builder, at, step)
        return _join(memory.builder, [memory.read(row, PATCH) for row in rows])

    return _loader(planes, LANES, read)


@primitive
def store_patch(planes: Any, index: Any, pitch: Any, values: Any) -> Lowering:
    def write(memory: Memory, at: Any, step: Any, vector: Any) -> None:
        for number, row in enumerate(_patch_rows(memory.builder, at, step)):
            picks = range(number * PATCH, (number + 1) * PATCH)
            memory.write(row, shuffle(memory.builder, vector, vector, picks))

    return _storer(planes, write)


@primitive
def load_each(planes: Any, indices: Any) -> Lowering:
    """Load each lane from its own index, or all from one if `indices` is a scalar."""

    def read(memory: Memory, at: Any) -> Any:
        builder = memory.builder
        if not isinstance(indices, Vector):
            one = memory.read(at, 1)
            return shuffle(builder, one, one, [0] * LANES)
        places = [builder.extract_element(at, cgutils.int32_t(lane)) for lane in range(LANES)]
        return _join(builder, [memory.read(builder.zext(p, cgutils.intp_t), 1) for p in places])

    return _loader(planes, LANES, read)


@primitive
def store_each(plane: Any, step: Any, values: Any) -> Lowering:
    """Store the lanes `step` apart, from the start of a plane on."""

    def write(memory: Memory, distance: Any, vector: Any) -> None:
        for lane in range(LANES):
            at = memory.builder.mul(distance, distance.type(lane))
            memory.write(at, shuffle(memory.builder, vector, vector, [lane]))

    return _storer(plane, write)


def _for_channel_count(builder: Any, channels: Any, emit: Callable[[int], None]) -> None:
    has_alpha = builder.icmp_signed("==", channels, channels.type(4))
    with builder.if_else(has_alpha) as branches:
        for count, branch in zip((4, 3), branches, strict=True):
            with branch:
                emit(count)


@primitive
def load_pixels(array: Any, pixel: Any, channels: Any) -> Lowering:
    """Load interleaved pixels of 3 or 4 channels as red, green, blue and alpha (or zeros)."""
    result = types.UniTuple(Vector(array.dtype), 4)

    def emit(context: Any, builder: Any, samples: Any, at: Any, channel_count: Any) -> Any:
        memory = Memory(context, builder, array, samples)
        slot = cgutils.alloca_once(builder, context.get_value_type(result))

        def split(count: int) -> None:
            mixed = memory.read(builder.mul(at, at.type(count)), count * LANES)
            picks = (range(channel, count * LANES, count) for channel in range(count))
            planes = [shuffle(builder, mixed, mixed, each) for each in picks]
            zeros = [ir.Constant(planes[0].type, None)] * (4 - count)
            builder.store(context.make_tuple(builder, result, planes + zeros), slot)

        _for_channel_count(builder, channel_count, split)
        return builder.load(slot)

    return result, emit


@primitive
def store_pixels(array: Any, pixel: Any, channels: Any, values: Any) -> Lowering:
    """Undo `load_pixels`."""

    def write(memory: Memory, at: Any, channel_count: Any, planes: Any) -> None:
        builder = memory.builder
        joined = _join(builder, cgutils.unpack_tuple(builder, planes))

        def mix(count: int) -> None:
            picks = [channel * LANES + lane for lane in range(LANES) for channel in range(count)]
            memory.write(builder.mul(at, at.type(count)), shuffle(builder, joined, joined, picks))

        _for_channel_count(builder, channel_count, mix)

    return _storer(array, write)


@primitive
def prefetch(array: Any, index: Any) -> Lowering:
    """Begin to bring an item into the cache. The index may lie outside the array."""

    def emit(context: Any, builder: Any, values: Any, at: Any) -> Any:
        item = builder.gep(Memory(context, builder, array, values).data, [at])
        for_reading, keep_long, is_data = map(cgutils.int32_t, (0, 3, 1))
        arguments = builder.bitcast(item, cgutils.voidptr_t), for_reading, keep_long, is_data
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8"), arguments
        )
        return context.get_dummy_value()

    return types.none, emit


@primitive
def copy_bytes(
    target: Any, target_index: Any, source: Any, source_index: Any, size: Any
) -> Lowering:
    """Copy `size` bytes, at least one, between two byte arrays."""

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        to = Memory(context, builder, target, values[0]).pointer(values[1], values[4])
        origin = Memory(context, builder, source, values[2]).pointer(values[3], values[4])
        cgutils.raw_memcpy(builder, to, origin, values[4], 1)
        return context.get_dummy_value()

    return types.none, emit
