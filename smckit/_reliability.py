"""When an error bar is marked unreliable. The limits come from benchmarks/reliability.py."""

import sys
import warnings
from types import FrameType
from typing import Any

import numpy as np

from smckit._errors import ReliabilityWarning
from smckit._protocols import Array

LEAST_ESS = 50.0
LEAST_FAMILIES = 10.0
# After the weights fall on fewer particles than this, the error lingers for some generations.
COLLAPSE_ESS = 15.0
RECOVERY = 3.0
LARGEST_LIKELIHOOD_MCSE = 1.0


def is_reliable(ess: Any, families: Any = np.inf, mcse: Any = np.inf) -> Array:
    """Whether enough particles and families stand behind a standard error. Arguments broadcast."""
    return np.asarray((ess >= LEAST_ESS) & (families >= LEAST_FAMILIES) & (mcse > 0))


def likelihood_is_reliable(mcse: float, least_ess: float) -> bool:
    """Whether a log-likelihood's standard error can be trusted, given the run's worst ESS."""
    return bool(mcse <= LARGEST_LIKELIHOOD_MCSE and least_ess >= COLLAPSE_ESS)


def warn(message: str) -> None:
    """Warn from the user's own line, every time.

    `warnings.warn` would remember each distinct message, and a live feed makes them without end.
    """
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
    listed = ", ".join(str(times[row]) for row in rows[:3]) + (", ..." if rows.size > 3 else "")
    warn(
        f"Too few particles or families stand behind the estimates at {rows.size} of "
        f"{len(reliable)} steps (time {listed}); `reliable` marks them. {advice}"
    )
