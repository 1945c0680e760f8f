"""Says which programs to run at each row of a series, and with which constants."""

from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._probe import explain
from smckit._compiler._program import compile_form
from smckit._compiler._trace import Failure, Layout, Program, Tracer
from smckit._data._series import Series

_ROWS = 2**14
_FIELDS = frozenset({"index", "time", "dt", "y", "y_previous", "inputs", "elapsed"})


class Plan(NamedTuple):
    """What the engine runs."""

    calls: Array
    rows: Array
    layout: Layout
    scratch: int
    reads: frozenset[str]
    memory: Any


class Compiler:
    """Plans the rows of one series under one model."""

    def __init__(self, model: Any, series: Series) -> None:
        self._model, self._series = model, series
        missing = np.isnan(series.values).reshape(len(series), -1)
        self._observed = ~missing.all(axis=1)
        self._tracer = Tracer(model, series, missing.shape[1] > 1)

    def plan(self, first: int, stop: int, layout: Layout | None) -> Plan:
        """The moves and the observation's density."""
        rows = np.arange(first, min(stop, first + _ROWS))
        moves = [] if layout else self._trace("initial", rows[:1], None)
        layout = layout or moves[0].layout
        later = self._trace("transition", rows[len(moves) :], layout)
        changed = [p.rows[0] for p in later if p.layout.whole != layout.whole]
        if changed and rows.size > 1:
            return self.plan(first, max(min(changed), first + 1), None if moves else layout)
        layout = layout._replace(whole=layout.whole != bool(changed))
        densities = self._trace("observation", rows[self._observed[rows]], layout)
        return _assemble(rows, moves + later, densities, layout, layout.size)

    def density_plan(self, first: int, stop: int, layout: Layout | None) -> Plan:
        """The transition's density."""
        rows = np.arange(first, min(stop, first + _ROWS) if layout else first + 1)
        method = "transition_density" if layout else "initial_density"
        layout = layout or self._trace("initial", rows, None)[0].layout
        return _assemble(rows, [], self._trace(method, rows, layout), layout, 2 * layout.size)

    def _trace(self, method: str, rows: Array, layout: Layout | None) -> list[Program]:
        with np.errstate(all="ignore"):
            try:
                return list(self._tracer.programs(method, rows, layout))
            except Failure as caught:
                failure = caught
            failure.method = method.removesuffix("_density")
            raise explain(self._model, self._series, failure)


def _assemble(
    rows: Array, moves: list[Program], densities: list[Program], layout: Layout, reads: int
) -> Plan:
    count = rows.size
    calls, table = np.zeros((2 * count, 2), np.int64), np.zeros((count, 3), np.int64)
    table[:, 2], memory, scratch = -1, [], 0
    if moves:
        table[:, 0] = np.arange(count)
        table[:, 1] = table[:, 0] + 1
    for weighs, programs in enumerate((moves, densities)):
        for program in programs:
            compiled, constants = compile_form(program.form, weighs * reads), program.constants
            places = program.rows - rows[0] + weighs * count
            stride = constants.strides[0] * (len(constants) > 1)
            calls[places, 0] = compiled.address
            calls[places, 1] = constants.ctypes.data + stride * np.arange(places.size)
            if weighs:
                table[places - count, 2] = places
            memory.append((compiled, constants))
            scratch = max(scratch, compiled.scratch)
    return Plan(calls, table, layout, max(scratch, 256), _FIELDS, memory)
