"""The properties of a resampler."""

from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import PluginError
from smckit._base._protocols import Array
from smckit._engine._selection import checked_parents
from smckit.testing._common import COMMON_PROPERTIES, resumes_from_a_checkpoint
from smckit.testing._interactions import awkward_weights
from smckit.testing._reference import DATA, Autoregression
from smckit.testing._runner import Broken, Case, Suite
from smckit.testing._statistics import compare, judge

_REPEATS = 3000
# Weights, each with a number of children. Rounding does the most harm where these are few.
_PROBLEMS = [
    ([0.5, 0.3, 0.2], 3),
    ([0.05, 0.6, 0.0, 0.1, 0.25], 2),
    ([0.27, 0.02, 0.71], 8),
    (np.arange(1, 25) ** 2 / 4900, 24),
]


def returns_valid_parents(case: Case, rng: Generator) -> None:
    """It returns n indices in range, and none of a particle with no weight."""
    resampler = case.fresh()
    for size, n in [(1, 1), (1, 4), (2, 2), (7, 7), (10, 3), (10, 25), (49, 49), (500, 500)]:
        for kind, weights in [*awkward_weights(size, rng)] * 3:
            setting = f"{size} {kind} weights and {n} children"
            try:
                parents = checked_parents(
                    resampler.resample(weights, n, rng), weights, n, resampler
                )
            except PluginError as error:
                raise Broken(f"for {setting}: {error}") from error
            except Exception as error:
                error.add_note(f"With {setting}.")
                raise
            if not weights[parents].all():
                raise Broken(f"for {setting}, a particle of zero weight got a child.")


def is_unbiased(case: Case, rng: Generator) -> None:
    """Particle i has ``n * weights[i]`` children on average."""
    resampler, comparisons = case.fresh(), []
    for listed, n in _PROBLEMS:
        weights = _frozen(listed)
        counts = [_count(resampler.resample(weights, n, rng), weights) for _ in range(_REPEATS)]
        labels = [
            f"Of {n} children, the mean number of particle {i} (weight {weight:.3g})"
            for i, weight in enumerate(weights)
        ]
        comparisons.append(compare(labels, np.transpose(counts), n * weights, grain=1.0))
    judge(comparisons, "it is biased.")


def is_unbiased_in_groups(case: Case, rng: Generator) -> None:
    """``resample_groups``, if there is one, is unbiased too, and keeps to each group."""
    resampler = case.fresh()
    if not hasattr(resampler, "resample_groups"):
        return
    weights = _frozen([0.1, 0.06, 0.04, 0.0, 0.0, 0.3, 0.05, 0.0, 0.45])
    borders, requests = _frozen([0, 3, 5, 6, 9]), _frozen([3, 2, 1, 4])
    expected, live = [1.5, 0.9, 0.6, 1.0, 0.4, 0.0, 3.6], [0, 1, 2, 5, 6, 7, 8]
    counts = []
    for _ in range(_REPEATS):
        parents = resampler.resample_groups(weights, borders, requests, rng)
        groups = np.searchsorted(borders, parents, side="right") - 1
        sized = getattr(resampler, "random_size", False) or np.array_equal(
            groups, np.repeat(np.arange(requests.size), requests)
        )
        if not sized or (np.diff(groups) < 0).any():
            raise Broken(
                f"with borders {borders} and requests {requests}, resample_groups returned "
                f"{parents}. Each group's parents must be its own, group after group."
            )
        counts.append(_count(parents, weights)[live])
    labels = [f"The mean number of children of particle {i}" for i in live]
    comparison = compare(labels, np.transpose(counts), np.array(expected), grain=1.0)
    judge([comparison], "resample_groups is biased.")


def _frozen(values: Any) -> Array:
    array = np.array(values)
    array.setflags(write=False)
    return array


def _count(parents: Any, weights: Array) -> Array:
    return np.bincount(np.asarray(parents, np.int64), minlength=weights.size)


def _call(case: Case) -> dict[str, Any]:
    return {"model": Autoregression(), "data": DATA[:4], "n_particles": 64, "interaction": "always"}


SUITE = Suite(
    (
        returns_valid_parents,
        *COMMON_PROPERTIES,
        resumes_from_a_checkpoint,
        is_unbiased,
        is_unbiased_in_groups,
    ),
    _call,
)
