"""Runs the chains side by side, in rounds.

After each round the draws are back in this process, so Ctrl-C costs one round at most. A chain
carries its own random stream, so neither the rounds' lengths nor the workers change a draw.
"""

import copy
import math
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from smckit._api._fit import _particles
from smckit._api._fit._chain import LEAPS, SEARCH, Chain
from smckit._api._fit._target import Target
from smckit._base._errors import add_context
from smckit._base._protocols import Array
from smckit._base._streams import stream
from smckit._run._parallel import WorkerLost, count_workers, run_unordered

_CHOICES = (SEARCH / 2, SEARCH, LEAPS)  # when the particles are chosen, as fractions of the warm-up
_ROUND, _ROUND_IN_WORKERS = 0.2, 2.0  # seconds


class Sampler:
    """The chains and their draws so far.

    Attributes
    ----------
    variance : float
        Of the log-likelihood, with the chains' particles, as measured in the warm-up.
    """

    def __init__(
        self,
        target: Target,
        n_chains: int,
        warmup: int,
        n_particles: int | None,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._target, self._warmup, self._chooses = target, warmup, n_particles is None
        self._n_jobs = n_jobs if n_chains > 1 else 1
        count = n_particles or _particles.FIRST
        self.chains = [Chain(target, warmup, count, stream(seed, k)) for k in range(n_chains)]
        target.settle_engine()
        self.variance = math.nan
        self._rounds = [np.empty((n_chains, 0, len(target.priors) + 2))]
        self._length = 1

    def run(self, draws: int, done: Callable[[int], Any]) -> None:
        """Warm up, and draw. ``done`` is told of the iterations that all the chains have made."""
        for fraction in _CHOICES if self._chooses else _CHOICES[-1:]:
            self._advance(int(fraction * self._warmup), done)
            self._tune_particles()
        self._advance(self._warmup + draws, done)

    def rows(self) -> Array:
        """Those of `Chain.advance`, of shape (chains, draws, d + 2)."""
        return np.concatenate(self._rounds, axis=1)

    def _advance(self, stop: int, done: Callable[[int], Any]) -> None:
        seconds = _ROUND if count_workers(self._n_jobs) == 1 else _ROUND_IN_WORKERS
        while (reached := self.chains[0].iteration) < stop:
            length, start = min(self._length, stop - reached), time.perf_counter()
            self._rounds.append(np.stack(self._each(partial(Chain.advance, stop=reached + length))))
            pace = length / max(time.perf_counter() - start, 1e-6)
            self._length = max(min(int(pace * seconds), 10 * self._length), 1)
            done(length)

    def _tune_particles(self) -> None:
        self.variance = _particles.typical_variance(self._each(_particles.measure))
        if self._chooses:
            old = self.chains[0].n_particles
            new = _particles.choose(self.variance, old, self._target)
            self.variance *= old / new
            self._length = max(self._length * old // new, 1)
            for chain in self.chains:
                chain.n_particles = new
            self._each(Chain.refresh)

    def _each(self, work: Callable[[Chain, Target], Any]) -> list[Any]:
        """Do this to every chain. They change only when all have finished."""
        outcomes = {}
        job = partial(_on_copy, work, self._target)
        with closing(run_unordered(job, self.chains, self._n_jobs)) as finished:
            for number, outcome in finished:
                if isinstance(outcome, WorkerLost):
                    add_context(outcome, f"In chain {number}")
                    raise outcome
                outcomes[number] = outcome
        self.chains = [outcomes[number][0] for number in sorted(outcomes)]
        return [outcomes[number][1] for number in sorted(outcomes)]


def _on_copy(work: Callable[[Chain, Target], Any], target: Target, chain: Chain) -> tuple[Any, Any]:
    chain = copy.deepcopy(chain)
    return chain, work(chain, target)
