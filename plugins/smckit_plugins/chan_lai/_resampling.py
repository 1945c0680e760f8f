"""When to resample (4.7), and residual Bernoulli resampling (section 4.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from smckit.extend import Array, EssRule, require_number

_NEGLIGIBLE = 1e-290  # dividing by a smaller weight could overflow


@dataclass(frozen=True, kw_only=True)
class CoefficientOfVariation(EssRule):
    """Resample when the weights' squared coefficient of variation reaches ``threshold``.

    That is, when the effective sample size is at most n / (1 + threshold).
    """

    threshold: float = 2.0

    def __post_init__(self) -> None:
        if self.threshold != math.inf:
            require_number("threshold", self.threshold, low=0)

    def least_ess(self, n_particles: int) -> float:
        if self.threshold == 0:
            return math.inf
        return math.nextafter(n_particles / (1 + self.threshold), math.inf)


@dataclass(frozen=True)
class ResidualBernoulli:
    """The whole part of each expected count, and one more child with the chance that is left.

    The population's size is random. The paper asks each time for as many children as there are
    parents, so its size wanders. Here the request is always the nominal count, and the core
    divides weight by the request, not by the outcome, which keeps the likelihood unbiased.
    """

    random_size = True

    def resample(self, weights: Array, n: int, rng: Generator) -> Array:
        return _parents(n * np.asarray(weights), rng)

    def resample_groups(
        self, weights: Array, borders: Array, requests: Array, rng: Generator
    ) -> Array:
        totals = np.add.reduceat(weights, borders[:-1])
        scales = np.divide(requests, totals, np.zeros(totals.size), where=totals > _NEGLIGIBLE)
        return _parents(weights * scales.repeat(np.diff(borders)), rng)


def _parents(expected: Array, rng: Generator) -> Array:
    children = (expected + rng.random(expected.size)).astype(np.intp)
    return np.arange(expected.size, dtype=np.int32).repeat(children)
