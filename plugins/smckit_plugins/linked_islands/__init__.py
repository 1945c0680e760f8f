"""αSMC across workers.

Whiteley, Lee and Heine, "On the role of interaction in sequential Monte Carlo algorithms". Between
links α is block diagonal, with each island's own rule. At a link it is the Greedy pairing of
Algorithm 4, applied to the islands' total weights. Both depend only on the past, so the likelihood
stays unbiased. The paper finishes each round of pairing; here it stops at the pair that is enough,
since every pair costs a transfer.
"""

from dataclasses import dataclass

import numpy as np

import smckit
from smckit import Step
from smckit.extend import Array, EssRule, IslandRule, require_count, require_number


class _BelowHalf(EssRule):
    def least_ess(self, n_particles: int) -> float:
        return 0.5 * n_particles


@dataclass(frozen=True, kw_only=True)
class LinkedIslands(IslandRule):
    """Adaptive filters on ``n`` workers, paired by weight ``every`` so many steps.

    Pairs pool their particles until the islands' effective number is the fraction ``ess`` of n.
    """

    n: int = 8
    every: int = 20
    ess: float = 0.8

    within = _BelowHalf()

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", require_count("n", self.n))
        object.__setattr__(self, "every", require_count("every", self.every))
        require_number("ess, a fraction of the islands,", self.ess, low=0, high=1)

    def link(self, weights: Array, step: Step) -> Array:
        labels = np.arange(weights.size)
        while (groups := np.unique(labels)).size > 1:
            means = np.bincount(labels, weights)[groups] / np.bincount(labels)[groups]
            ranked = groups[means.argsort(kind="stable")]
            for light, heavy in zip(ranked[: groups.size // 2], ranked[::-1], strict=False):
                pooled = np.bincount(labels, weights)[labels] / np.bincount(labels)[labels]
                if self.ess * weights.size * (pooled * pooled).sum() <= 1:
                    return labels
                labels[labels == light] = heavy
        return labels


@smckit.hookimpl
def smckit_interactions() -> dict[str, type]:
    return {"linked-islands": LinkedIslands}
