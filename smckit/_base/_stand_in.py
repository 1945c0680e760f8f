"""What lets a distribution's own formulas run on the compiler's stand-ins for arrays."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from smckit._base._protocols import Array

# While a method is traced, the compiler's notes. They make arrays of stand-ins.
tracing: ContextVar[Any] = ContextVar("tracing", default=None)


class StandIn:
    """Takes an array's place, and notes the arithmetic done on it. Its values cannot be read."""

    __slots__ = ()

    def as_counts(self) -> Any:
        """The same values, as whole numbers among which there may be NaN."""
        raise NotImplementedError


def everywhere(condition: Any) -> bool:
    """``condition.all()``, to guard a shortcut: False if that cannot be known."""
    return not isinstance(condition, StandIn) and bool(np.all(condition))


def nowhere(condition: Any) -> bool:
    """``not condition.any()``, to guard a shortcut or an early error: False if unknown."""
    return not isinstance(condition, StandIn) and not np.any(condition)


def as_counts(draws: Any) -> Array:
    """Whole-valued draws as int64. If some are NaN, for invalid parameters, they stay floats."""
    if isinstance(draws, StandIn):
        return draws.as_counts()
    if draws.dtype.kind == "f" and np.isnan(draws).any():
        return draws
    return draws.astype(np.int64, copy=False)


def broadcast_to(value: Any, shape: tuple[Any, ...]) -> Array:
    """``np.broadcast_to``, where a stand-in for the number of particles may be in the shape."""
    notes = tracing.get()
    return np.broadcast_to(value, shape) if notes is None else notes.broadcast_to(value, shape)


class Operation:
    """A step of a formula that compiled code may take by a quicker way, the same to rounding."""

    nout = 1

    def __init__(self, name: str, nin: int, plain: Callable[..., Any]) -> None:
        self.__name__, self.nin, self._plain = name, nin, plain

    def __call__(self, *operands: Any) -> Any:
        for operand in operands:
            if isinstance(operand, StandIn):
                return operand.__array_ufunc__(self, "__call__", *operands)  # type: ignore
        return self._plain(*operands)


multiply_add = Operation("fma", 3, lambda a, b, c: a * b + c)
# Neither needs a logarithm or a division if its last operand is c exp(u), as a volatility is.
quick_log = Operation("quick_log", 1, np.log)
quick_divide = Operation("quick_divide", 2, np.divide)
