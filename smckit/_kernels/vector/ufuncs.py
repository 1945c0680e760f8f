"""Calls to the C loops of NumPy's and scipy's ufuncs, whose results are theirs to the last bit."""

import ctypes
import functools

import numpy as np

from smckit._kernels.vector.code import MOST_LANES, REAL, WHOLE, Value


class _Ufunc(ctypes.Structure):
    """The start of ``PyUFuncObject``, in NumPy's C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        *((name, ctypes.c_int) for name in ("nin", "nout", "nargs", "identity")),
        ("functions", ctypes.POINTER(ctypes.c_size_t)),
        ("data", ctypes.POINTER(ctypes.c_size_t)),
        ("ntypes", ctypes.c_int),
    )


@functools.cache
def find(name: str) -> tuple[int, int] | None:
    """The addresses of the named ufunc's loop over doubles and of its data, if it has one."""
    ufunc = getattr(np, name, None)
    if not isinstance(ufunc, np.ufunc):
        from scipy import special

        ufunc = getattr(special, name, None)
    if not isinstance(ufunc, np.ufunc) or ufunc.signature:
        return None
    wanted, fields = "d" * ufunc.nin + "->d", _Ufunc.from_address(id(ufunc))
    laid_out = (fields.nin, fields.nargs, fields.ntypes) == (ufunc.nin, ufunc.nargs, ufunc.ntypes)
    if wanted not in ufunc.types or not laid_out or not fields.functions:
        return None
    position = ufunc.types.index(wanted)
    function = fields.functions[position]
    return (function, fields.data[position] if fields.data else 0) if function else None


def call(name: str, *operands: Value) -> Value:
    """The named ufunc of these vectors."""
    loop, code, count = find(name), operands[0].code, len(operands) + 1
    if loop is None:
        raise LookupError(f"Neither NumPy nor scipy has a loop over doubles for {name}.")
    # Far enough apart that NumPy, which looks for overlaps, takes its usual path.
    numbers = code.buffer(REAL, 2 * MOST_LANES * count)
    rows = [numbers + 2 * MOST_LANES * k for k in range(count)]
    for row, operand in zip(rows, operands, strict=False):
        row[0] = operand
    words = code.buffer(WHOLE, 2 * count + 1)
    for k, word in enumerate([*(row.address() for row in rows), *[8] * count, code.lanes]):
        words.store(k, code.constant(word, WHOLE))
    code.call(loop[0], words, words + 2 * count, words + count, code.imported(loop[1]))
    return rows[-1][0]
