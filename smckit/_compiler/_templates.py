"""Plans that serve again: for new parameters in a fit, or for the next row in a live filter.

What will change is traced as stand-ins, and a `Tape` notes what is computed from them. New values
then cost a replay of the tape. Wherever a value decided the trace's course, it must be as before.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._arrays import Traced
from smckit._compiler._calls import Calls
from smckit._compiler._cells import Column, Tape
from smckit._compiler._shadow import Shadow

_MOST_TEMPLATES = 256
_NUMBERS = (float, np.float64)

applied: ContextVar["Templates | None"] = ContextVar("applied", default=None)


class Slots(NamedTuple):
    """A program's table of constants, the calls that use it, and its slots that are on the tape."""

    table: Array
    places: Array
    columns: list[tuple[int, Column]]


class Template:
    """One plan, made for ``model``. It is complete once `record` has been called.

    Attributes
    ----------
    parameters : dict from name to (Column, type)
    """

    def __init__(self, model: Any, names: frozenset[str]) -> None:
        self._kind, self._tape, self._fixed = type(model), Tape(), _attributes(model)
        fields = dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()
        given = {field.name for field in fields if field.init} - names  # the rest may be derived
        self.parameters = {
            name: (Column(np.array([self._fixed.pop(name)]), self._tape), type(value))
            for name, value in list(self._fixed.items())
            if type(value) in _NUMBERS and name not in given
        }

    def record(self, plan: Any, slots: list[Slots]) -> None:
        """Keep the plan."""
        self._plan, self._slots = plan, [part for part in slots if part.columns]

    def replay(self, model: Any) -> Any:
        """The plan for another model; None if it differs in more than the parameters' values."""
        attributes = _attributes(model)
        if type(model) is not self._kind:
            return None
        values = {}
        for name, (column, kind) in self.parameters.items():
            if type(value := attributes.pop(name, None)) is not kind:
                return None
            values[column] = np.array([value])
        if not _unchanged(attributes, self._fixed) or not self._tape.replay(values):
            return None
        return _refilled(self._plan, self._slots, values)


class Templates:
    """The templates of one fit, during which the model's code and globals must stay as they are.

    ``names`` are the attributes that will vary. Results do not depend on what it holds.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)
        self._held: dict[Any, Template] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Templates, (self.names,)

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Let the compilers that are made meanwhile, in this thread, use them."""
        token = applied.set(self)
        try:
            yield
        finally:
            applied.reset(token)

    def replay(self, key: Any, model: Any) -> Any:
        """The plan that was kept under this key, for this model; or None."""
        template = self._held.get(key)
        return None if template is None else template.replay(model)

    def keep(self, key: Any, template: Template) -> None:
        """Hold a template, in place of any under the same key."""
        if len(self._held) >= _MOST_TEMPLATES:
            self._held.clear()
        self._held[key] = template


def _attributes(model: Any) -> dict[str, Any]:
    slots = (name for kind in type(model).__mro__ for name in vars(kind).get("__slots__", ()))
    named = {name: getattr(model, name, None) for name in slots if not name.startswith("__")}
    return named | getattr(model, "__dict__", {})


def _unchanged(new: Any, old: Any) -> bool:
    if new is old or type(new) is not type(old):
        return new is old
    if type(new) is dict:
        return new.keys() == old.keys() and all(_unchanged(new[key], old[key]) for key in new)
    if type(new) in (tuple, list):
        return len(new) == len(old) and all(map(_unchanged, new, old))
    if type(new) is np.ndarray:
        return (new.shape, new.dtype) == (old.shape, old.dtype) and new.tobytes() == old.tobytes()
    return isinstance(new, int | float | str | np.number) and repr(new) == repr(old)


class RowTemplate:
    """A plan for one row that serves the next too, as a live filter needs.

    Here the step's values are on the tape, and all else that the trace read must be as it was.
    """

    def __init__(self, model: Any) -> None:
        self.model, self.tape, self.shadow = model, Tape(of_steps=True), Shadow(guarded=True)
        self.usable = True
        self._sources: list[tuple[str, Array, str, list[Column]]] = []

    def enter(self, method: str, chosen: Array, name: str, value: Any) -> None:
        """Put on the tape the stand-in for ``Calls.values(name, chosen)``."""
        parts = value.values() if isinstance(value, dict) else [value]
        if not all(isinstance(part, Traced) for part in parts):
            self.usable = False
            return
        columns = [cell for part in parts for cell in part.cells.flat]
        for column in columns:
            column.tape = self.tape
        self._sources.append((method, chosen, name, columns))

    def record(self, plan: Any, slots: list[Slots]) -> None:
        """Keep the plan."""
        self._plan, self._slots = plan, [part for part in slots if part.columns]

    def replay(self, calls: dict[str, Calls]) -> Any:
        """The plan for another row's calls, by method; None if a new trace might differ."""
        if not self.shadow.is_current():
            return None
        values = {}
        for method, chosen, name, columns in self._sources:
            source = calls[method].values(name, chosen)
            if isinstance(source, dict):
                arrays = list(source.values())
            elif isinstance(source, list):
                arrays = [np.fromiter(source, object, len(source))]
            else:
                arrays = [source] if source.ndim == 1 else list(source[..., 0].T)
            for column, array in zip(columns, arrays, strict=True):
                if array.dtype != column.raw.dtype:
                    return None
                values[column] = array
        return _refilled(self._plan, self._slots, values) if self.tape.replay(values) else None


def _refilled(plan: Any, slots: list[Slots], values: dict[Column, Array]) -> Any:
    """The plan with these values for its constants."""
    calls, tables = plan.calls.copy(), []
    for table, places, columns in slots:
        tables.append(own := table.copy())
        for slot, column in columns:
            own[:, slot] = values[column][: len(own)]
        calls[places, 1] += own.ctypes.data - table.ctypes.data
    return plan._replace(calls=calls, memory=(plan.memory, tables))
