"""A program's form, which holds no number of the model's, and its machine code."""

import ctypes
import functools
import math
import operator
import types
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._passes import Passes
from smckit._compiler._symbols import Column, Node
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
    indices: tuple[int, ...] = ()
    sizes: tuple[int, ...] = ()  # how many cases each index has


class Compiled:
    """``void run(double *tile, double *scratch, double *constants, uint64 key, int64 count)``.

    Rows of the tile are `TILE` long, and lanes up to the next multiple of 16 may be written.

    Attributes
    ----------
    address : int
        It is valid for as long as this object lives.
    scratch : int
        How many doubles of scratch it needs.
    """

    def __init__(self, routine: Routine, scratch: int) -> None:
        self._routine, self.address, self.scratch = routine, routine.address, scratch
        self.n_normals = scratch // TILE
        pointers = [ctypes.POINTER(ctypes.c_double)] * 3
        shape = ctypes.CFUNCTYPE(None, *pointers, ctypes.c_uint64, ctypes.c_int64)
        self.function = types.SimpleNamespace(ctypes=shape(self.address))

    def run(self, tile: Array, constants: Any, key: int, count: int) -> Array:
        """Run on a tile of shape (rows, `TILE`), and return ``scratch[:count]``."""
        if tile.dtype != np.float64 or tile.shape[1:] != (TILE,) or not tile.flags.carray:
            raise ValueError(f"A tile is a writable C array of floats, of shape (rows, {TILE}).")
        arrays = (tile, aligned(self.scratch), np.ascontiguousarray(constants, float))
        self._routine.call(*(array.ctypes.data for array in arrays), int(key), min(count, TILE))
        return arrays[1][:count]


@functools.cache
def compile_form(form: Form, weighs: int) -> Compiled:
    """Compile a form that ``weighs`` tiles of so many rows, or, for 0, moves them.

    A move writes its outputs over the tile's first rows, and a density writes to the start of the
    scratch. A particle with a NaN gets a log density of NaN, which a comparison could hide.
    """
    passes = Passes(*_without_cases(form), weighs)
    return Compiled(Routine(passes.code), passes.scratch)


def _without_cases(form: Form) -> tuple[Any, Any]:
    if not form.indices:
        return form.lines, form.outputs
    lines: list[Any] = []
    places: list[int] = []

    def add(*line: Any) -> int:
        lines.append(line)
        return len(lines) - 1

    def case(depth: int) -> int:
        total = add("number", 0.0)
        for index, size in zip(form.indices[:depth], form.sizes, strict=False):
            own, top = places[index], add("number", float(size))
            inside = add(
                "logical_and", add("greater_equal", own, add("number", 0.0)), add("less", own, top)
            )
            total = add(
                "where",
                inside,
                add("add", add("multiply", total, top), own),
                add("number", math.nan),
            )
        return total

    for name, *operands in form.lines:
        if name == "constant" and operands[0]:
            places.append(add("lookup", case(operands[0]), math.prod(form.sizes[: operands[0]])))
        else:
            own = name in ("constant", "state")
            places.append(add(name, *(operands if own else [places[k] for k in operands])))
    last = case(len(form.sizes))
    return lines, [add("where", add("isnan", last), last, places[k]) for k in form.outputs]


def flatten(outputs: list[Any], indices: list[Node]) -> tuple[Form, list[Any]]:
    """The form that computes these cells, and its constants, each a number or one for each step."""
    outputs = [cell if type(cell) is Node else Node("positive", (cell,)) for cell in outputs]
    needed: dict[int, Node] = {}
    waiting = [*outputs, *indices]
    while waiting:
        node = waiting.pop()
        if type(node) is Node and node.serial not in needed:
            needed[node.serial] = node
            waiting += node.operands
    lines: list[tuple[Any, ...]] = []
    constants, places = [], dict[int, int]()
    for serial, node in sorted(needed.items(), key=operator.itemgetter(0)):
        line: list[Any] = [node.name]
        for cell in node.operands:
            if node.name == "state":
                line.append(cell)
            elif type(cell) is Node:
                line.append(places[cell.serial])
            else:
                line.append(len(lines))
                lines.append(("constant", node.depth))
                constants.append(cell.values if type(cell) is Column else cell)
        places[serial] = len(lines)
        lines.append(tuple(line))
    ends, picks = (tuple([places[node.serial] for node in nodes]) for nodes in (outputs, indices))
    return Form(tuple(lines), ends, picks), constants


def interpret(form: Form, constants: Any, state: Any, rng: np.random.Generator) -> list[Any]:
    """The outputs for particles of shape (d, n), by NumPy. It serves the probes."""
    from scipy import special

    n, slot, values = state.shape[1], 0, list[Any]()
    draws: dict[str, Any] = {
        "draw_normal": lambda: rng.standard_normal(n),
        "draw_uniform": lambda: rng.random(n),
        "draw_gamma": lambda shape: rng.gamma(_within(shape, 1e9), size=n),
        "draw_poisson": lambda rate: rng.poisson(_within(rate, 1e9), n),
        "draw_binomial": lambda k, p: rng.binomial(_within(k, 1e9).astype(int), _within(p, 1), n),
    }
    for name, *operands in form.lines:
        if name == "constant":
            sizes = form.sizes[: operands[0]]
            picks = [np.asarray(values[line]).astype(int) for line in form.indices[: len(sizes)]]
            case = np.ravel_multi_index(picks, sizes, mode="clip") if sizes else 0
            result, slot = constants[slot + case], slot + math.prod(sizes)
        elif name == "state":
            result = state[operands[0]]
        else:
            function = draws.get(name) or getattr(np, name, None) or getattr(special, name)
            whole = name.startswith(("bitwise", "invert"))
            result = function(*(values[k].astype(int) if whole else values[k] for k in operands))
        values.append(np.asarray(result, float))
    return [values[line] for line in form.outputs]


def _within(value: Any, high: float) -> Any:
    return np.clip(np.nan_to_num(value), 0, high)
