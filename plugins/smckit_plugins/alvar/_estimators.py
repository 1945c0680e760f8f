"""Equation (2.6), with the lag fixed or chosen by Algorithms 3 and 5.

The paper keeps an array of ancestors for every lag. `Genealogy` holds the same families in one
array, so memory does not depend on the lag. These trackers return σ²/N, the variance of the
estimate itself; the paper's interval (4.3) has σ² where it means σ.

Among equal estimates the longest lag wins, as Definition 3.1 and Theorem 3.2 require. A constant
ties at every lag, so the paper's lag for it would grow for ever. Here it stops at 64, or sooner if
fewer than eight families would be left, ready for a step at which the quantity varies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import DataError
from smckit.extend import Array, Genealogy, require_count
from smckit_plugins.alvar._kernels import choose_lags


@dataclass(frozen=True)
class ALVar:
    """Group particles by an ancestor whose lag adapts, for each quantity, as the filter runs."""

    def start(self, n_particles: int) -> "_AdaptiveTracker":
        return _AdaptiveTracker(n_particles)


@dataclass(frozen=True, kw_only=True)
class FixedLag:
    """Group particles by their ancestor ``lag`` resamplings back."""

    lag: int = 10

    def __post_init__(self) -> None:
        require_count("lag", self.lag, least=0)

    def start(self, n_particles: int) -> "_FixedTracker":
        return _FixedTracker(n_particles, int(self.lag))


class _AdaptiveTracker:
    def __init__(self, n_particles: int) -> None:
        self._genealogy = Genealogy(n_particles)
        self._lags = np.zeros(1, np.int64)
        self._families = np.zeros(1)
        self._new_generations = 0

    def resampled(self, ancestors: Array) -> None:
        self._new_generations += self._genealogy.resampled(ancestors)

    def variance(self, weights: Array, values: Array) -> Array:
        if len(values) != self._lags.size:
            self._lags = np.full(len(values), self._lags.max())
        if not self._new_generations:
            variances, self._families = self._genealogy.at_lag(weights, values, self._lags)
            return variances
        # Line 8 of Algorithm 3.
        longest = max(self._lags.tolist()) + self._new_generations
        by_lag, families = self._genealogy.by_lag(weights, values, longest)
        lags, variances = np.empty(len(values), np.int64), np.empty(len(values))
        choose_lags(by_lag, families, self._lags, self._new_generations, lags, variances)
        self._lags, self._families, self._new_generations = lags, families[lags], 0
        return variances

    def until_resampled(self) -> tuple[Genealogy, Array]:
        return self._genealogy, self._lags

    def diagnostics(self) -> dict[str, Array]:
        return {"lag": self._lags, "families": self._families}

    def get_state(self) -> dict[str, Any]:
        return {
            "genealogy": self._genealogy.get_state(),
            "lags": self._lags,
            "new_generations": self._new_generations,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self._genealogy.set_state(state["genealogy"])
        lags, new = state["lags"], state["new_generations"]
        most = self._genealogy.generations
        if not (
            isinstance(lags, np.ndarray)
            and lags.dtype.kind == "i"
            and lags.ndim == 1 <= lags.size
            and isinstance(new, int | np.integer)
            and min(lags.min(), new) >= 0
            and max(lags.max(), new) <= most
        ):
            raise DataError(f"The saved state is damaged: ALVar's lags are not from 0 to {most}.")
        self._lags, self._new_generations = np.ascontiguousarray(lags, np.int64), int(new)


class _FixedTracker(Genealogy):
    def __init__(self, n_particles: int, lag: int) -> None:
        super().__init__(n_particles)
        self._lag = lag
        self._families = np.zeros(1)

    def variance(self, weights: Array, values: Array) -> Array:
        variances, self._families = self.at_lag(weights, values, self._lag)
        return variances

    def until_resampled(self) -> tuple[Genealogy, int]:
        return self, self._lag

    def diagnostics(self) -> dict[str, Array]:
        return {"families": self._families}
