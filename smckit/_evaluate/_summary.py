"""One step's means, standard deviations and quantiles, and the way from variances to their errors.

Variance estimators know only weighted means. So each summary is linearised: its error is that of
the weighted mean of a row of `Summary.deviations`.

- An angle's mean is the direction of the mean of (cos x, sin x), whose length is R. Its standard
  deviation is √(−2 log R), and its error is that of the mean of sin(x − estimate) / R.
- A quantile's error is that of the weight below it, carried through the weighted distribution
  function.
"""

import math
from collections.abc import Sequence

import numpy as np

from smckit._base._errors import ModelError, PluginError
from smckit._base._model import Angle, Step, where
from smckit._base._protocols import Array
from smckit._data._results import Estimates
from smckit._kernels.quantiles import quantile_errors, read_quantiles
from smckit._kernels.summaries import moments

_LEAST_LENGTH = 1e-16  # of a mean direction; anything shorter is rounding


def angle_rows(names: Sequence[str]) -> list[int]:
    """Which of the quantities are angles."""
    return [k for k, name in enumerate(names) if isinstance(name, Angle)]


class Summary:
    """Making one fills in a row of ``estimates``: the estimate, the sd and any quantiles.

    Parameters
    ----------
    estimates : Estimates
    row : int
    weights : contiguous float64 ndarray of shape (n,)
        Normalised.
    values : contiguous float64 ndarray of shape (q, n)
    names : sequence of str
        Those of type `Angle` get circular summaries.
    step : Step
    probabilities : ndarray of shape (p,), or None
    draws : ndarray like ``values``, optional
        What to take quantiles of, where ``values`` holds conditional means.
    """

    def __init__(
        self,
        estimates: Estimates,
        row: int,
        weights: Array,
        values: Array,
        names: Sequence[str],
        step: Step,
        probabilities: Array | None = None,
        draws: Array | None = None,
    ) -> None:
        if not moments(weights, values, row, estimates.estimate, estimates.sd):
            guilty = int(np.isfinite(estimates.estimate[row]).argmin())
            raise ModelError(
                f"The quantity {str(names[guilty])!r} is "
                f"NaN or infinite for some particles at {where(step)}. Check its function, and the "
                "model's `initial` and `transition`."
            )
        self._estimates, self._row, self._weights, self._values = estimates, row, weights, values
        self._draws = values if draws is None else draws
        self._lengths: dict[int, float] = {}  # of each angle's mean direction
        for k in angle_rows(names):
            mean, sd, self._lengths[k] = _circular_moments(weights, values[k])
            estimates.estimate[row, k], estimates.sd[row, k] = mean, sd
        self._probabilities = None if estimates.quantiles is None else probabilities
        if estimates.quantiles is not None and probabilities is not None:
            self._sorted = self._unwrapped(self._draws)
            self._order = self._sorted.argsort(axis=1)
            # For each quantile: its value, a threshold that splits the weight there, and the
            # weight at or below that threshold.
            self._found = np.empty((3, len(values), probabilities.size))
            read_quantiles(weights, self._sorted, self._order, probabilities, self._found)
            estimates.quantiles[row] = self._found[0]

    def deviations(self, values: Array | None = None) -> Array:
        """Rows whose weighted means are zero, and have the variances that `set_errors` needs.

        There is one for each quantity, and then with quantiles, p for the first quantity, p for the
        second, and so on. ``values``, of shape (q, m), are those of other particles at this step.
        """
        own = values is None
        values, draws = (self._values, self._draws) if values is None else (values, values)
        with np.errstate(invalid="ignore"):
            rows = values - self._estimates.estimate[self._row, :, None]
            for k, length in self._lengths.items():
                rows[k] = np.sin(rows[k]) / length
            spoilt = own and not math.isfinite(rows.sum())
        if spoilt:  # a particle of no weight may hold anything
            rows[:, self._weights == 0] = 0.0
        if self._probabilities is None:
            return rows
        lines = self._sorted if own else self._unwrapped(draws)
        below = (lines[:, None] <= self._found[1, :, :, None]) - self._found[2, :, :, None]
        return np.concatenate([rows, below.reshape(-1, rows.shape[1])])

    def set_errors(self, variances: Array) -> None:
        """Fill in ``mcse`` and ``quantiles_mcse``, from a variance for each row of `deviations`.

        Given only those of the first q rows, it fills in ``mcse`` alone. Below zero counts as zero.
        """
        out, q, variances = self._estimates, len(self._values), np.asarray(variances, float)
        p = 0 if self._probabilities is None else self._probabilities.size
        if variances.shape not in ((q,), (q * (1 + p),)):
            raise PluginError(
                f"set_errors needs {q * (1 + p)} variances, one for each row of the deviations, "
                f"not an array of shape {variances.shape}."
            )
        errors = np.sqrt(np.maximum(variances, 0.0))
        if out.mcse is None:
            out.mcse = np.full_like(out.sd, np.nan)
        out.mcse[self._row] = errors[:q]
        if errors.size > q and out.quantiles is not None:
            if out.quantiles_mcse is None:
                out.quantiles_mcse = np.full_like(out.quantiles, np.nan)
            found = errors[q:].reshape(q, p)
            quantile_errors(self._weights, self._sorted, self._order, self._probabilities, found)
            out.quantiles_mcse[self._row] = found

    def _unwrapped(self, values: Array) -> Array:
        """The values, with each angle brought to within half a turn of its estimate."""
        values = np.array(values, float, order="C") if self._lengths else values
        for k in self._lengths:
            mean = self._estimates.estimate[self._row, k]
            with np.errstate(invalid="ignore"):
                values[k] -= math.tau * np.rint((values[k] - mean) / math.tau)
        return values


def _circular_moments(weights: Array, x: Array) -> tuple[float, float, float]:
    """The mean in [−π, π], the standard deviation and the resultant length.

    Sums are taken about the heaviest particle, so a narrow law keeps its digits and a constant
    comes out exact.
    """
    pivot = float(x[weights.argmax()])
    with np.errstate(invalid="ignore"):
        half = np.where(weights > 0, 0.5 * (x - pivot), 0.0)
    sines = np.sin(half)
    across = 2 * float((weights * sines * np.cos(half)).sum())
    short = 2 * float((weights * sines * sines).sum())  # 1 less the mean cosine
    length = max(math.hypot(1 - short, across), _LEAST_LENGTH)
    lacking = max(short * (2 - short) - across * across, 0.0)  # 1 − R²
    variance = -math.log1p(-lacking) if lacking < 0.5 else -2 * math.log(length)
    mean = math.remainder(pivot + math.atan2(across, 1 - short), math.tau)
    return mean, math.sqrt(variance), length
