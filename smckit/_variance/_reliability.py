"""When an error bar is marked unreliable. The limits come from benchmarks/reliability.py."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smckit._base._model import when
from smckit._base._protocols import Array
from smckit._base._warnings import collected as collected
from smckit._base._warnings import warn
from smckit._data._results import Estimates
from smckit._evaluate._summary import angle_rows

LEAST_FAMILIES = 8.0
LEAST_ESS = 20.0
# After the weights fall on fewer particles than that, the error lingers for this many generations.
RECOVERY = 5.0
# So it does after a filter's families fall below this, which a short lag soon loses sight of.
BOTTLENECK = 12.0
LARGEST_LIKELIHOOD_MCSE = 1.0
LARGEST_WINDOW_MCSE = 0.5
# The effective number of terms in a sum of squares is (Σ x²)² / Σ x⁴. It is least for heavy tails.
LEAST_TERMS = 5.0  # of the families' weights
LEAST_LIKELIHOOD_TERMS = 6.0  # of their increments
LARGEST_ANGLE_MCSE = 0.25  # radians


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
    small = mcse <= LARGEST_LIKELIHOOD_MCSE and stretch_mcse <= LARGEST_WINDOW_MCSE
    return bool(small and least_ess >= LEAST_ESS)


def heavy_tailed(totals: Array) -> bool:
    """Whether a few of these families' weights account for most of the spread among them all.

    The run has then most likely missed larger families, and its errors are too small.
    """
    totals = np.asarray(totals, float)
    squares = np.square(totals / totals.max()) if totals.any() else np.ones(1)
    return bool(squares.sum() ** 2 < LEAST_TERMS * np.square(squares).sum())


def doubt_angles(estimates: Estimates, names: Sequence[str]) -> None:
    """Mark the angles whose particles are spread too evenly around the circle to have a mean."""
    for k in angle_rows(names) if estimates.mcse is not None else ():
        estimates.reliable[:, k] &= np.asarray(estimates.mcse)[:, k] <= LARGEST_ANGLE_MCSE


def warn_of_steps(reliable: Array, times: Any, advice: str, result: Any = None) -> None:
    """One warning that sums up the unreliable steps, if there are any.

    Given the ``result``, it speaks apart of quantities on which all the particles agree.
    """
    if reliable.all():
        return
    agreed = np.zeros_like(reliable)
    if result is not None and "mcse" in result.variables:
        agreed = ~reliable & (result.variables["sd"].values == 0)
        if "ess" in result.variables:  # a single particle agrees with itself
            agreed &= result.variables["ess"].values.reshape(len(agreed), -1) >= LEAST_ESS
    parts = []
    if (rows := np.flatnonzero(~(reliable | agreed).all(axis=1))).size:
        parts.append(
            "Too few particles or families stand behind the estimates at "
            f"{_steps(rows, times)}; `reliable` marks them. {advice}"
        )
    if (rows := np.flatnonzero(agreed.any(axis=1))).size:
        names = result.variables["quantity"].values[agreed.any(axis=0)]
        parts.append(
            f"All particles agree on {', '.join(repr(str(name)) for name in names)} at "
            f"{_steps(rows, times)}, so `reliable` is False there. That is harmless if the model "
            "leaves no other value; if one is only rare, use more particles."
        )
    warn(" ".join(parts))


def _steps(rows: Array, times: Any) -> str:
    listed = ", ".join(when(times[row]) for row in rows[:3]) + (", ..." if rows.size > 3 else "")
    return f"{rows.size} of {len(times)} steps (time {listed})"


def warn_of_likelihood(steps: Sequence[int], times: Any, first_index: int = 0) -> None:
    """Warn of an unreliable log-likelihood, naming those of ``steps`` that ``times`` labels."""
    rows = [step - first_index for step in steps if 0 <= step - first_index < len(times)]
    advice = "Use more particles."
    if rows:
        advice = (
            f"A few lineages carry it at time {' and '.join(when(times[row]) for row in rows)}, "
            "and it may be much too low. Check that the model suits the data there, and use more "
            "particles."
        )
    warn(f"Too few particles stand behind this log-likelihood to trust its error. {advice}")
