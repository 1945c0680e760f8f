"""Cuts a form into passes over the tile, with the samplers' draws in between, and writes them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from smckit._compiler import _operations as operations
from smckit._compiler._operations import DRAWS, SAMPLERS, as_real
from smckit._kernels import samplers
from smckit._kernels.tiles import TILE
from smckit._kernels.vector import streams
from smckit._kernels.vector.code import Code, Row, Value, register_lanes, select

_TABLES = {"lookup": operations.lookup, "search": operations.search}
_LEAVES = ("state", "constant")  # any pass reads these for itself
_MOST_INLINED = 40  # long operations, each of which takes about 10 ms to compile
_MANY_LINES = 600  # a longer pass has enough to overlap in one register at a time


class _Line(NamedTuple):
    """``place`` is a row of the tile, a slot of the constants, or a draw's number."""

    name: str
    operands: tuple[int, ...] = ()
    place: int = 0
    size: int = 0


class Passes:
    """The code of a form's lines and outputs.

    A sampler runs as early as it can, and other lines as late as they can. What a sampler or a
    later pass needs is kept in a row of the scratch, until its last use.

    Attributes
    ----------
    code : Code
    scratch : int
        In doubles.
    """

    def __init__(self, lines: Sequence[Any], outputs: Sequence[int], weighs: int) -> None:
        self._lines, same = _distinct(lines)
        self._outputs, self._weighs = [same[line] for line in outputs], weighs
        self._as_numpy = _before_steps(self._lines)
        self._compact = sum(line.name in operations.LONG for line in self._lines) > _MOST_INLINED
        self.code = Code("row", "row", "row", "whole", "whole")
        self._tile, self._scratch, self._constants, self._key, self._count = self.code.arguments
        self._made, self._last_used, last = self._schedule()
        self._rows: dict[int, int] = {}  # of the scratch, for each line that is kept
        sampled = {self._lines[k].name for k in self._made} & SAMPLERS - {"draw_normal"}
        self._first_row = max(samplers.WORK // TILE * bool(sampled), len(outputs) * bool(weighs))
        self.scratch = max(self._first_row, 1) * TILE
        for time in range(last + 1):
            due = [k for k in sorted(self._made) if self._made[k] == time]
            if time % 2 == 0:
                for k in due:
                    self._sample(k)
            elif due or time == last:
                self._pass(due, time, time == last)
            self._rows = {k: row for k, row in self._rows.items() if self._last_used[k] > time}

    def _schedule(self) -> tuple[dict[int, int], dict[int, int], int]:
        """When each line that matters is made and is last used, and the time of the last pass.

        Samplers run at even times and passes at odd ones.
        """
        lines, earliest = self._lines, list[int]()
        for line in lines:
            ready = max((earliest[k] for k in line.operands), default=0)
            earliest.append(ready + 2 * bool(line.name in SAMPLERS and line.operands))
        last = max((earliest[k] for k in self._outputs), default=0) + 1
        made, uses = dict[int, int](), {k: [last] for k in self._outputs}
        for k, line in reversed(list(enumerate(lines))):
            if k in uses:
                first = min(uses[k])
                if line.name in SAMPLERS:
                    made[k] = earliest[k] if line.operands else (first - 1) // 2 * 2
                elif line.name not in _LEAVES:
                    made[k] = first - 1 + first % 2
                elif sampled := [time for time in uses[k] if time % 2 == 0]:
                    made[k] = min(sampled) - 1
                for operand in line.operands:
                    uses.setdefault(operand, []).append(made[k])
        return made, {k: max(times) for k, times in uses.items()}, last

    def _keep(self, k: int) -> Row:
        """Find a row of the scratch for this line."""
        taken = set(self._rows.values())
        row = self._rows[k] = next(r for r in itertools.count(self._first_row) if r not in taken)
        self.scratch = max(self.scratch, (row + 1) * TILE)
        return self._row(k)

    def _row(self, k: int) -> Row:
        return self._scratch + self._rows[k] * TILE

    def _own_key(self, line: _Line) -> Value:
        return streams.random_bits(self._key.with_sign(False), line.place + 1)

    def _sample(self, k: int) -> None:
        line = self._lines[k]
        if line.name == "draw_normal":
            routine, rows = streams.normals(), []
        else:
            routine = samplers.routine(line.name.removeprefix("draw_"))
            rows = [*map(self._row, line.operands), self._scratch]
        arguments = self._keep(k), *rows, self._own_key(line), self._count
        self.code.call(routine.address, *arguments, owner=routine)

    def _pass(self, due: list[int], time: int, is_last: bool) -> None:
        lines, code = self._lines, self.code
        reads = {*due, *(k for line in due for k in lines[line].operands)}
        reads.update(self._outputs * is_last)
        # Read before the loop, where no store can seem to change them.
        values = {
            k: self._constants.load(lines[k].place)
            for k in sorted(reads)
            if lines[k].name == "constant"
        }
        keys = {k: self._own_key(lines[k]) for k in due if lines[k].name in DRAWS}
        kept = {k: self._keep(k) for k in due if self._last_used[k] > time}
        for i in code.loop(self._count, register_lanes() * (2 if len(due) < _MANY_LINES else 1)):
            for k in sorted(reads):
                line = lines[k]
                if line.name == "constant":
                    values[k] = code.spread(values[k])
                elif line.name == "state":
                    values[k] = self._tile[i + line.place * TILE]
                elif self._made[k] < time:
                    values[k] = self._row(k)[i]
                elif k in keys:
                    stream = streams.Stream(keys[k], i)
                    values[k] = getattr(stream, line.name.removeprefix("draw_"))()
                else:
                    values[k] = self._compute(k, [values[other] for other in line.operands])
                if k in kept:
                    kept[k][i] = as_real(values[k])
            if is_last:
                self._finish(i, [as_real(values[k]) for k in self._outputs])

    def _compute(self, k: int, operands: list[Value]) -> Value:
        line = self._lines[k]
        function = _TABLES.get(line.name.removeprefix("shared_"))
        if function is None:
            return operations.apply(
                line.name, operands, as_numpy=k in self._as_numpy, compact=self._compact
            )
        table = self._constants + line.place
        if line.name not in _TABLES:
            table = table.view("i64").load(0).as_row()
        return function(table, line.size, as_real(operands[0]))

    def _finish(self, i: Value, outputs: list[Value]) -> None:
        for row in range(self._weighs):
            x = self._tile[i + row * TILE]
            outputs = [select(x != x, math.nan, value) for value in outputs]
        for row, value in enumerate(outputs):
            (self._scratch if self._weighs else self._tile)[i + row * TILE] = value


def _distinct(given: Sequence[Any]) -> tuple[list[_Line], list[int]]:
    """The lines without repeats, and the place among them of each that was given."""
    places: dict[_Line, int] = {}
    same: list[int] = []
    slot = n_draws = 0
    for name, *rest in given:
        if name == "state":
            line = _Line(name, place=rest[0])
        elif name == "constant":
            line, slot = _Line(name, place=slot), slot + 1
        elif name.removeprefix("shared_") in _TABLES:
            line = _Line(name, (same[rest[0]],), slot, rest[1])
            slot += line.size if name in _TABLES else 1
        else:
            line = _Line(name, tuple(same[k] for k in rest), n_draws * (name in DRAWS))
            n_draws += name in DRAWS
        same.append(places.setdefault(line, len(places)))
    return list(places), same


def _before_steps(lines: list[_Line]) -> set[int]:
    """The lines whose values reach a step function, other than by way of a draw."""
    found, continuous = set[int](), set[int]()
    for k, line in enumerate(lines):
        inherits = line.name not in DRAWS and not continuous.isdisjoint(line.operands)
        if inherits or line.name in operations.CONTINUOUS_DRAWS:
            continuous.add(k)
    for k, line in reversed(list(enumerate(lines))):
        may_tie = line.name in operations.TIES and k not in continuous
        if may_tie or line.name in operations.STEPS or (k in found and line.name not in DRAWS):
            found.update(line.operands)
    return found
