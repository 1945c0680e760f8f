"""What numba's own language lacks: calls by address, uncounted arrays and atomic integers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_REAL = ir.DoubleType()


def _call(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, shape.as_pointer()), arguments)


@intrinsic
def call_program(
    _context: Any, address: Any, tile: Any, scratch: Any, constants: Any, key: Any, count: Any
) -> Any:
    """Run a model's machine code. All but the last two arguments are addresses."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointers = [builder.inttoptr(value, _REAL.as_pointer()) for value in arguments[1:4]]
        _call(builder, arguments[0], ir.VoidType(), [*pointers, *arguments[4:]])

    return types.void(*[types.int64] * 4, types.uint64, types.int64), generate


@intrinsic
def call_with_word(_context: Any, address: Any, word: Any) -> Any:
    """Call a C function of one pointer or integer. Its result is read as a double."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, arguments[0], _REAL, [arguments[1]])

    return types.float64(types.int64, types.int64), generate


@intrinsic
def borrow(_context: Any, value: Any) -> Any:
    """An array, or nested tuples of arrays, whose slices count no references.

    Threads would contend for the count. The caller must keep the original alive.
    """

    def strip(context: Any, builder: Any, kind: Any, item: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            members = [
                strip(context, builder, member, builder.extract_value(item, place))
                for place, member in enumerate(kind)
            ]
            return context.make_tuple(builder, kind, members)
        if not isinstance(kind, types.Array):
            return item
        empty = context.get_constant_null(types.MemInfoPointer(kind.dtype))
        return builder.insert_value(
            item, empty, context.data_model_manager[kind].get_field_position("meminfo")
        )

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return strip(context, builder, value, arguments[0])

    return value(value), generate


@intrinsic
def never_inline(_context: Any) -> Any:
    """Keep one copy of the calling function, so that all its callers sum in the same order."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.discard("alwaysinline")  # which a caller may have passed on
        builder.function.attributes.add("noinline")

    return types.void(), generate


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def atomic_read(_context: Any, array: Any, place: Any) -> Any:
    """An int64 entry, with all that other threads wrote before they changed it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def atomic_add(_context: Any, array: Any, place: Any, amount: Any) -> Any:
    """Add to an int64 entry, and publish all that this thread has written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = _entry(context, builder, signature, arguments)
        builder.atomic_rmw("add", entry, arguments[2], "acq_rel")

    return types.void(array, types.int64, types.int64), generate


@intrinsic
def atomic_replace(_context: Any, array: Any, place: Any, old: Any, new: Any) -> Any:
    """Replace an int64 entry if it is still ``old``. Returns whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        return builder.extract_value(
            builder.cmpxchg(entry, *arguments[2:], "acq_rel", "acquire"), 1
        )

    return types.boolean(array, *[types.int64] * 3), generate
