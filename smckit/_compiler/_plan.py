"""Says which programs to run at each row of a series, and with which constants."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smckit._base._model import Model
from smckit._base._protocols import Array
from smckit._compiler._calls import Calls
from smckit._compiler._probe import Mismatch, probe
from smckit._compiler._program import compile_form
from smckit._compiler._recording import NotCompilable
from smckit._compiler._refusals import differs, explain, first_particles
from smckit._compiler._templates import RowTemplate, Slots, Template, applied
from smckit._compiler._trace import Failure, Program, StateLayout, Tracer
from smckit._data._series import Series, bind_series
from smckit._evaluate._clocked import clocked, unclocked
from smckit._kernels.tiles import TILE

# What one plan may hold, unless its first row alone needs more.
_MOST_CALLS = 2**14
_MOST_CONSTANTS = 2**22
_MOST_PROGRAMS = 128  # of one method
_MOST_ROW_TEMPLATES = 64

_row_templates: dict[Any, RowTemplate] = {}
_vouched_for: set[Any] = set()  # forms that have passed a probe, with the code that gave them


class Plan(NamedTuple):
    """What the engine runs, for one row or more.

    Attributes
    ----------
    calls : int64 ndarray of shape (m, 2)
        The address of a program, and that of its constants.
    rows : int64 ndarray of shape (k, 3)
        For each row (a, b, c): its moves are ``calls[a:b]``, and its density is ``calls[c]``, or
        none if c is -1.
    layout : StateLayout
        The state after each of the rows.
    scratch : int
        The doubles that the programs need.
    reads : frozenset of str
        The attributes of ``step`` that the transitions read.
    by_row : bool
        Whether a method needed a plain value of its step, and is traced for each distinct one.
    operations : int
        The lines of the largest program.
    memory
        What the addresses point to.
    """

    calls: Array
    rows: Array
    layout: StateLayout
    scratch: int
    reads: frozenset[str]
    by_row: bool
    operations: int
    memory: Any


class Compiler:
    """Plans the rows of one series under one model.

    A plan may cover fewer rows than were asked for. If it cannot cover the first, `NotCompilable`
    is raised, or the NumPy engine's own error if the model is at fault. A program gives NaN where
    it cannot follow NumPy, as for an index out of range, and the engine must then ask NumPy.

    Each program is compared with NumPy when it is new to the process, or always if not ``trusted``.
    """

    def __init__(self, model: Model, series: Series, *, trusted: bool = True) -> None:
        self._trusted, self._templates = trusted, applied.get()
        self._model, self._series = unclocked(model), bind_series(series, model)
        timed = self._series.clock is not None
        self._accumulators = clocked(model).accumulator_rows if timed else ()

    def plan(self, first: int, stop: int, layout: StateLayout | None) -> Plan:
        """The moves to these rows, and their observations' densities.

        ``layout`` is the state before the first, or None to draw that from ``initial``.
        """
        return self._planned(self._plan, first, stop, layout)

    def density_plan(self, first: int, stop: int, layout: StateLayout | None) -> Plan:
        """The transition's density at these rows; or, with no ``layout``, the initial one."""
        return self._planned(self._density_plan, first, stop, layout)

    def _planned(
        self, make: Callable[..., Plan], first: int, stop: int, layout: StateLayout | None
    ) -> Plan:
        templates, key = self._templates, (make.__name__, self._series, first, stop, layout)
        with np.errstate(all="ignore"):
            if templates and self._trusted and (plan := templates.replay(key, self._model)):
                return plan
            stop = self._within_bounds(first, stop)
            if not templates and len(self._series) == 1 and layout and make == self._plan:
                return self._lone_row(layout)
            if templates:
                template = Template(self._model, templates.names)
                draft = _Draft(self._model, first, stop, self._trusted, template.parameters)
                # An error, or a plan cut short, may be due to the stand-ins for the parameters.
                with contextlib.suppress(Exception):
                    plan = make(draft, first, layout)
                    if not draft.failed:
                        template.record(plan, draft.slots)
                        templates.keep(key, template)
                        return plan
            return make(_Draft(self._model, first, stop, self._trusted, {}), first, layout)

    def _lone_row(self, layout: StateLayout) -> Plan:
        """The plan for a series of one row. The last such plan often needs only new constants."""
        series = self._series
        shape = np.isnan(series.values).tobytes(), tuple(series.inputs), int(series.n_substeps[0])
        key = id(self._model), layout, self._accumulators, shape
        if self._trusted and (template := _row_templates.get(key)):
            calls = {
                "transition": self._transitions(0, 1, scores=False),
                "observation": Calls("observation", series, np.zeros(1, int)),
            }
            if plan := template.replay(calls):
                return plan
        template = RowTemplate(self._model)  # which keeps the model, and so its id, alive
        draft = _Draft(self._model, 0, 1, self._trusted, {}, template)
        plan = self._plan(draft, 0, layout)
        if len(_row_templates) >= _MOST_ROW_TEMPLATES:
            _row_templates.clear()
        if template.usable:
            template.record(plan, draft.slots)
            _row_templates[key] = template
        return plan

    def _plan(self, draft: "_Draft", first: int, layout: StateLayout | None) -> Plan:
        series, moves = self._series, list[Program]()
        if layout is None:
            moves = draft.trace(Calls("initial", series, np.array([first])), None)
            layout = moves[0].layout
        starts_here = bool(moves) and (series.clock is None or self._index(first) > 0)
        transitions = self._transitions(first + starts_here, draft.stop, scores=False)
        later, layout = draft.trace_moves(transitions, layout)
        missing = np.isnan(series.values[first : draft.stop]).reshape(draft.stop - first, -1)
        seen = first + np.flatnonzero(~missing.all(axis=1))
        densities = draft.trace(Calls("observation", series, seen, scores=True), layout)
        return draft.finish(series, moves + later, densities, layout, layout.size)

    def _density_plan(self, draft: "_Draft", first: int, layout: StateLayout | None) -> Plan:
        series = self._series
        if series.clock is not None and (layout is not None or not self._index(first)):
            # Only a row that takes one call of a method can have a density.
            others = np.flatnonzero(series.n_substeps[first : draft.stop] != (layout is not None))
            draft.stop = first + int(others[0]) if others.size else draft.stop
            if draft.stop == first:
                raise NotCompilable(f"{type(self._model).__name__} has no density at this row.")
        if layout is None:
            draft.stop, rows = first + 1, np.array([first])
            layout = draft.trace(Calls("initial", series, rows), None)[0].layout
            calls = Calls("initial", series, rows, scores=True)
        else:
            calls = self._transitions(first, draft.stop, scores=True)
        return draft.finish(series, [], draft.trace(calls, layout), layout, 2 * layout.size)

    def _index(self, row: int) -> int:
        return self._series.past.n_steps + row

    def _within_bounds(self, first: int, stop: int) -> int:
        stop = min(stop, first + _MOST_CALLS, len(self._series))
        if self._series.clock is None:
            return stop
        reached = self._series.n_substeps[first:stop].cumsum()
        return first + max(int(reached.searchsorted(_MOST_CALLS, "right")), 1)

    def _transitions(self, first: int, stop: int, *, scores: bool) -> Calls:
        series = self._series
        if series.clock is None or first == stop:
            return Calls("transition", series, np.arange(first, stop), scores)
        substeps = series.substeps(first, stop)
        return Calls("transition", series, substeps.row, scores, substeps, self._accumulators)


