"""The base class by which an interaction says that its filter can be spread over workers."""

import numpy as np
from numpy.random import Generator

from smckit._base._errors import PluginError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._engine._groups import Groups
from smckit._engine._rules import EssRule


class IslandRule:
    """An interaction whose particles live on ``n`` islands, which meet ``every`` so many steps.

    `filter`, `Filter` and `log_likelihood` run the islands on workers, and pass only their weights
    and summaries through the caller. Other calls use `connect`, the same rule in one process, as
    do all calls if a subclass overrides it.

    Attributes
    ----------
    n, every : int
    within : EssRule
        Each island's own rule for resampling.
    """

    n: int
    every: int
    within: EssRule

    def link(self, weights: Array, step: Step) -> Array:
        """A label for each island, given their normalised weights. Those that share one pool."""
        raise NotImplementedError

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        """The islands that pool or resample, with every other particle on its own."""
        sizes = island_sizes(self, weights.size)
        starts = sizes.cumsum() - sizes
        totals, squares = np.add.reduceat(weights, starts), np.add.reduceat(weights**2, starts)
        groups = checked_links(self, totals, step)
        least = np.array([self.within.least_ess(size) for size in sizes.tolist()])
        moving = (np.bincount(groups)[groups] > 1) | (totals * totals < least * squares)
        if not moving.any():
            return None
        alone = sizes.size + np.arange(weights.size)
        return Groups(np.where(moving.repeat(sizes), groups.repeat(sizes), alone))


def island_sizes(rule: IslandRule, n_particles: int) -> Array:
    """As even as they can be, and none empty."""
    count = min(int(rule.n), n_particles)
    return np.diff(np.arange(count + 1) * n_particles // count)


def checked_links(rule: IslandRule, weights: Array, step: Step) -> Array:
    """Each island's group on entering a step, numbered from 0."""
    if not step.index or step.index % rule.every:
        return np.arange(weights.size)
    labels = np.asarray(rule.link(weights, step))
    if labels.shape != weights.shape or labels.dtype.kind not in "iu":
        raise PluginError(f"{type(rule).__name__}.link must give one integer for each island.")
    return np.unique(labels, return_inverse=True)[1]
