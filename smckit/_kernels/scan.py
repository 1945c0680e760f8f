"""Running sums and maxima, a vector at a time.

LLVM does not vectorise them by itself, and turns a running maximum into a branch that the
processor cannot predict.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline

_LANES = 8


def _block_scan(combine: Callable[..., Any], mask: Callable[..., Any]) -> Any:
    """An intrinsic that scans eight items in place, after a carry, and returns the next carry."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, carry = arguments
        vector, index = ir.VectorType(carry.type, _LANES), ir.IntType(32)

        def lanes(source: Any, picks: list[int]) -> Any:
            order = ir.Constant(ir.VectorType(index, _LANES), picks)
            return builder.shuffle_vector(source, source, order)

        data = context.make_array(signature.args[0])(context, builder, array).data
        pointer = builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
        block = builder.load(pointer, align=4)
        for shift in (1, 2, 4):
            # Shifting in zeros would become an instruction that stalls on AMD processors.
            shifted = lanes(block, [max(k - shift, 0) for k in range(_LANES)])
            block = combine(builder, block, mask(builder, shifted, shift))
        carried = lanes(builder.insert_element(block, carry, index(0)), [0] * _LANES)
        builder.store(combine(builder, block, carried), pointer, align=4)
        ends = combine(builder, carried, lanes(block, [_LANES - 1] * _LANES))
        return builder.extract_element(ends, index(0))

    def scan(_context: Any, array: Any, start: Any, carry: Any) -> Any:
        return array.dtype(array, types.int64, array.dtype), generate

    return intrinsic(scan)


def _zero_first(builder: Any, block: Any, count: int) -> Any:
    ones = ir.Constant(block.type, [float(k >= count) for k in range(_LANES)])
    return builder.fmul(block, ones, flags=("contract",))


_sum_block = _block_scan(lambda builder, a, b: builder.fadd(a, b, flags=("contract",)), _zero_first)
_max_block = _block_scan(
    lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b),
    lambda _builder, block, _count: block,
)


@inline
def running_sum(x: Array) -> None:
    """``np.cumsum`` in place, for finite floats. Rounding may leave it not quite monotone."""
    whole, carry = x.size - x.size % _LANES, 0.0
    for start in range(0, whole, _LANES):
        carry = _sum_block(x, start, carry)
    for i in range(whole, x.size):
        carry += x[i]
        x[i] = carry


@inline
def running_maximum(x: Array) -> None:
    """``np.maximum.accumulate`` in place, for signed integers."""
    whole, carry = x.size - x.size % _LANES, x[0]
    for start in range(0, whole, _LANES):
        carry = _max_block(x, start, carry)
    for i in range(whole, x.size):
        carry = max(carry, x[i])
        x[i] = carry
