"""A program's form, which holds no number of the model's, and its machine code."""

import functools
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._passes import Passes
from smckit._kernels.tiles import TILE, aligned
from smckit._kernels.vector.machine import Routine


class Form(NamedTuple):
    """What is compiled. Values are known by the position of the line that gives them.

    A line is an operation and its operands, or one of these. Slots of the constants are taken in
    the order of the lines.

    - ``("state", row)``, from the tile.
    - ``("constant", 0)``, which takes a slot.
    - ``("lookup", index, size)`` and ``("search", x, size)``, whose table takes ``size`` slots.
    - ``("shared_lookup", ...)`` and ``("shared_search", ...)``, whose one slot holds the bits of
      the table's address.

    A draw depends only on the key, its place among the form's draws, its lane and its operands.
    """

    lines: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]


class Compiled:
    """``void run(double *tile, double *scratch, double *constants, uint64 key, int64 count)``.

    Rows of the tile are `TILE` long, and lanes up to the next multiple of 32 may be written.

    Attributes
    ----------
    address : int
        It is valid for as long as this object lives.
    scratch : int
        How many doubles of scratch it needs.
    """

    def __init__(self, routine: Routine, scratch: int) -> None:
        self._routine, self.address, self.scratch = routine, routine.address, scratch

    def run(self, tile: Array, constants: Any, key: int, count: int) -> Array:
        """Run on a tile of shape (rows, `TILE`), and return ``scratch[:count]``."""
        if tile.dtype != np.float64 or tile.shape[1:] != (TILE,) or not tile.flags.carray:
            raise ValueError(f"A tile is a writable C array of floats, of shape (rows, {TILE}).")
        arrays = (tile, aligned(self.scratch), np.ascontiguousarray(constants, float))
        self._routine.call(*(array.ctypes.data for array in arrays), int(key), min(count, TILE))
        return arrays[1][:count]


@functools.lru_cache(maxsize=1024)
def compile_form(form: Form, weighs: int) -> Compiled:
    """Compile a form that ``weighs`` tiles of so many rows, or, for 0, moves them.

    A move writes its outputs over the tile's first rows, and a density writes to the start of the
    scratch. A particle with a NaN gets a log density of NaN, which a comparison could hide.
    """
    passes = Passes(form.lines, form.outputs, weighs)
    return Compiled(Routine(passes.code), passes.scratch)
