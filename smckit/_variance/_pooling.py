"""Pooling independent estimates of one likelihood."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smckit._data._results import Likelihood
from smckit._variance._reliability import heavy_tailed, likelihood_is_reliable

_ENOUGH_RUNS = 20  # effective ones, for their spread alone to give the error


def pool(runs: Sequence[Likelihood]) -> Likelihood:
    """The log of the runs' mean likelihood, whose exponential is unbiased as theirs are.

    Its error is the larger of two: from the runs' spread, and from their own errors. It is trusted
    if every run's is, or if many runs share the total.
    """
    values = np.array([run.value for run in runs])
    each: dict[str, Any] = {"replicate_log_likelihood": (("run",), values)}
    if (top := values.max()) == -math.inf:
        return Likelihood(-math.inf, math.nan, False, each)
    likelihoods = np.exp(values - top)
    shares, k = likelihoods / likelihoods.sum(), len(runs)
    between = np.square(shares - 1 / k).sum() * k / (k - 1)
    own = np.array([math.nan if run.mcse is None else run.mcse for run in runs])
    within = np.nansum(np.expm1(np.minimum(own * own, 100))) / k**2
    mcse = math.sqrt(max(between, math.log1p(within)))
    vouched = all(run.reliable and run.mcse is not None for run in runs)
    shared = 1 / np.square(shares).sum() >= _ENOUGH_RUNS and not heavy_tailed(shares)
    reliable = (vouched or shared) and likelihood_is_reliable(mcse, math.inf)
    return Likelihood(top + math.log(likelihoods.mean()), mcse, bool(reliable), each)
