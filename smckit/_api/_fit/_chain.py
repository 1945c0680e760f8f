"""One chain of particle marginal Metropolis–Hastings, with its warm-up.

Andrieu, Doucet and Holenstein (2010). The likelihood's estimate is kept with the point until a
move is accepted, and that makes the posterior exact for any number of particles.
"""

import math

import numpy as np

from smckit._api._fit._proposal import Proposal
from smckit._api._fit._target import Refused, Target
from smckit._base._errors import ModelError
from smckit._base._protocols import Array

# As fractions of the warm-up: when the search ends, and when leaps are first tried.
SEARCH, LEAPS = 0.25, 0.6
_CANDIDATES, _MOST_CANDIDATES = 20, 200
_REFIT = 20  # iterations between fits of the proposal


class Chain:
    """All that a chain carries from one iteration to the next. It can be sent to a worker.

    Attributes
    ----------
    iteration : int
        How many have been made, those of the warm-up included.
    refusals, first_refusal : int, str
        How many points the model refused, and its words for the first.
    """

    def __init__(
        self, target: Target, warmup: int, n_particles: int, rng: np.random.Generator
    ) -> None:
        self.n_particles, self.rng = n_particles, rng
        self.iteration, self.refusals, self.first_refusal = 0, 0, ""
        self._warmup, self._search = warmup, int(SEARCH * warmup)
        self._point, self._log_prior, self._log_likelihood = _start(target, n_particles, rng)
        self._proposal = Proposal(np.array([prior.spread() for prior in target.priors]))
        self._history = np.empty((warmup, self._point.size))

    def advance(self, target: Target, stop: int) -> Array:
        """Go on to iteration ``stop``.

        Returns a row for each draw after the warm-up: the parameters, the log-likelihood, and
        whether the move was accepted.
        """
        rows = []
        while self.iteration < stop:
            if self.iteration < self._search:
                self._search_once(target)
            elif self.iteration < self._warmup:
                self._adapt_once(target)
            else:
                before = self._point
                self._consider(target, *self._proposal.draw(before, self.rng)[:2])
                values = target.values(self._point).values()
                rows.append([*values, self._log_likelihood, self._point is not before])
            if self.iteration < self._warmup:
                self._history[self.iteration] = self._point
            self.iteration += 1
        return np.array(rows, float).reshape(-1, self._point.size + 2)

    def recent(self) -> Array:
        """The later half of the warm-up so far, of shape (m, d)."""
        if not self.iteration:
            return self._point[None]
        return self._history[self.iteration // 2 : self.iteration]

    def refresh(self, target: Target) -> None:
        """Estimate the present likelihood anew. That is not exact, so it is for the warm-up."""
        if (value := self._estimate(target, self._point)) > -math.inf:
            self._log_likelihood = value

    def _consider(self, target: Target, point: Array, log_correction: float = 0.0) -> float:
        """Accept or reject a point, and give the probability of accepting."""
        if (log_prior := target.log_prior(point)) == -math.inf:
            return 0.0
        log_likelihood = self._estimate(target, point)
        gain = (log_likelihood - self._log_likelihood) + (log_prior - self._log_prior)
        probability = math.exp(min(gain + log_correction, 0.0))
        if self.rng.random() < probability:
            self._point, self._log_prior, self._log_likelihood = point, log_prior, log_likelihood
        return probability

    def _search_once(self, target: Target) -> None:
        # Far from the posterior the estimates are so noisy that one lucky one would end the search.
        self.refresh(target)
        point = self._proposal.search(self._point, self.iteration, self.rng)
        self._proposal.learn_width(self.iteration, self._consider(target, point))

    def _adapt_once(self, target: Target) -> None:
        proposal, before = self._proposal, self._point
        if (self.iteration - self._search) % _REFIT == 0:
            proposal.learn_shape(self.recent())
            self.refresh(target)
        if self.iteration == int(LEAPS * self._warmup):
            proposal.try_leaps()
        point, log_correction, leapt = proposal.draw(before, self.rng)
        proposal.learn_travel(leapt, point - before, self._consider(target, point, log_correction))
        if self.iteration == self._warmup - 1:
            proposal.settle()

    def _estimate(self, target: Target, point: Array) -> float:
        try:
            return target.likelihood(point, self.n_particles, self.rng).value
        except Refused as refusal:
            self.refusals += 1
            self.first_refusal = self.first_refusal or str(refusal)
            return -math.inf


def _start(
    target: Target, n_particles: int, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """The best of the model's own values and some draws from the priors, with its two logs."""
    points = np.array([prior.sample(rng, _MOST_CANDIDATES) for prior in target.priors]).T.copy()
    own = target.own_point()
    points[0] = np.where(np.isfinite(own), own, points[0])
    found, errors, estimated = list[tuple[Array, float, float]](), [], False
    for count, point in enumerate(points):
        if found and count > _CANDIDATES:
            break
        if (log_prior := target.log_prior(point)) == -math.inf:
            continue
        try:
            value, estimated = target.likelihood(point, n_particles, rng).value, True
        except Refused as refusal:
            errors.append(refusal.__cause__ or refusal)
            continue
        if value > -math.inf:
            found.append((point, log_prior, value))
    if found:
        return max(found, key=lambda candidate: candidate[1] + candidate[2])
    if errors and not estimated:
        raise errors[0]
    raise ModelError(
        f"A chain cannot start: the likelihood is zero at the model's own values and at "
        f"{_MOST_CANDIDATES - 1} draws from the priors. Give the model values at which `filter` "
        "runs, inside the priors' support, or use more particles."
    )
