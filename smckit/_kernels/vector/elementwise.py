"""Functions of vectors that can be called like ufuncs, so that both engines run one formula."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._kernels.vector.code import MOST_LANES, Code, Value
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
            if isinstance(operand, StandIn) or type(operand).__name__ in ("Node", "Column"):
                return operand.__array_ufunc__(self, "__call__", *operands)  # type: ignore
        rows, result = lay_out(np.broadcast(*operands).shape, operands)
        single = tuple(np.size(operand) == 1 for operand in operands)
        _routine(self.formula, single).call(rows.ctypes.data, rows.shape[1], result.size)
        return result[()]


def lay_out(shape: tuple[int, ...], operands: Any, spare: int = 0) -> tuple[Any, Any]:
    """A row for the result and one for each operand, padded for whole vectors; and the result.

    The rows are followed by ``spare`` numbers, and the result is a view of the first.
    """
    size = int(np.prod(shape)) if len(shape) != 1 else shape[0]
    length, count = size + -size % MOST_LANES, len(operands) + 1
    rows = np.empty(count * length + spare)[: count * length].reshape(count, length)
    rows[:, size:] = 0.0
    for row, operand in zip(rows[1:], operands, strict=True):
        row[:size].reshape(shape)[...] = operand
    return rows, rows[0, :size].reshape(shape)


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
