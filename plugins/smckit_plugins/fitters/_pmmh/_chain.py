"""One chain of particle marginal Metropolis–Hastings, with its warm-up."""

import math
from typing import Any

import numpy as np

from smckit import ModelError
from smckit.extend import Array, Posterior
from smckit_plugins.fitters._pmmh._proposal import Proposal

# As fractions of the warm-up: when the search ends, and when independent moves are first tried.
SEARCH, INDEPENDENT = 0.25, 0.6
_CANDIDATES, _MOST_CANDIDATES = 20, 200
_REFIT = 20  # iterations between fits of the proposal


class Chain:
    """All that a chain carries from one iteration to the next.

    It is made from a plain record, which `start` or `get_state` gives and which it never changes.

    Attributes
    ----------
    iteration : int
        How many have been made, those of the warm-up included.
    refusals, first_refusal : int, str
        How many points the model refused, and its words for the first.
    """

    def __init__(self, posterior: Posterior, state: dict[str, Any]) -> None:
        self._posterior, self._warmup = posterior, posterior.warmup
        self._search, self._angles = int(SEARCH * self._warmup), posterior.periodic.any()
        self.n_particles, self.iteration = state["n_particles"], state["iteration"]
        self.refusals, self.first_refusal = state["refusals"], state["first_refusal"]
        self.point, self._history = state["point"], state["history"].copy()
        self._log_prior, self._log_likelihood = state["log_prior"], state["log_likelihood"]
        self.rng = np.random.default_rng(0)
        self.rng.bit_generator.state = state["rng"]
        self._proposal = Proposal(np.ones(self.point.size))
        self._proposal.set_state(state["proposal"])

    def get_state(self) -> dict[str, Any]:
        return {
            "n_particles": self.n_particles,
            "iteration": self.iteration,
            "refusals": self.refusals,
            "first_refusal": self.first_refusal,
            "point": self.point,
            "history": self._history,
            "log_prior": self._log_prior,
            "log_likelihood": self._log_likelihood,
            "rng": self.rng.bit_generator.state,
            "proposal": self._proposal.get_state(),
        }

    def advance(self, stop: int) -> Array:
        """Go on to iteration ``stop``.

        Returns a row for each draw after the warm-up: the point, the log-likelihood, and whether
        the move was accepted.
        """
        rows = []
        while self.iteration < stop:
            if self.iteration < self._search:
                self._search_once()
            elif self.iteration < self._warmup:
                self._adapt_once()
            else:
                before = self.point
                self._consider(*self._propose()[:2])
                rows.append([*self.point.tolist(), self._log_likelihood, self.point is not before])
            if self.iteration < self._warmup:
                self._history[self.iteration] = self.point
            self.iteration += 1
        return np.array(rows, float).reshape(-1, self.point.size + 2)

    def recent(self) -> Array:
        """The later half of the warm-up so far, of shape (m, p)."""
        if not self.iteration:
            return self.point[None]
        return self._history[self.iteration // 2 : self.iteration]

    def refresh(self) -> None:
        """Estimate the present likelihood anew. That is not exact, so it is for the warm-up."""
        if (value := self._estimate(self.point)) > -math.inf:
            self._log_likelihood = value

    def _propose(self) -> tuple[Array, float, bool]:
        """As `Proposal.draw`. An angle stays within half a turn of the proposal's centre."""
        if not self._angles:
            return self._proposal.draw(self.point, self.rng)
        self.point = self._near(self.point, self._proposal.centre)
        point, log_correction, independent = self._proposal.draw(self.point, self.rng)
        near = self._near(point, self._proposal.centre)
        return near, -math.inf if independent and near is not point else log_correction, independent

    def _near(self, points: Array, centre: Array) -> Array:
        turns = np.rint((points - centre) / (2 * math.pi)) * self._posterior.periodic
        return points - 2 * math.pi * turns if turns.any() else points

    def _consider(self, point: Array, log_correction: float = 0.0) -> float:
        """Accept or reject a point, and give the probability of accepting."""
        log_prior = self._posterior.log_prior(self._posterior.wrap(point))
        if log_prior + log_correction == -math.inf:
            return 0.0
        log_likelihood = self._estimate(point)
        gain = (log_likelihood - self._log_likelihood) + (log_prior - self._log_prior)
        probability = math.exp(min(gain + log_correction, 0.0))
        if self.rng.random() < probability:
            self.point, self._log_prior, self._log_likelihood = point, log_prior, log_likelihood
        return probability

    def _search_once(self) -> None:
        # Far from the posterior the estimates are so noisy that one lucky one would end the search.
        self.refresh()
        point = self._near(self._proposal.search(self.point, self.iteration, self.rng), self.point)
        self._proposal.learn_width(self.iteration, self._consider(point))

    def _adapt_once(self) -> None:
        proposal = self._proposal
        if (self.iteration - self._search) % _REFIT == 0:
            recent = self.recent()
            if self._angles:
                recent = self._near(recent, np.angle(np.exp(1j * recent).mean(axis=0)))
            proposal.learn_shape(recent)
            self.refresh()
        if self.iteration == int(INDEPENDENT * self._warmup):
            proposal.try_independent()
        point, log_correction, independent = self._propose()
        move = point - self.point
        proposal.learn_travel(independent, move, self._consider(point, log_correction))
        if self.iteration == self._warmup - 1:
            proposal.settle()

    def _estimate(self, point: Array) -> float:
        found = self._posterior.log_likelihood(point, self.n_particles, self.rng)
        if found.refusal is not None:
            self.refusals += 1
            words = [str(found.refusal), *getattr(found.refusal, "__notes__", ())]
            self.first_refusal = self.first_refusal or " ".join(words)
        return found.value


def start(posterior: Posterior, n_particles: int, number: int) -> dict[str, Any]:
    """A chain's first state: the best of the model's own values and some draws from the priors."""
    rng = posterior.rng(number)
    points, own = posterior.sample_prior(rng, _MOST_CANDIDATES).T.copy(), posterior.own_point()
    spreads = np.array([_spread(column) for column in points.T])
    points[0] = np.where(np.isfinite(own), own, points[0])
    found = list[tuple[Array, float, float]]()
    for count, point in enumerate(points):
        if found and count > _CANDIDATES:
            break
        if (log_prior := posterior.log_prior(point)) == -math.inf:
            continue
        if (value := posterior.log_likelihood(point, n_particles, rng).value) > -math.inf:
            found.append((point.copy(), log_prior, value))
    if not found:
        raise ModelError(
            f"A chain cannot start: the likelihood is zero at the model's own values and at "
            f"{_MOST_CANDIDATES - 1} draws from the priors. Give the model values at which "
            "`filter` runs, inside the priors' support, or use more particles."
        )
    point, log_prior, value = max(found, key=lambda candidate: candidate[1] + candidate[2])
    return {
        "n_particles": n_particles,
        "iteration": 0,
        "refusals": 0,
        "first_refusal": "",
        "point": point,
        "history": np.zeros((posterior.warmup, point.size)),
        "log_prior": log_prior,
        "log_likelihood": value,
        "rng": rng.bit_generator.state,
        "proposal": Proposal(spreads).get_state(),
    }


def _spread(positions: Array) -> float:
    """Half the interquartile range."""
    positions = positions[np.isfinite(positions)]
    width = np.ptp(np.quantile(positions, [0.25, 0.75])) if positions.size else 0.0
    return float(width) / 2 or 1.0
