"""Real arrays as a traced method sees them: particles and steps can index them."""

import operator
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._arrays import FUNCTIONS, LENT, has_particles, holds_stand_ins, plain, traced
from smckit._compiler._recording import Retrace, recording, refuse


class Table(np.ndarray):
    """A real array, which stand-ins can index. Those that a model sees are all of this class."""

    def __getitem__(self, key: Any) -> Any:
        if holds_stand_ins(key):
            return FUNCTIONS[operator.getitem](self, key)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if holds_stand_ins((key, value)):
            key, value = written_plainly(self, (key, value))
        super().__setitem__(key, value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Table)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def copy(self, order: Any = "C") -> Any:
        return fresh(self.view(np.ndarray).copy(order))

    def dot(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.dot(self, *args, **options)

    def take(self, indices: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if holds_stand_ins(indices):
            return FUNCTIONS[np.take](self, indices, *args, **options)
        return super().take(indices, *args, **options)

    def searchsorted(self, v: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.searchsorted(self.view(np.ndarray), v, *args, **options)


LENT.add(Table)


def fresh(array: Array) -> Any:
    """A new real array, as the model gets it."""
    if recording().deferring and array.ndim and array.dtype.kind in "biuf" and array.size <= 1024:
        return traced(array)
    return array.view(Table)


def written_plainly(target: Array, values: Any) -> Any:
    """Stand-ins as the real values that a real array needs; or else the trace starts again."""
    notes = recording()
    if not target.flags.writeable:
        raise ValueError("assignment destination is read-only")
    if has_particles(values):
        refuse("it writes particles into an array whose shape does not come from theirs")
    if notes.deferring is None:
        notes.wants_deferring = True
        raise Retrace
    return plain(values)
