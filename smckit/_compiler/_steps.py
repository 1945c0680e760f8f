"""Stand-ins for a `Step` and its values, which let one trace serve many steps.

What needs no particle is computed at once, for every step, by the code that would really compute
it. So Python's own numbers keep Python's rules.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._compiler._arithmetic import BINARY, COMPARISONS, UNARY
from smckit._compiler._arrays import (
    FUNCTIONS,
    Scalar,
    Traced,
    boxed,
    has_particles,
    holds_stand_ins,
    plain,
)
from smckit._compiler._cells import BOOL, FLOAT, INT, Column, derive, taped
from smckit._compiler._recording import agree, recording, refuse

FIELDS = frozenset({"index", "time", "dt", "y", "y_previous", "inputs", "elapsed"})
_PYTHON = {FLOAT: float, INT: int, BOOL: bool}
_SAME_ON_FLOATS = {"add", "sub", "mul", "neg", "abs", *COMPARISONS}


class PythonScalar(Scalar):
    """One of Python's numbers, or any other object, such as a date, that differs by step."""

    __slots__ = ()

    @classmethod
    def of(cls, values: Array) -> "PythonScalar":
        """The stand-in for ``values.tolist()``."""
        return cls(boxed(Column(values), ()), values.dtype)

    def plain(self) -> Any:
        value = super().plain()
        return value if self.dtype == object else value.item()

    def real_type(self) -> type:
        return _PYTHON.get(self.dtype) or type(self.cells.item().raw[0])

    def listed(self) -> list[Any]:
        return self.cells.item().values.tolist()

    def is_weak(self) -> bool:
        return self.dtype != object

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if self.dtype == object:
            return by_step(getattr(ufunc, method), *operands, **options)
        return super().__array_ufunc__(ufunc, method, *operands, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return by_step(getattr, self, name)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return by_step(operator.call, self, *args, **options)

    def __getitem__(self, key: Any) -> Any:
        return by_step(operator.getitem, self, key)

    def __contains__(self, item: Any) -> bool:
        return bool(by_step(operator.contains, self, item))

    def __iter__(self) -> Any:
        return iter(by_step(tuple, self))

    def __len__(self) -> int:
        return by_step(len, self).__index__()

    def __hash__(self) -> int:
        return hash(self.plain())


def by_step(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call a function on real values at every step. It must not change its arguments."""
    if has_particles([*args, *options.values()]):
        refuse(f"{getattr(function, '__name__', 'it')} needs the particles as plain numbers")
    cells = [value.cells.item() if isinstance(value, Scalar) else value for value in args]
    on_tape = [cell for cell in cells if type(cell) is Column and cell.tape is not None]
    if not on_tape or holds_stand_ins([*cells, *options.values()]):
        return _by_step(function, args, options)
    loose = [
        type(value)(boxed(Column(cell.raw), ()), value.dtype) if type(cell) is Column else value
        for value, cell in zip(args, cells, strict=True)
    ]
    result = None
    try:
        result = _by_step(function, loose, options)
    finally:
        if not isinstance(result, Scalar) or result.dtype == object:
            on_tape[0].tape.pinned.update(on_tape)  # type: ignore[union-attr]
    if isinstance(result, Scalar) and result.dtype != object:
        again = _replayer(functools.partial(function, **options), args, result.real_type())
        taped(result.cells.item(), again, tuple(cell for cell in cells if type(cell) is Column))
    return result


def _replayer(function: Callable[..., Any], args: tuple[Any, ...], kind: type) -> Any:
    """`by_step` on new values of the columns among ``args``. It holds no stand-in."""
    varying = [isinstance(v, Scalar) and type(v.cells.item()) is Column for v in args]
    fixed = [None if varies else plain(v) for v, varies in zip(args, varying, strict=True)]
    python = [type(value) is PythonScalar for value in args]
    places = [(k, python[k], args[k].dtype) for k in range(len(args)) if varying[k]]

    def again(*columns: Array) -> Array:
        listed = [[value] for value in fixed]
        for (k, is_python, dtype), values in zip(places, columns, strict=True):
            listed[k] = values.tolist() if is_python else list(values.astype(dtype))
        count = max(map(len, listed))
        results = list(map(function, *(values * (count // len(values)) for values in listed)))
        if set(map(type, results)) != {kind} or (array := np.array(results)).dtype == object:
            raise TypeError
        return array

    return again


def _by_step(function: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
    listed = [_at_each_step(value) for value in (*args, *options.values())]
    rows = _zipped(listed)

    def call(*row: Any) -> Any:
        return function(*row[: len(args)], **dict(zip(options, row[len(args) :], strict=True)))

    try:
        results = list(itertools.starmap(call if options else function, rows))
    except Exception:
        agree(_labels([_error_of(call, row) for row in rows]))
        raise
    if isinstance(results[0], np.ndarray):
        for given in rows[0]:
            if isinstance(given, np.ndarray) and np.may_share_memory(given, results[0]):
                refuse("it takes a view of an array in a way that has no compiled form")
    return _packed(results) if list in map(type, listed) else results[0]


def _zipped(listed: list[Any]) -> list[tuple[Any, ...]]:
    """A row for each step. A list of one value stands for all the steps."""
    count = max((len(values) for values in listed if type(values) is list), default=1)
    return list(itertools.islice(zip(*map(itertools.cycle, listed), strict=False), count))


def _error_of(function: Callable[..., Any], row: tuple[Any, ...]) -> type | None:
    try:
        function(*row)
    except Exception as error:
        return type(error)
    return None


def _labels(keys: list[Any]) -> Array:
    known: dict[Any, int] = {}
    return np.array([known.setdefault(key, len(known)) for key in keys])


def _at_each_step(value: Any) -> Any:
    """A list of the values, or an endless repeat of the one."""
    if isinstance(value, Scalar):
        return value.listed() or itertools.repeat(value.plain())
    if isinstance(value, Traced):
        sizes = [cell.values.size for cell in value.cells.flat if type(cell) is Column]
        table = np.empty((max(sizes, default=1), *value.cells.shape), value.dtype)
        for place, cell in np.ndenumerate(value.cells):
            table[:, *place] = cell.values if type(cell) is Column else cell
        table.setflags(write=False)
        return list(table) if sizes else itertools.repeat(table[0])
    if type(value) in (list, tuple) and holds_stand_ins(value):
        parts = [_at_each_step(part) for part in value]
        rows = list(map(type(value), _zipped(parts)))
        return rows if list in map(type, parts) else itertools.repeat(rows[0])
    return itertools.repeat(plain(value))


def _packed(results: list[Any]) -> Any:
    """The stand-in for these values, one for each step."""
    first, kinds = results[0], list(map(type, results))
    if len(set(kinds)) > 1:
        agree(_labels(kinds))
    if first is None:
        return None
    if type(first) in (tuple, list):
        agree(np.array(list(map(len, results))))
        return type(first)(_packed(list(parts)) for parts in zip(*results, strict=True))
    if isinstance(first, np.ndarray | np.generic) and first.dtype.kind in "biuf":
        if isinstance(first, np.ndarray):
            agree(_labels([(result.shape, result.dtype) for result in results]))
        return from_table(np.array(results), scalar=isinstance(first, np.generic))
    if type(first) is int and max(map(abs, results)) >= 2**63:
        recording().by_value = True
        agree(_labels(results))
        return first
    if type(first) in (int, float, bool):
        return PythonScalar.of(np.array(results))
    return PythonScalar.of(np.fromiter(results, object, len(results)))


def from_table(table: Array, *, scalar: bool = True) -> Traced:
    """The stand-in for ``table[step]``."""
    cells = np.empty(table.shape[1:], object)
    for place in np.ndindex(cells.shape):
        cells[place] = Column(table[:, *place])
    return (Scalar if scalar and not cells.ndim else Traced)(cells, table.dtype)


class Steps(Step):
    """A `Step` that stands for several. ``source(name)`` gives an attribute's stand-in."""

    __slots__ = ("source", "token")
    source: Callable[[str], Any]
    token: Any

    @classmethod
    def of(cls, source: Callable[[str], Any]) -> "Steps":
        """The stand-in."""
        steps = cls.__new__(cls)
        steps.source, steps.token, steps.series = source, recording().token, None
        return steps

    def __getattr__(self, name: str) -> Any:
        if name not in FIELDS:
            raise AttributeError(f"'Step' object has no attribute {name!r}")
        recording().reads.add(name)
        setattr(self, name, value := self.source(name))
        return value


def stand_in(name: str, values: Any) -> Any:
    """For an attribute of `Step`, given its values at each step."""
    if name == "inputs":
        return type(values)({key: from_table(column) for key, column in values.items()})
    if name in ("y", "y_previous"):
        value = from_table(values)
        value.cells.setflags(write=False)
        return value
    return _packed(values) if type(values) is list else PythonScalar.of(values)


def _add_operators() -> None:
    def method(name: str, reflected: bool = False) -> Any:
        function = getattr(operator, f"__{name}__")
        as_numpy = getattr(Traced, f"__{'r' * reflected}{name}__")

        def run(self: PythonScalar, *others: Any) -> Any:
            operands = (*others, self) if reflected else (self, *others)
            if self.dtype != object and any(map(_is_numpy, others)):
                return as_numpy(self, *others)
            if name in _SAME_ON_FLOATS and all(map(_is_float, operands)):
                cells = (v if type(v) is float else v.cells.item() for v in operands)
                column = derive(function, *cells)
                return PythonScalar(boxed(column, ()), column.raw.dtype)
            return by_step(function, *operands)

        return run

    for name in BINARY | COMPARISONS | UNARY:
        setattr(PythonScalar, f"__{name}__", method(name))
    for name in BINARY:
        setattr(PythonScalar, f"__r{name}__", method(name, reflected=True))


def _is_numpy(value: Any) -> bool:
    return isinstance(value, Traced | np.ndarray | np.generic) and type(value) is not PythonScalar


def _is_float(value: Any) -> bool:
    return type(value) is float or (type(value) is PythonScalar and value.dtype == FLOAT)


_add_operators()
FUNCTIONS["by_step"] = by_step
