"""Iterated filtering.

Ionides, Nguyen, Atchadé, Stoev and King (2015), "Inference for dynamic and latent variable models
via iterated, perturbed Bayes maps", algorithm IF2. Each particle carries parameters, which take a
random walk that shrinks from pass to pass. For panels, Bretó, Ionides and King (2020): a pass takes
the series in turn, and moves the shared parameters and that series' own.

The papers leave the start and the walk to the user. Here, so that the box is all that is needed:

- The swarm starts spread over the whole box.
- The walk is set by its variance over a whole pass, so it suits a series of any length.
- Part of the walk has the swarm's own covariance, which carries it along a ridge.
- Particles are resampled only when their weights call for it, and the walk's steps are taken
  then, or after a twentieth of the series. The steps are uniform, as the theory allows.
- On the logit scale the box's ends are endless plains, where a walk would be lost. So it drifts as
  a diffusion does that is uniform over the box. The drift fades out, and biases nothing.
- The estimate is the mean over the last passes.
- Other series' own parameters are not resampled, which would only thin them.
"""

import math
from dataclasses import dataclass

import numpy as np

from smckit import OptionError
from smckit.extend import (
    Array,
    Climb,
    Search,
    Swarm,
    draw_parents,
    effective_size,
    require_count,
    require_memory,
    require_number,
)

_RIDGE = 0.5  # the walk's variance over a pass, in units of the swarm's own
_LAST = 0.15  # the share of the passes that are averaged
_PIECES = 20  # of a series, at least, between which the walk steps


@dataclass(frozen=True, kw_only=True)
class IF2:
    """Iterated filtering: particles carry their own parameters, on a walk that shrinks.

    Parameters
    ----------
    iterations : int, optional
        Passes over the data: by default 30, and 3 more for each parameter of a series.
    first_sd, last_sd : float
        How far the walk goes in the first pass and in the last, on the box's logit scale.
    """

    iterations: int | None = None
    first_sd: float = 1.0
    last_sd: float = 0.07

    def __post_init__(self) -> None:
        if self.iterations is not None:
            require_count("iterations", self.iterations)
        require_number("first_sd", self.first_sd, low=0, strict=True)
        require_number("last_sd", self.last_sd, low=0, strict=True)

    def suitability(self, search: Search) -> float:
        return 2.0 if search.bootstrap and search.swarms() is not None else 0.0

    def maximize(self, search: Search, climb: Climb) -> None:
        if (swarms := search.swarms()) is None:
            raise OptionError(
                "if2 gives every particle its own parameters, and this model cannot take them: it "
                'branches on one, or is not defined all over the box. Use fitter="auto".'
            )
        size = max(swarm.numbers.size for swarm in swarms)
        if not climb.state:
            n = search.n_particles or 500 + 125 * size
            require_memory(64 * n * len(search.labels), "A swarm of this many particles")
            climb.state = {"points": search.sample_box(climb.rng, n), "passes": 0}
        points, passes = climb.state["points"], climb.state["passes"]
        total = int(self.iterations or 30 + 3 * size)
        share = passes / max(total - 1, 1)
        sd = self.first_sd * (self.last_sd / self.first_sd) ** share
        uses = np.bincount(np.concatenate([swarm.numbers for swarm in swarms]))
        for k in climb.rng.permutation(len(swarms)):
            numbers = swarms[k].numbers
            walk = sd**2 * np.eye(numbers.size) + _RIDGE * _covariance(points[numbers])
            walk /= np.sqrt(np.outer(uses[numbers], uses[numbers]))
            drift = walk @ np.tanh(points[numbers] / 2) / 2
            points[numbers] -= min(max(4 * (1 - _LAST - share), 0), 1) * drift.clip(-1, 1)
            points[numbers] = _filter(swarms[k], points[numbers], walk, climb.rng)
        climb.state["passes"], climb.progress = passes + 1, (passes + 1) / total
        averaged = max(passes + 1 - math.floor((1 - _LAST) * total), 1)
        climb.point = climb.point + (_centre(points) - climb.point) / averaged
        climb.covariance = _covariance(points)


def _filter(swarm: Swarm, points: Array, walk: Array, rng: np.random.Generator) -> Array:
    """One pass over one series, in which the points take a walk of covariance ``walk``."""
    n, n_steps, early = points.shape[1], len(swarm.series), swarm.initial_only
    # Over a width of 1, a uniform step has variance 1/12.
    later = np.linalg.cholesky(12 * walk[np.ix_(~early, ~early)] / n_steps)
    first = np.linalg.cholesky(12 * walk[np.ix_(early, early)])
    points[early] += first @ (rng.random((len(first), n)) - 0.5)
    x, log_weights, waited, due = None, np.zeros(n), 0, True
    for step in swarm.series.steps():
        waited += 1
        if due or waited * _PIECES > n_steps:
            points[~early] += math.sqrt(waited) * later @ (rng.random((len(later), n)) - 0.5)
            values, waited = swarm.values(points), 0
        x, densities = swarm.advance(x, values, step, rng)
        gained = log_weights + densities
        if (top := gained.max()) > -np.inf:  # a row that no particle explains is passed over
            log_weights = gained - top
        weights = np.exp(log_weights)
        due = effective_size(weights / weights.sum()) < n / 2
        if due or step.index == n_steps - 1:
            parents = draw_parents(weights, n, rng)
            x, points, log_weights = x.take(parents, -1), points.take(parents, -1), np.zeros(n)
    return points.clip(-20, 20)


def _centre(points: Array) -> Array:
    """The mean, unless the swarm sits on two peaks and that lies in the valley between."""
    mean = points.mean(axis=1)
    distances = np.square((points - mean[:, None]) / (points.std(axis=1)[:, None] + 1e-12))
    hollow = (np.quantile(distances, 0.1, axis=1) > 0.1).any()
    return points[:, 0].copy() if hollow else mean


def _covariance(points: Array) -> Array:
    centred = points - points.mean(axis=1, keepdims=True)
    return centred @ centred.T / points.shape[1]
