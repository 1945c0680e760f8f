"""What each kind of plugin offers. An object with only the methods shown must work.

Optional methods are described in each docstring. A proposal, interaction, resampler or tracker
that changes as it runs may offer ``get_state()``, returning a dict of numbers, strings, arrays,
lists and dicts, and ``set_state(state)``; without them `Filter.save` refuses it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from smckit._base._model import Step

Array = NDArray[Any]


class Distribution(Protocol):
    """A law for each of n particles.

    Optional members: ``marginal(observed)``, the law of the components where the boolean vector
    is true; ``has_density``; ``support``, the pair (low, high); and ``moments()``, the pair
    (mean, variance).
    """

    def sample(self, rng: np.random.Generator, n: int, /) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""

    def logpdf(self, value: Any, /) -> Array:
        """The log density, of shape (n,). A vector observation arrives as (k, 1)."""


class Proposal(Protocol):
    """Where particles are drawn from. Not called on a wholly missing row.

    Optional: ``look_ahead(model, x, step)``, the log first-stage weights of an auxiliary filter,
    of shape (n,). A distribution that it returns may offer ``log_weight(value)``, the whole log
    of transition × observation / proposal; then none of the three densities is needed.
    """

    def initial(self, model: Any, step: Step, /) -> Distribution | None:
        """The law of the first particles, or None for the model's own."""

    def transition(self, model: Any, x: Array, step: Step, /) -> Distribution | None:
        """The law of the particles at ``step`` given their parents, or None for the model's own."""


class Interaction(Protocol):
    """Which particles pool their weights and resample together."""

    def connect(self, weights: Array, step: Step, rng: np.random.Generator, /) -> Any:
        """The matrix α: None (identity), `Groups`, or a dense or sparse doubly stochastic matrix.

        ``weights`` are normalised and read-only, of shape (n,).
        """


class Resampler(Protocol):
    """How parents are drawn. Particle i must have ``n * weights[i]`` children on average.

    Optional: ``random_size = True`` if the number of children is n only on average; and
    ``resample_groups(weights, borders, requests, rng)``, which serves all groups in one call:
    group g is ``weights[borders[g]:borders[g + 1]]``, not normalised and perhaps all zero, and
    asks for ``requests[g]`` children. It returns indices into ``weights``, group after group.
    """

    def resample(self, weights: Array, n: int, rng: np.random.Generator, /) -> Array:
        """The indices of n parents, in any order, given normalised weights."""


class Tracker(Protocol):
    """Follows one run's genealogy and estimates Monte Carlo variances from it.

    Optional: ``grouped(labels)``, called after ``resampled`` with each child's group, or with None
    after a matrix; and ``diagnostics()``, called after ``variance``, a mapping from name to a
    number or to one number for each quantity. These join the result. The one named ``families``,
    the effective number of families behind each variance, also enters ``reliable``.

    For speed, ``until_resampled()`` may return ``(genealogy, lags)`` if, until the next resampling,
    ``variance`` would be ``genealogy.at_lag(weights, values, lags)`` and only ``families`` would
    change among the diagnostics. A filter then skips those calls.
    """

    def resampled(self, ancestors: Array, /) -> None:
        """Take note of each new particle's parent. Their number may differ from the parents'."""

    def variance(self, weights: Array, values: Array, /) -> Array:
        """The variance of each weighted mean, of shape (q,), for ``values`` of shape (q, n)."""


class VarianceEstimator(Protocol):
    """Makes a tracker for each run."""

    def start(self, n_particles: int, /) -> Tracker:
        """A tracker for a new population."""
