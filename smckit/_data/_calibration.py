"""Tests of whether probability integral transforms are uniform and independent. NaN is a gap."""

import math

import numpy as np
from scipy import special

from smckit._base._protocols import Array

_DEGREE = 4  # polynomials for the location, the spread, the skew and the tails
_LEAST_ROWS = 8
_LONGEST_LAG = 12


def uniformity_p_value(pit: Array) -> float:
    """Neyman's smooth test (1937), or NaN with too few rows."""
    u = pit[np.isfinite(pit)]
    if u.size < _LEAST_ROWS:
        return math.nan
    means = np.polynomial.legendre.legvander(2 * u - 1, _DEGREE).mean(axis=0)[1:]
    statistic = u.size * (means**2 * (2 * np.arange(1, _DEGREE + 1) + 1)).sum()
    return float(special.chdtrc(_DEGREE, statistic))


def independence_p_value(pit: Array) -> float:
    """A portmanteau test of the first autocorrelations, as Ljung and Box's (1978), or NaN."""
    count = int(np.isfinite(pit).sum())
    values, pairs = autocorrelations(pit, min(count // 5, _LONGEST_LAG))
    if count < _LEAST_ROWS or not (used := np.isfinite(values)).any():
        return math.nan
    return float(special.chdtrc(used.sum(), (pairs * values**2)[used].sum()))


def autocorrelations(pit: Array, n_lags: int) -> tuple[Array, Array]:
    """At lags from 1, each with the number of pairs behind it, which is one over its variance."""
    seen = np.isfinite(pit)
    centred = np.where(seen, pit - pit[seen].sum() / max(seen.sum(), 1), 0.0)
    lags = range(1, n_lags + 1)
    pairs = np.array([(seen[lag:] & seen[:-lag]).sum() for lag in lags])
    products = np.array([(centred[lag:] * centred[:-lag]).sum() for lag in lags])
    with np.errstate(invalid="ignore", divide="ignore"):
        return products / pairs / ((centred**2).sum() / seen.sum()), pairs
