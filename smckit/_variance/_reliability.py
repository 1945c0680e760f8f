"""When an error bar is marked unreliable. The limits come from benchmarks/reliability.py."""

import sys
import warnings
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

from smckit._base._errors import ReliabilityWarning
from smckit._base._model import when
from smckit._base._protocols import Array

LEAST_FAMILIES = 8.0
LEAST_ESS = 20.0
# After the weights fall on fewer particles than that, the error lingers for this many generations.
RECOVERY = 5.0
LARGEST_LIKELIHOOD_MCSE = 1.0
LARGEST_STRETCH_MCSE = 0.5

# While this holds a list, `warn` appends its messages there instead of issuing them.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def is_reliable(ess: Any, families: Any = np.inf, mcse: Any = np.inf) -> Array:
    """Whether enough particles and families stand behind a standard error. Arguments broadcast.

    An error of zero is not trusted: particles that all agree may have lost, or never found, the
    values that would show them wrong.
    """
    return np.asarray((ess >= LEAST_ESS) & (families >= LEAST_FAMILIES) & (mcse > 0))


def likelihood_is_reliable(mcse: float, least_ess: float, stretch_mcse: float = 0.0) -> bool:
    """Whether a log-likelihood's standard error can be trusted, given the run's worst ESS.

    ``stretch_mcse`` is the largest error that arose within one stretch of the series. That estimate
    cannot rise much above 1, which it reaches when one family takes over, whatever the true error.
    """
    small = mcse <= LARGEST_LIKELIHOOD_MCSE and stretch_mcse <= LARGEST_STRETCH_MCSE
    return bool(small and least_ess >= LEAST_ESS)


def warn(message: str) -> None:
    """Warn from the user's own line, every time.

    `warnings.warn` would remember each distinct message, and a live feed makes them without end.
    """
    if (messages := collected.get()) is not None:
        messages.append(message)
        return
    frame: FrameType = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("smckit.", "smckit_plugins")
    ):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "")
    warnings.warn_explicit(
        message, ReliabilityWarning, frame.f_code.co_filename, frame.f_lineno, module
    )


def warn_of_steps(reliable: Array, times: Any, advice: str) -> None:
    """One warning that sums up the unreliable steps, if there are any."""
    if reliable.all():
        return
    rows = np.flatnonzero(~reliable.all(axis=1))
    listed = ", ".join(when(times[row]) for row in rows[:3]) + (", ..." if rows.size > 3 else "")
    warn(
        f"Too few particles or families stand behind the estimates at {rows.size} of "
        f"{len(reliable)} steps (time {listed}); `reliable` marks them. {advice}"
    )
