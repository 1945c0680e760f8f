"""Notices a state that moves on the circle, but is not declared an angle."""

import warnings
from typing import Any

from smckit._base._errors import ReliabilityWarning
from smckit._base._model import Angle
from smckit.distributions import VonMises


def warn_of_unmarked_angle(model: Any, law: Any) -> None:
    """Warn if a transition's law is a von Mises, in part, and no state is an `Angle`."""
    states = getattr(model, "states", None)
    names = states if isinstance(states, list | tuple) else [states]
    if _is_circular(law) and not any(isinstance(name, Angle) for name in names):
        warnings.warn(
            "The transition draws from a von Mises law, but no state is marked as an angle, so "
            "means near ±π and smoothers' junctions will be wrong. Declare it, as in "
            'states = (smckit.Angle("heading"),).',
            ReliabilityWarning,
            stacklevel=2,
        )


def _is_circular(law: Any) -> bool:
    parts = getattr(law, "parts", None)
    if isinstance(parts, list):
        return any(map(_is_circular, parts))
    return isinstance(law, VonMises) or getattr(law, "family", None) == "vonmises"
