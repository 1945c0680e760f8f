"""The protocol of `fit`'s fitters: they are handed a `Posterior`, and hand back `Draws`."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from smckit._api._fit._priors import Prior
from smckit._api._fit._problem import Problem
from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._base._errors import PluginError, add_context
from smckit._base._protocols import Array
from smckit._run._parallel import WorkerLost, count_workers, run_unordered

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class Draws:
    """What a sampler found. Fewer draws than were asked for mean that it was interrupted.

    Attributes
    ----------
    points : ndarray of shape (chains, draws, p)
        Equally weighted.
    log_likelihood : ndarray of shape (chains, draws), or None
    accepted : boolean ndarray of shape (chains, draws), or None
        By default, whether each draw differs from the one before.
    n_particles : int or None
    log_likelihood_mcse : float
        The likelihood's typical error with that many particles, if the sampler relies on one.
    attrs : dict
        More for the result: numbers and strings.
    warnings : list of str
        Each is given to the user as a `ReliabilityWarning`.
    """

    points: Array
    log_likelihood: Array | None = None
    accepted: Array | None = None
    n_particles: int | None = None
    log_likelihood_mcse: float = math.nan
    attrs: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Posterior(Problem):
    """One call of `fit`: a `Problem` with priors. It can be sent to a worker.

    Attributes
    ----------
    chains, draws, warmup : int
        As the user asked.
    periodic : boolean ndarray of shape (p,)
        Which numbers are angles. Their prior is zero beyond one turn: see `wrap`.
    saved : dict or None
        The last state given to `report`, if this call goes on from an earlier one.
    """

    def __init__(
        self,
        setting: Setting,
        unknowns: Unknowns,
        prior: Prior,
        counts: tuple[int, int, int],
        n_jobs: int | None,
    ) -> None:
        super().__init__(setting, unknowns, prior)
        self._prior, self._n_jobs, self.periodic = prior, n_jobs, prior.periodic
        self.chains, self.draws, self.warmup = counts
        self.saved: dict[str, Any] | None = None
        self.listener: Callable[[float, Any], None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"saved": None, "listener": None}

    @property
    def n_workers(self) -> int:
        """How many pieces `map` runs at once. It may shape batches, but never a result."""
        return count_workers(self._n_jobs)

    def log_prior(self, point: Array) -> float:
        """The log density of a point, with the Jacobian."""
        return self._prior.log_density(np.asarray(point, np.float64))

    def sample_prior(self, rng: np.random.Generator, n: int) -> Array:
        """n points from the priors, (p, n). One that rounds onto a bound is infinite."""
        return self._prior.sample(rng, n)

    def wrap(self, points: Array) -> Array:
        """The same values, with each angle brought within its prior's one turn."""
        return self._prior.wrap(points)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], noun: str = "chain"
    ) -> list[Result]:
        """``function`` of each item, in order, by ``n_jobs`` workers."""
        results = {}
        with closing(run_unordered(function, items, self._n_jobs if items[1:] else 1)) as finished:
            for number, result in finished:
                if isinstance(result, WorkerLost):
                    add_context(result, f"In {noun} {number}")
                    raise result
                results[number] = result
        return [results[number] for number in sorted(results)]

    def report(self, progress: float, state: dict[str, Any] | None = None) -> None:
        """Show the share of the work that is done, and keep a state for ``resume=``.

        The state holds numbers, strings, arrays, lists and dicts, and must not change afterwards.
        """
        if self.listener is None:
            raise PluginError("A sampler must call `report` itself, not from within a worker.")
        self.listener(progress, state)


class Sampler(Protocol):
    """A fitter for `fit`."""

    def sample(self, posterior: Posterior, /) -> Draws:
        """Draws from the posterior. On `KeyboardInterrupt` it may return those that it has."""
