"""Functions of vectors that can be called like ufuncs, so that both engines run one formula."""

import ctypes
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._kernels.vector.code import LANES, MOST_LANES, REAL, WHOLE, Code, Value
from smckit._kernels.vector.machine import Routine


class Elementwise:
    """Compiles ``formula`` for arrays, which broadcast. The compiler's symbols see a ufunc."""

    nout = 1

    def __init__(self, formula: Callable[..., Value]) -> None:
        self.formula, self.__name__, self.__doc__ = formula, formula.__name__, formula.__doc__
        self.nin = len(inspect.signature(formula).parameters)

    def __call__(self, *operands: Any) -> Any:
        """The formula's value at each element."""
        for operand in operands:
            if isinstance(operand, StandIn):
                return operand.__array_ufunc__(self, "__call__", *operands)  # type: ignore
        result, start, length = lay_out(np.broadcast(*operands).shape, operands)
        single = tuple([np.size(operand) == 1 for operand in operands])
        routine = _routine(self.formula, single)
        routine.call(start, length, result.size)
        return result[()]


def lay_out(shape: tuple[int, ...], operands: Any, spare: int = 1) -> tuple[Any, int, int]:
    """Rows for a result and for each operand, padded to whole vectors, then ``spare`` numbers.

    Returns the result, which keeps them all alive, their address, and the length of a row.
    """
    size = math.prod(shape)
    length = size + -size % MOST_LANES
    memory: Any = np.empty((len(operands) + 1) * length + spare)
    start, flat = length, len(shape) == 1
    for operand in operands:  # whatever the padding holds affects only its own lanes
        if flat:
            memory[start : start + size] = operand
        else:
            memory[start : start + size].reshape(shape)[...] = operand
        start += length
    result = memory[:size] if flat else memory[:size].reshape(shape)
    return result, ctypes.addressof(ctypes.c_char.from_buffer(memory)), length


def out_of_line(formula: Callable[..., Value], *operands: Value) -> Value:
    """The formula's value by a call, which is slower to run but leaves nothing to compile."""
    code, routine = operands[0].code, _routine(formula, (False,) * len(operands))
    rows = code.buffer(REAL, MOST_LANES * (len(operands) + 1))
    for k, operand in enumerate(operands, 1):
        for start in range(0, LANES, code.lanes):  # the routine reads a whole vector
            rows[k * MOST_LANES + start] = operand
    sizes = (code.constant(size, WHOLE) for size in (MOST_LANES, code.lanes))
    code.call(routine.address, rows, *sizes, owner=routine)
    return rows[0]


@functools.cache
def _routine(formula: Callable[..., Value], single: tuple[bool, ...]) -> Routine:
    """What depends only on the operands that are ``single`` numbers is computed once."""
    code = Code("row", "whole", "whole")
    out, length, count = code.arguments
    rows = [out + length * (k + 1) for k in range(len(single))]
    with code.when(count > 0):
        firsts = [code.spread(row.load(0)) for row in rows]
        for i in code.loop(count):
            chosen = zip(rows, firsts, single, strict=True)
            out[i] = formula(*(first if alone else row[i] for row, first, alone in chosen))
    return Routine(code)
