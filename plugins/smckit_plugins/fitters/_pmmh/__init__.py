"""Particle marginal Metropolis–Hastings.

Andrieu, Doucet and Holenstein (2010), "Particle Markov chain Monte Carlo methods", section 2.4.2.
The likelihood's estimate is kept with the point until a move is accepted, and that makes the
posterior exact for any number of particles. The paper leaves the proposal and that number to the
user; here a warm-up chooses both.

The chains run side by side in rounds. After each round their states are back in this process, so
an interruption costs one round at most. A chain carries its own random stream, so neither the
rounds' lengths nor the workers change a draw.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smckit.extend import Draws, Posterior
from smckit_plugins.fitters._pmmh import _particles
from smckit_plugins.fitters._pmmh._chain import INDEPENDENT, SEARCH, Chain, start

_CHOICES = (SEARCH / 2, SEARCH, INDEPENDENT)  # of the particles, as fractions of the warm-up
_ROUND, _ROUND_IN_WORKERS = 0.2, 2.0  # seconds


@dataclass(frozen=True)
class PMMH:
    """Particle marginal Metropolis–Hastings, with a warm-up that tunes it."""

    def sample(self, posterior: Posterior) -> Draws:
        run = _Run(posterior)
        try:
            run.finish()
        except KeyboardInterrupt:
            if not run.state["rows"].size:
                raise
        return run.draws()


class _Run:
    """The chains and their draws so far, in a ``state`` that is replaced whole or not at all."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._length = posterior, 1
        self._chooses = posterior.n_particles is None and not posterior.exact
        first = partial(start, posterior, posterior.n_particles or _particles.FIRST)
        self.state: dict[str, Any] = posterior.saved or {
            "chains": posterior.map(first, range(posterior.chains)),
            "rows": np.empty((posterior.chains, 0, len(posterior.labels) + 2)),
            "variance": 0.0,  # of the log-likelihood, as last measured
            "choices": 0,
        }

    def finish(self) -> None:
        posterior = self._posterior
        fractions = _CHOICES if self._chooses else () if posterior.exact else _CHOICES[-1:]
        for fraction in fractions[self.state["choices"] :]:
            self._advance(int(fraction * posterior.warmup))
            self._tune_particles()
        self._advance(posterior.warmup)
        for chain in () if self.state["rows"].size else self.state["chains"]:
            posterior.compare_engines(chain["point"])
        self._advance(posterior.warmup + posterior.draws)

    def draws(self) -> Draws:
        rows, chains = self.state["rows"], self.state["chains"]
        found = Draws(rows[..., :-2], rows[..., -2], rows[..., -1] > 0, chains[0]["n_particles"])
        found.log_likelihood_mcse = math.sqrt(self.state["variance"])
        if refusals := sum(chain["refusals"] for chain in chains):
            first = next(chain["first_refusal"] for chain in chains if chain["refusals"])
            found.warnings.append(
                f"The model failed at {refusals:,} proposed values, which were rejected as if the "
                f"priors excluded them. The first: {first}"
            )
        return found

    def _advance(self, stop: int) -> None:
        alone = min(self._posterior.n_workers, self._posterior.chains) == 1
        while (reached := self.state["chains"][0]["iteration"]) < stop:
            length, began = min(self._length, stop - reached), time.perf_counter()
            work = partial(Chain.advance, stop=reached + length)
            chains, rows = self._each(work, self.state["chains"])
            self._commit(chains=chains, rows=np.hstack([self.state["rows"], np.stack(rows)]))
            pace = length / max(time.perf_counter() - began, 1e-6)
            seconds = _ROUND if alone else _ROUND_IN_WORKERS
            self._length = max(min(int(pace * seconds), 10 * self._length), 1)

    def _tune_particles(self) -> None:
        measure = partial(_particles.measure, posterior=self._posterior)
        chains, measured = self._each(measure, self.state["chains"])
        variance = _particles.typical_variance(measured)
        if self._chooses:
            old = chains[0]["n_particles"]
            new = _particles.choose(variance, old, self._posterior)
            variance *= old / new
            self._length = max(self._length * old // new, 1)
            chains, _ = self._each(Chain.refresh, [each | {"n_particles": new} for each in chains])
        self._commit(chains=chains, variance=variance, choices=self.state["choices"] + 1)

    def _each(self, work: Callable[[Chain], Any], chains: list[Any]) -> tuple[list[Any], list[Any]]:
        """Do this to every chain, and give their new states and what it returned."""
        pairs = self._posterior.map(partial(_on_chain, work, self._posterior), chains)
        return [state for state, _ in pairs], [result for _, result in pairs]

    def _commit(self, **changes: Any) -> None:
        self.state = self.state | changes
        total = self._posterior.warmup + self._posterior.draws
        self._posterior.report(self.state["chains"][0]["iteration"] / total, self.state)


def _on_chain(work: Callable[[Chain], Any], posterior: Posterior, state: Any) -> tuple[Any, Any]:
    chain = Chain(posterior, state)
    result = work(chain)
    return chain.get_state(), result
