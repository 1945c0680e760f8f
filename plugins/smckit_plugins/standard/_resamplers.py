"""The four textbook resampling schemes, on the core's compiled kernels."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from smckit.extend import Array, draw_parents


@dataclass(frozen=True)
class _Scheme:
    _name: ClassVar[str]

    def resample(self, weights: Array, n: int, rng: Generator) -> Array:
        return draw_parents(weights, n, rng, scheme=self._name)

    def resample_groups(
        self, weights: Array, borders: Array, requests: Array, rng: Generator
    ) -> Array:
        return draw_parents(weights, requests, rng, scheme=self._name, borders=borders)


class Systematic(_Scheme):
    """Evenly spaced points with one random offset."""

    _name = "systematic"


class Stratified(_Scheme):
    """One independent point in each of n equal strata."""

    _name = "stratified"


class Multinomial(_Scheme):
    """Independent draws: the scheme that the papers' theory assumes."""

    _name = "multinomial"


class Residual(_Scheme):
    """The whole part of each expected count, and independent draws for the rest."""

    _name = "residual"
