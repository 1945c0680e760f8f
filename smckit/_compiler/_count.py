"""The number of particles, and questions about them all, which compiled code cannot see."""

from typing import Any, NoReturn

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._compiler._cells import (
    Column,
    Node,
    require,
    same,
)
from smckit._compiler._recording import agree, recording, refuse


class Count(StandIn):
    """The number of particles, or of those in the mask ``lanes``, times ``factor``."""

    __slots__ = ("factor", "lanes")
    __array_ufunc__ = None

    def __init__(self, lanes: Any = None, factor: int = 1) -> None:
        self.lanes, self.factor = lanes, factor

    def _compare(self, other: Any) -> int:
        """The sign of the difference. A method is taken to be written for several particles."""
        if type(other) is Count and same(self.lanes, other.lanes):
            return self.factor - other.factor
        if self.lanes is not None and isinstance(other, int) and other == 0:
            return int(some(self.lanes))
        if self.lanes is None and isinstance(other, int | np.integer):
            if other > 1:
                refuse(misfit(other))
            return 1
        return self.__index__()

    def __eq__(self, other: object) -> bool:
        return other is not None and self._compare(other) == 0

    def __lt__(self, other: Any) -> bool:
        return self._compare(other) < 0

    def __gt__(self, other: Any) -> bool:
        return self._compare(other) > 0

    def __le__(self, other: Any) -> bool:
        return self._compare(other) <= 0

    def __ge__(self, other: Any) -> bool:
        return self._compare(other) >= 0

    def __bool__(self) -> bool:
        return self._compare(0) > 0

    def __hash__(self) -> int:
        return self.factor

    def __repr__(self) -> str:
        return "n" if self.factor == 1 else f"{self.factor} n"

    def __index__(self, *_: Any) -> NoReturn:
        refuse("it depends on the number of particles, and compiled code sees one at a time")

    __float__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __index__
    __truediv__ = __rtruediv__ = __floordiv__ = __rfloordiv__ = __mod__ = __pow__ = __index__


def some(mask: Any) -> bool:
    """The answer to "does this hold for any particle?". The tracer tries both, and compares."""
    if type(mask) is Column:
        agree(truth := mask.values.astype(bool))
        return bool(truth[0])
    if type(mask) is not Node:
        return bool(mask)
    notes = recording()
    notes.questions.append(mask)
    if len(notes.answers) < len(notes.questions):
        notes.answers.append(True)
    answer = notes.answers[len(notes.questions) - 1]
    if answer is None:
        require(Node("logical_not", mask))
    return bool(answer)


def misfit(length: Any) -> str:
    """The reason to refuse an axis that would have to be as long as the particles'."""
    return (
        f"an axis of length {length} meets the particles' axis; give one constant for each "
        "component as a column of shape (d, 1)"
    )
