"""Runs a model's methods on symbols, for many steps at once, and gives their programs.

This is done afresh for every likelihood, so a changed parameter, global or method cannot leave
a stale program behind. Only machine code is kept, under a form that holds none of the numbers.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler import _functions  # noqa: F401  (it teaches the symbols NumPy's functions)
from smckit._compiler._laws import as_argument, draw, is_whole, log_density
from smckit._compiler._program import Form, flatten
from smckit._compiler._recording import Recording, Untraceable, active, refuse
from smckit._compiler._symbols import Block, Column, Node, cells_of
from smckit._data._series import Series, _Inputs

_MOST_CASES = 1024
_MOST_LINES = 6000


class Layout(NamedTuple):
    """The state: how many components, whether they have an axis, and whether they are whole."""

    size: int
    stacked: bool
    whole: bool


class Program(NamedTuple):
    """One method at some ``rows``. ``constants`` has a row for each, or one for all.

    ``given`` is the state before it, and ``layout`` the state after.
    """

    method: str
    rows: Array
    form: Form
    constants: Array
    given: Layout | None
    layout: Layout
    unchecked: bool


class Failure(Exception):
    """A method could not be traced at a row. The cause says why."""

    def __init__(self, method: str, row: int) -> None:
        self.method, self.row = method, row


class _Steps:
    """A `Step` that stands for several rows."""

    def __init__(self, series: Series, rows: Array, notes: Recording) -> None:
        self._series, self._rows, self._notes = series, rows, notes

    def __getattr__(self, name: str) -> Any:
        series, rows, self._notes.read_step = self._series, self._rows, True
        if name == "inputs":
            return _Inputs({key: Column(column[rows]) for key, column in series.inputs.items()})
        if name in ("y", "y_previous"):
            values = series.values[rows - (name != "y")]
            if name != "y":
                values[rows == 0] = series.step(0).y_previous
            if values.ndim == 1:
                return Column(values)
            return Block(cells_of([[Column(column)] for column in values[..., 0].T]))
        if name == "time" and series.times.dtype.kind in "if":
            return Column(series.times.to_numpy()[rows])
        if name in ("index", "dt"):
            return Column(rows + series.step(0).index if name == "index" else series.dt[rows])
        raise AttributeError(name)  # real steps are tried next, one at a time


class Tracer:
    """Traces a model on a series. With ``watch``, a draw's outputs are its laws' parameters."""

    def __init__(self, model: Any, series: Series, gaps: bool, watch: bool = False) -> None:
        self._model, self._series, self._gaps, self._watch = model, series, gaps, watch

    def programs(self, method: str, rows: Array, layout: Layout | None) -> Iterator[Program]:
        """Programs that between them cover these rows."""
        if not rows.size:
            return
        notes: list[Recording] = []
        try:
            yield self._program(method, rows, layout, notes)
            return
        except Exception as error:
            labels = notes[-1].split
            if labels is None and (rows.size == 1 or not notes[-1].read_step):
                raise Failure(method, int(rows[0])) from notes[-1].refusal or error
        labels = np.arange(rows.size) if labels is None else labels
        order = np.argsort(labels, kind="stable")
        for group in np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1):
            yield from self.programs(method, group, layout)

    def repeats(self, program: Program) -> bool:
        """Whether a trace shows all that the method does, so far as a second one can tell.

        A method that draws its own random numbers, or keeps a state, gives other constants.
        """
        if program.unchecked or program.method == "initial":  # the latter is only ever run once
            return not program.unchecked
        again = next(self.programs(program.method, program.rows, program.given))
        same = again.constants.tobytes() == program.constants.tobytes()
        return same and again.form == program.form

    def _program(
        self, method: str, rows: Array, layout: Layout | None, notes: list[Recording]
    ) -> Program:
        def run(case: tuple[int, ...]) -> tuple[Form, list[Any], Layout]:
            notes.append(Recording(case))
            token = active.set(notes[-1])
            try:
                return self._run(method, rows, layout, notes[-1])
            finally:
                active.reset(token)

        form, constants, drawn = run(())
        if len(form.lines) > _MOST_LINES:
            raise Untraceable(f"it takes more than {_MOST_LINES:,} operations for each particle")
        if form.indices:
            form, constants = _tabulate(run, form, constants)
        varies = any(isinstance(constant, np.ndarray) for constant in constants)
        if varies:
            table = np.empty((rows.size, len(constants)))
            for slot, constant in enumerate(constants):
                table[:, slot] = constant
        else:
            table = np.array([constants], float)
        unchecked = notes[0].unchecked or notes[0].read_step or (rows.size == 1 and rows[0] > 0)
        return Program(method, rows, form, table, layout, drawn, unchecked)

    def _run(
        self, method: str, rows: Array, layout: Layout | None, notes: Recording
    ) -> tuple[Form, list[Any], Layout]:
        scores, method = method.endswith("_density"), method.removesuffix("_density")
        series, function = self._series, getattr(self._model, method)
        step = series.step(int(rows[0])) if rows.size == 1 else _Steps(series, rows, notes)
        if layout is None or method == "initial":
            law = function(step)
        else:
            state = [Node("state", (row,), "fi"[layout.whole]) for row in range(layout.size)]
            law = function(as_argument(state, layout.stacked), step)
        if scores and layout is not None:
            if not getattr(law, "has_density", True):
                refuse("it has no density")
            new = [Node("state", (layout.size + row,)) for row in range(layout.size)]
            outputs = [log_density(law, new, False)]
        elif method == "observation" and layout is not None:
            y = series.values[rows].reshape(rows.size, -1)
            outputs = [log_density(law, [Column(column) for column in y.T], self._gaps)]
        else:
            outputs, stacked = draw(law)
            if layout is not None and len(outputs) != layout.size:
                refuse("it changes the number of components")
            layout = Layout(len(outputs), stacked, is_whole(outputs))
            outputs = notes.parameters if self._watch else outputs
        if notes.split is not None or notes.refusal is not None:
            raise Untraceable  # the model caught it
        return *flatten(outputs, notes.indices), layout


def _tabulate(run: Any, form: Form, constants: list[Any]) -> tuple[Form, list[Any]]:
    """Trace again for each value that the particles' indices can take, and list the constants."""
    count = len(form.indices)
    found = {(0,) * count: constants}

    def visit(case: tuple[int, ...]) -> None:
        if len(found) >= _MOST_CASES:
            raise Untraceable(f"the particles index more than {_MOST_CASES:,} places in arrays")
        other, found[case], _ = run(case)
        if other != form:
            raise Untraceable("it branches on a value that the particles looked up")

    sizes = []
    for position in range(count):
        for size in itertools.count(1):
            try:
                visit(tuple(size * (k == position) for k in range(count)))
            except IndexError:
                sizes.append(size)
                break
    for case in itertools.product(*map(range, sizes)):
        if case not in found:
            visit(case)
    depths = [line[1] for line in form.lines if line[0] == "constant"]
    return form._replace(sizes=tuple(sizes)), [
        found[case + (0,) * (count - depth)][slot]
        for slot, depth in enumerate(depths)
        for case in itertools.product(*map(range, sizes[:depth]))
    ]
