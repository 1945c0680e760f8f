"""One statistical trial: many comparisons of means, which share one level."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from smckit._base._protocols import Array
from smckit.testing._runner import Unlikely

LEVEL = 1e-3


@dataclass(frozen=True)
class Comparison:
    """Estimates that should lie, but for noise, within ``allowance`` of what is ``expected``."""

    labels: Sequence[str]
    found: Array
    expected: Any
    error: Array
    draws: int
    allowance: Any = 0.0


def compare(
    labels: Sequence[str], draws: Any, expected: Any, *, allowance: Any = 0.0, grain: float = 0.0
) -> Comparison:
    """Compare the mean of each row of independent ``draws``, (k, n), with its exact value.

    ``grain`` is the size of a rare event, which may be missing from the draws and so from their
    variance. The standard error is widened as if four had been seen.
    """
    draws = np.asarray(draws, np.float64).reshape(len(labels), -1)
    n = draws.shape[1]
    error = np.sqrt(draws.var(axis=1, ddof=1) / n + 4 * (grain / n) ** 2)
    return Comparison(labels, draws.mean(axis=1), expected, error, n, allowance)


def compare_samples(labels: Sequence[str], found: Array, expected: Array) -> Comparison:
    """Compare the means of two independent samples, each (k, n), of numbers of about 0 to 1."""
    one, other = (compare(labels, draws, 0.0, grain=1.0) for draws in (found, expected))
    return Comparison(labels, one.found, other.found, np.hypot(one.error, other.error), one.draws)


def judge(comparisons: Iterable[Comparison], meaning: str) -> None:
    """Raise `Unlikely` if any comparison rejects, by t tests with Bonferroni's correction."""
    comparisons = list(comparisons)
    count = sum(len(comparison.labels) for comparison in comparisons)
    for c in comparisons:
        limit = -stdtrit(c.draws - 1, LEVEL / (2 * count))
        excess = (abs(c.found - c.expected) - c.allowance) / (c.error + 1e-12)
        if not (excess <= limit).all():
            k = int(np.argmax(excess))
            expected = np.broadcast_to(c.expected, c.found.shape)[k]
            raise Unlikely(
                f"{meaning} {c.labels[k]} is {c.found[k]:.4g} ± {c.error[k]:.2g}, and should be "
                f"{expected:.4g}."
            )


def compare_variances(
    label: str, claimed: Array, squared_errors: Array, low: float, high: float
) -> Comparison:
    """Whether independent runs claim, on average, from ``low`` to ``high`` times their error."""
    ratio = claimed.mean() / squared_errors.mean()
    # The delta method's error of a ratio, taken at the nearest ratio that is allowed.
    nearest = np.clip(ratio, low, high)
    spread = np.std(claimed - nearest * squared_errors, ddof=1) / squared_errors.mean()
    error = np.array([spread / np.sqrt(claimed.size)])
    return Comparison([label], np.array([ratio]), 1.0, error, claimed.size, abs(nearest - 1))
