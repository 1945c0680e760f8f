"""Choosing what gets a panel."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from smckit._base._errors import OptionError, suggest

_MAX_PANELS = 8


def choose(wanted: str | Sequence[str] | None, known: list[str]) -> list[str]:
    """The names that were asked for, or else the first few."""
    if wanted is None:
        if len(known) > _MAX_PANELS:
            message = f"Only the first {_MAX_PANELS} of {len(known)} quantities are drawn."
            warnings.warn(message, stacklevel=5)
        return known[:_MAX_PANELS]
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in names or [""]:
        if name not in known:
            raise OptionError(f"There is no quantity {name!r} to draw. {suggest(name, known)}")
    return names
