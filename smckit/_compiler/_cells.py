"""The entries of stand-in arrays, and the arithmetic on them.

A cell is a plain number, a `Column` (one number for each step) or a `Node` (one for each
particle). Arithmetic is done at once by NumPy unless a `Node` takes part. A program holds whole
numbers and truth values as floats, so NumPy's rules for them are written out here.
"""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._operations import COMPARISONS, supports
from smckit._compiler._recording import agree, recording, refuse

BOOL, INT, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)

_SERIALS = itertools.count()
_LONGEST_CHAIN = 4  # of selections; a longer table is fetched from memory
_ON_TRUTH_VALUES = {
    **dict.fromkeys(["add", "maximum", "fmax", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "minimum", "fmin", "bitwise_and"], "logical_and"),
    **dict.fromkeys(["absolute", "floor", "ceil", "trunc"], "positive"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_DIVISIONS = {"floor_divide", "remainder", "fmod", "power"}
# A count drawn with an invalid parameter is NaN under NumPy too, and np.where may yet discard it.
_PASS_ON_NAN = {"add", "subtract", "multiply", "negative", "square"}
_MAY_OVERFLOW = {"left_shift", *_PASS_ON_NAN, *_DIVISIONS}


class Node:
    """One number for each particle: the operation ``name`` on ``operands``, which are cells.

    ``detail`` is the row of a state, or the table of a ``lookup`` or a ``search``.
    """

    __slots__ = ("detail", "name", "operands", "serial")

    def __init__(self, name: str, *operands: Any, detail: Any = None) -> None:
        self.name, self.operands, self.detail = name, operands, detail
        self.serial = next(_SERIALS)


class Column:
    """One number for each step, or one for all, the same for every particle.

    If it depends on something that may change, it is on a ``tape``. Then `derive` notes what is
    computed from it, and any other use of its values pins them.
    """

    __slots__ = ("raw", "tape")

    def __init__(self, raw: Array, tape: "Tape | None" = None) -> None:
        self.raw, self.tape = raw, tape

    @property
    def values(self) -> Array:
        """The numbers, on which the trace may then depend in any way."""
        if self.tape is not None:
            self.tape.pinned.add(self)
        return self.raw


class Tape:
    """How columns were computed from what may change, and which of them the trace relies on.

    That is the model's parameters, or else the steps' values.
    """

    def __init__(self, *, of_steps: bool = False) -> None:
        self.of_steps = of_steps
        self.steps: list[tuple[Column, Callable[..., Array], tuple[Any, ...]]] = []
        self.pinned: set[Column] = set()

    def replay(self, values: dict[Column, Array]) -> bool:
        """Add each column's values to those given. False if the trace would now differ."""
        try:
            for column, function, cells in self.steps:
                given = [values.get(c, c.raw) if type(c) is Column else c for c in cells]
                values[column] = function(*given)
        except Exception:
            return False
        return all(values[column].tobytes() == column.raw.tobytes() for column in self.pinned)


def derive(function: Callable[..., Array], *cells: Any) -> Column:
    """The column that a function gives, of columns' values and plain numbers."""
    column = Column(function(*[cell.raw if type(cell) is Column else cell for cell in cells]))
    return taped(column, function, cells)


def taped(column: Column, function: Callable[..., Array], cells: tuple[Any, ...]) -> Column:
    """Note how a column was computed, if any of the cells is on a tape."""
    for cell in cells:
        if type(cell) is Column and cell.tape is not None:
            column.tape = cell.tape
            cell.tape.steps.append((column, function, cells))
            break
    return column


def operate(ufunc: Any, loop: tuple[np.dtype, ...], *cells: Any) -> Any:
    """A ufunc of cells. ``loop`` has the types that NumPy would use, the result's last."""
    kinds = list(map(type, cells))
    if Node in kinds:
        name = _plain_name(ufunc, loop)
        if name in COMPARISONS and _may_tie(*cells):
            name = f"close_{name}"
        return Node(name, *cells) if name else _note(ufunc, loop, cells)
    typed = [
        dtype.type(cell) if kind is not Column else cast(cell, cell.raw.dtype, dtype)
        for cell, kind, dtype in zip(cells, kinds, loop, strict=False)
    ]
    if Column not in kinds:
        return ufunc(*typed)
    if ufunc is np.power and loop[1].kind == "i" and kinds[1] is Column:
        agree(typed[1].values < 0)  # an error, but only at those steps
    return derive(ufunc, *typed)


def _may_tie(first: Any, second: Any) -> bool:
    """Whether a last digit may decide a comparison, as in ``log(count) >= log(100)``.

    It does not at the bounds that laws check, which every function reaches just where NumPy's does.
    """
    for cell, other in ((first, second), (second, first)):
        if type(cell) not in (Node, Column) and cell in (0, 1, math.inf, -math.inf):
            is_difference = cell == 0 and type(other) is Node and other.name == "subtract"
            return is_difference and _may_tie(*other.operands)
    return first is not second


def on_floats(ufunc: Any, *cells: Any) -> Any:
    """A ufunc of cells, all taken as floats."""
    return operate(ufunc, (FLOAT,) * (len(cells) + 1), *cells)


@functools.cache
def _plain_name(ufunc: Any, loop: tuple[np.dtype, ...]) -> str | None:
    """The name of an operation on floats that needs no more thought."""
    name = ufunc.__name__
    known = (getattr(sys.modules.get(module), name, None) for module in ("numpy", "scipy.special"))
    if ufunc not in known and not type(ufunc).__module__.startswith("smckit."):
        refuse(f"{name} is a ufunc of neither NumPy nor scipy, and has no compiled form")
    plain = all(dtype == FLOAT for dtype in loop[:-1]) and loop[-1] in (FLOAT, BOOL)
    return name if plain and name not in _SHORTCUTS and supports(name) else None


def _note(ufunc: Any, loop: tuple[np.dtype, ...], cells: tuple[Any, ...]) -> Any:
    name, kind = ufunc.__name__, loop[-1].kind
    if name in _SHORTCUTS and (quick := _SHORTCUTS[name](*cells)) is not None:
        return quick if loop[-1] == FLOAT else _whole(quick, loop[-1])
    for dtype in loop:
        if dtype is not FLOAT:
            check_type(dtype)
    if kind == "b" and loop[0].kind == "b":
        name = _ON_TRUTH_VALUES.get(name, name)
    elif kind in "iu":
        if name == "reciprocal":
            refuse("the reciprocal of whole numbers has no compiled form")
        if name in _MAY_OVERFLOW or loop[-1] != INT:
            return _whole(Node(f"int_{name}" if name in _DIVISIONS else name, *cells), loop[-1])
    if not supports(name):
        refuse(f"{name} has no compiled form")
    return Node(name, *cells)


def _whole(node: Any, dtype: np.dtype) -> Node:
    """The result of arithmetic on integers, where a float holds it and NumPy would not wrap it."""
    given, node = node, Node("int_exact", node)
    if given.name in _PASS_ON_NAN:
        require(Node("logical_not", Node("greater_equal", Node("absolute", given), 2.0**53)))
    else:
        require(Node("equal", node, node))
    if dtype != INT:
        limits = np.iinfo(dtype)
        require(Node("greater_equal", node, limits.min))
        require(Node("less_equal", node, limits.max))
    return node


def _small_power(base: Any, exponent: Any) -> Any:
    if type(exponent) is int and 2 <= exponent <= 4:
        square = Node("multiply", base, base)
        return square if exponent == 2 else Node("multiply", square, (base, square)[exponent - 3])
    return None


def _as_exponential(cell: Any) -> tuple[Any, Any]:
    """(c, u) if the cell is c exp(u), where c is the same for every particle; else (cell, None)."""
    if type(cell) is Node and cell.name == "exp":
        return 1.0, cell.operands[0]
    if type(cell) is Node and cell.name == "multiply":
        for factor, other in (cell.operands, cell.operands[::-1]):
            if type(factor) is not Node and other.name == "exp":
                return factor, other.operands[0]
    return cell, None


def _quick_log(cell: Any) -> Any:
    factor, exponent = _as_exponential(cell)
    log = on_floats(np.log, factor)
    return log if exponent is None else Node("add", log, exponent)


def _quick_divide(top: Any, bottom: Any) -> Any:
    factor, exponent = _as_exponential(bottom)
    if type(factor) is Node:
        return Node("divide", top, bottom)
    top = on_floats(np.multiply, top, on_floats(np.reciprocal, factor))
    if exponent is None:
        return top
    return Node("multiply", top, Node("exp", Node("negative", exponent)))


_SHORTCUTS: dict[str, Any] = {
    "power": _small_power,
    "quick_log": _quick_log,
    "quick_divide": _quick_divide,
}


def check_type(dtype: np.dtype) -> None:
    """Refuse a type that particles cannot have in compiled code."""
    if dtype.kind not in "biu" and dtype != FLOAT:
        refuse(f"arithmetic in {dtype} has no compiled form")


def cast(cell: Any, source: np.dtype, target: np.dtype) -> Any:
    """As ``astype``."""
    if type(cell) is Column:
        return cell if cell.raw.dtype == target else derive(lambda v: v.astype(target), cell)
    if type(cell) is not Node:
        return np.asarray(cell, source).astype(target)[()]
    check_type(target)
    if target.kind == "b" and source.kind != "b":
        return Node("not_equal", cell, 0.0)
    if target.kind in "iu" and not np.can_cast(source, target):
        return _whole(Node("to_int", cell), target)
    return cell


def select(condition: Any, first: Any, second: Any, dtype: np.dtype = FLOAT) -> Any:
    """As ``np.where``."""
    if type(condition) is not Node and type(condition) is not Column:
        return first if condition else second
    if first is second and type(first) is Node:
        return first
    cells = (condition, first, second)
    if Node in map(type, cells):
        check_type(dtype)
        return Node("where", *cells)
    return derive(lambda *values: np.where(*values).astype(dtype, copy=False), *cells)


def both(first: Any, second: Any) -> Any:
    """Where two masks hold. None is a mask that holds everywhere."""
    return second if first is None else operate(np.logical_and, (BOOL,) * 3, first, second)


def require(condition: Any) -> None:
    """Make the program give NaN, and so leave the row to NumPy, where this does not hold."""
    notes = recording()
    if notes.lanes is not None:
        condition = select(notes.lanes, condition, True, BOOL)
    if type(condition) in (Node, Column) or not condition:
        notes.conditions.append(condition)


def position(index: Any, size: int) -> Any:
    """An index into an axis of this size, counted from its start."""
    if type(index) is Node:
        index = Node("where", Node("less", index, 0.0), Node("add", index, size), index)
        require(Node("logical_and", Node("greater_equal", index, 0.0), Node("less", index, size)))
        return index
    values = np.atleast_1d(index.values if type(index) is Column else index)
    agree(outside := (values < -size) | (values >= size))
    if outside[0]:
        raise IndexError(f"index {values[0]} is out of bounds for an axis with size {size}")
    return Column(values % size) if type(index) is Column else int(index) % size


def pick(index: Any, candidates: Array, dtype: np.dtype) -> Any:
    """``candidates[index]``, for an index from `position`."""
    if type(index) is not Node and type(index) is not Column:
        return candidates[index]
    if candidates.dtype != object or not {Node, Column} & set(map(type, candidates)):
        if type(index) is Column:
            return Column(candidates.astype(dtype, copy=False)[index.values])
        if len(candidates) > _LONGEST_CHAIN:
            check_type(dtype if dtype.kind != "f" else FLOAT)
            return Node("lookup", index, detail=candidates.astype(float))
    chosen = candidates[0]
    for k in range(1, len(candidates)):
        chosen = select(on_floats(np.equal, index, k), candidates[k], chosen, dtype)
    return chosen


def same(first: Any, second: Any, unset: Sequence[Any] = ()) -> bool:
    """Whether two cells are sure to be equal, given that the masks in ``unset`` hold nowhere.

    With ``unset`` the cells are of two traces, whose draws are paired as they are met.
    """
    if first is second:
        return True
    twins: dict[Node, Node] = {}
    always = [mask.operands[0] for mask in unset if mask.name == "logical_not"]

    @functools.cache
    def equal(a: Any, b: Any) -> bool:
        if a is b:
            return True
        if type(a) is Node and a.name == "where":
            for masks, side in ((unset, 2), (always, 1)):
                if any(same(a.operands[0], mask) for mask in masks):
                    return equal(a.operands[side], b) or alike(a, b)
        if type(a) is Node or type(b) is Node:
            return alike(a, b)
        a, b = (cell.values if type(cell) is Column else cell for cell in (a, b))
        return np.asarray(a, float).tobytes() == np.asarray(b, float).tobytes()

    def alike(a: Any, b: Any) -> bool:
        if type(a) is not type(b) or a.name != b.name or not np.array_equal(a.detail, b.detail):
            return False
        if a.name.startswith("draw_") and not (
            unset and twins.setdefault(a, b) is b and twins.setdefault(b, a) is a
        ):
            return False
        return all(map(equal, a.operands, b.operands))

    return equal(first, second)