class _Draft:
    """A plan for the rows from ``first`` to ``stop``, which is brought forward where need be."""

    def __init__(
        self,
        model: Any,
        first: int,
        stop: int,
        trusted: bool,
        parameters: dict[str, Any],
        row: RowTemplate | None = None,
    ) -> None:
        self._model, self._tracer, self._trusted = model, Tracer(model, parameters, row), trusted
        self._first, self.stop, self.failed = first, stop, False
        self.slots: list[Slots] = []

    def trace(self, calls: Calls, layout: StateLayout | None, start: int = 0) -> list[Program]:
        """The programs for these calls from ``start`` on, up to one that changes the layout."""
        programs: list[Program] = []
        chosen = np.arange(start, calls.rows.searchsorted(self.stop))
        end = chosen.size + start
        for program in self._tracer.programs(calls, chosen, layout):
            row = int(calls.rows[program.chosen[0]])
            if program.chosen[0] >= end:
                break
            if isinstance(program, Failure) and row == self._first:
                raise explain(self._model, program, layout)
            if isinstance(program, Failure) or (
                len(programs) >= _MOST_PROGRAMS and row > self._first
            ):
                self.stop, self.failed = row, self.failed or isinstance(program, Failure)
                break
            programs.append(program)
            if layout is not None and program.layout != layout:
                end = int(program.chosen[0]) + 1
        return [p._replace(chosen=p.chosen[: p.chosen.searchsorted(end)]) for p in programs]

    def trace_moves(self, calls: Calls, layout: StateLayout) -> tuple[list[Program], StateLayout]:
        """The moves, and the layout after the first row. A later row must leave that as it is."""
        programs: list[Program] = []
        start = 0
        while latest := self.trace(calls, layout, start):
            programs += latest
            changed = [program for program in latest if program.layout != layout]
            if not changed:
                break
            start = int(changed[0].chosen[0]) + 1
            if (row := int(calls.rows[start - 1])) > self._first:
                self.stop = min(self.stop, row)
                break
            layout = changed[0].layout
        return programs, layout

    def finish(
        self,
        series: Series,
        moves: list[Program],
        densities: list[Program],
        layout: StateLayout,
        weighs: int,
    ) -> Plan:
        """Probe what is new, compile it, and lay out the calls."""
        first, everything = self._first, moves + densities
        size = sum(len(p.code.constants) * p.chosen.size for p in everything if p.code.varies())
        if size > _MOST_CONSTANTS:
            self.stop = first + max((self.stop - first) * _MOST_CONSTANTS // size, 1)
        self._vouch_for(series, everything)
        moves, densities = self._kept(moves), self._kept(densities)
        n_initial = sum(program.calls.method == "initial" for program in moves)
        n_moves, n_rows = sum(program.chosen.size for program in moves), self.stop - first
        calls, rows = np.zeros((n_moves + n_rows, 2), np.int64), np.zeros((n_rows, 3), np.int64)
        if n_moves > n_initial:
            reached = moves[-1].calls.rows
            rows[:, 1] = reached.searchsorted(np.arange(first, self.stop), "right")
        rows[:, 1] += n_initial
        rows[1:, 0], rows[:, 2] = rows[:-1, 1], -1
        memory, scratch = [], TILE
        for number, program in enumerate(moves + densities):
            if number < len(moves):
                places = program.chosen + n_initial * (program.calls.method != "initial")
            else:
                places = program.calls.rows[program.chosen] - first + n_moves
                rows[places - n_moves, 2] = places
            compiled = compile_form(program.code.form, weighs * (number >= len(moves)))
            table = program.code.table(slice(places.size))
            stride = table.strides[0] * (len(table) > 1)
            calls[places, 0] = compiled.address
            calls[places, 1] = table.ctypes.data + stride * np.arange(places.size)
            self.slots.append(Slots(table, places, program.code.on_tape()))
            memory.append((compiled, table, program.code.tables))
            scratch = max(scratch, compiled.scratch)
        everything = moves + densities
        reads = frozenset[str]().union(*(p.reads for p in moves if p.calls.method != "initial"))
        by_row = any(program.by_value for program in everything)
        operations = max((len(program.code.form.lines) for program in everything), default=0)
        return Plan(calls, rows, layout, scratch, reads, by_row, operations, memory)

    def _kept(self, programs: list[Program]) -> list[Program]:
        cut = (
            p._replace(
                chosen=p.chosen[: p.chosen.searchsorted(p.calls.rows.searchsorted(self.stop))]
            )
            for p in programs
        )
        return [program for program in cut if program.chosen.size]

    def _vouch_for(self, series: Series, programs: list[Program]) -> None:
        """Probe each form that is new, at its first call and its last, in the order of the rows."""
        keys = [self._key(program) for program in programs]
        if self._trusted and _vouched_for.issuperset(keys):
            return
        trials = dict(zip(keys[::-1], programs[::-1], strict=True))
        queue = [
            (int(p.calls.rows[p.chosen[position]]), p.calls.scores, position, key, p)
            for key, p in reversed(trials.items())
            for position in sorted({0, p.chosen.size // 2, p.chosen.size - 1})
        ]
        x = None
        if not any(program.given is None for program in programs):
            x = first_particles(self._model, Calls("initial", series, np.zeros(1, int)).step(0))
        for row, _, position, key, program in sorted(queue, key=lambda trial: trial[:2]):
            if row >= self.stop:
                trials.pop(key, None)
                continue
            try:
                moved = probe(self._model, program, position, x)
                x = x if moved is None else moved
            except Mismatch as mismatch:
                step = program.calls.step(int(program.chosen[position]))
                raise differs(self._model, program.calls.method, step, mismatch) from None
        _vouched_for.update(trials)

    def _key(self, program: Program) -> Any:
        method = inspect.unwrap(getattr(self._model, program.calls.method))
        code = getattr(method, "__code__", type(method))
        return code, program.calls.scores, program.given, program.code.form
