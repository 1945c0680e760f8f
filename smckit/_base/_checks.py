"""Checks on the options that users pass."""

import math
import numbers
from typing import Any

from smckit._base._errors import OptionError, SmcError


def require_count(name: str, value: Any, *, least: int = 1) -> int:
    """``value`` as an int, or an `OptionError` unless it is a whole number from ``least``."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise OptionError(f"{name} must be a whole number, at least {least}; got {value!r:.60}.")
    return int(value)


def require_number(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    strict: bool = False,
    error: type[SmcError] = OptionError,
) -> float:
    """``value`` as a float, or ``error`` unless it is finite and between ``low`` and ``high``.

    With ``strict``, it may not equal either.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.nan
        if low < number < high or (not strict and math.isfinite(number) and number in (low, high)):
            return number
    limits = [f"{'above' if strict else 'at least'} {low:g}"] * (low > -math.inf)
    limits += [f"{'below' if strict else 'at most'} {high:g}"] * (high < math.inf)
    wanted = f"a finite number{', ' * bool(limits)}{' and '.join(limits)}"
    raise error(f"{name} must be {wanted}; got {value!r:.60}.")
