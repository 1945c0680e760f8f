"""Turns cells into a form, which holds no number of the model's, and a table of its constants."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._cells import Column, Node
from smckit._compiler._program import Form

_LONGEST_OWN_TABLE = 32  # a longer one is not copied for each step


class Flattened(NamedTuple):
    """A form with its constants, which are numbers or columns.

    ``tables`` must outlive the constants, which hold their addresses. ``extras`` are the lines of
    the cells that were asked for besides the outputs.
    """

    form: Form
    constants: list[Any]
    tables: list[Array]
    extras: tuple[int, ...]

    def varies(self) -> bool:
        """Whether the constants differ from step to step."""
        return any(type(value) is Column and value.raw.size > 1 for value in self.constants)

    def table(self, steps: slice) -> Array:
        """The constants of these steps, with a row for each, or one for all."""
        row, columns = self.constants.copy(), {}
        for slot, value in enumerate(row):
            if type(value) is Column:
                row[slot] = value.raw[0]
                if value.raw.size > 1:
                    columns[slot] = value.raw[steps]
        table = np.empty((max(map(len, columns.values()), default=1), len(row)))
        table[:] = row
        for slot, values in columns.items():
            table[:, slot] = values
        return table

    def on_tape(self) -> list[tuple[int, Column]]:
        """The slots whose constants depend on parameters that may change."""
        return [(k, v) for k, v in enumerate(self.constants) if type(v) is Column and v.tape]


def flatten(outputs: Sequence[Any], extras: Sequence[Any] = ()) -> Flattened:
    """The form that computes these cells."""
    needed: dict[int, Node] = {}
    waiting = [*outputs, *extras]
    while waiting:
        node = waiting.pop()
        if type(node) is Node and node.serial not in needed:
            needed[node.serial] = node
            waiting += node.operands
    lines: list[tuple[Any, ...]] = []
    constants, tables, places = list[Any](), list[Array](), dict[int, int]()

    def place(cell: Any) -> int:
        if type(cell) is Node:
            return places[cell.serial]
        if type(cell) is Column and id(cell) in columns:
            return columns[id(cell)]
        if type(cell) is Column:
            columns[id(cell)] = len(lines)
        constants.append(cell)
        lines.append(("constant", 0))
        return len(lines) - 1

    columns: dict[int, int] = {}
    for serial, node in sorted(needed.items(), key=operator.itemgetter(0)):
        line = (node.name, *map(place, node.operands))
        if node.name == "state":
            line += (node.detail,)
        elif node.detail is not None and node.detail.size <= _LONGEST_OWN_TABLE:
            line += (node.detail.size,)
            constants += node.detail.tolist()
        elif node.detail is not None:
            line = (f"shared_{node.name}", *line[1:], node.detail.size)
            tables.append(np.ascontiguousarray(node.detail))
            constants.append(np.int64(tables[-1].ctypes.data).view(float))
        places[serial] = len(lines)
        lines.append(line)
    ends, others = tuple(map(place, outputs)), tuple(map(place, extras))
    return Flattened(Form(tuple(lines), ends), constants, tables, others)
