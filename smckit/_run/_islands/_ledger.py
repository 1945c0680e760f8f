"""What the caller keeps: the islands' weights, and the sums behind the error bars.

A variance is a sum of squared totals over pools, at a level that has enough pools left: for an
estimate the one that makes it largest, as in ALVar, and for the likelihood the one with the longest
windows. The totals are taken in the whole filter's weights and about its mean. So they include what
islands' weights and means differ by, and a family that spans several.

A level is also short of pools when a few lineages have taken over, and a younger one then claims
too small an error. So a level with a larger variance and a heavy tail makes an error unreliable.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smckit._base._protocols import Array
from smckit._data._results import Estimates
from smckit._evaluate._summary import angle_rows
from smckit._run._islands._families import LEVELS, ages_at, level_cut_at, pool_totals
from smckit._run._islands._island import Row
from smckit._run._islands._quantiles import Merged
from smckit._variance._likelihood_error import WIDENING, Assessment
from smckit._variance._reliability import (
    LARGEST_WINDOW_MCSE,
    LEAST_ESS,
    LEAST_LIKELIHOOD_TERMS,
    LEAST_TERMS,
    RECOVERY,
    is_reliable,
    likelihood_is_reliable,
)

_ENOUGH = 16.0  # effective pools or terms, for an older level to be believed over a younger
_OWN_TERMS = 8.0  # at an estimate's own level: more than for families, since pools thin a tail
_LARGER = 1.25  # times an estimate's variance, for another level's to cast doubt on it
_YOUNG = 4 * RECOVERY  # generations: an older level's pools may be few through age alone
_WINDOW = 2  # the level whose windows show one bad stretch


@dataclass
class Ledger:
    """The filter as a whole. Its fields are a checkpoint's keys.

    Attributes
    ----------
    log_weights : ndarray of shape (islands,)
        Normalised.
    increments : ndarray of shape (LEVELS, pools)
        The weight that each pool has gained since it was cut.
    squares, fourths : ndarray of shape (LEVELS,)
        The sums of those powers of earlier pools' increments.
    cut_at : ndarray of shape (LEVELS,)
        The ``generations`` at which each level was last cut.
    steepest : float
        The largest sum of the fourth powers of what pools gained in one row.
    level : int
        The oldest that the latest row's errors came from.
    """

    log_weights: Array
    increments: Array
    squares: Array
    fourths: Array
    cut_at: Array
    log_likelihood: float = 0.0
    deferred: float = 0.0
    largest_window: float = 0.0
    worst_ess: float = math.inf
    worst_index: int = 0
    steepest: float = 0.0
    steepest_index: int = 0
    generations: float = 0.0
    collapsed_at: float = -math.inf
    level: int = 0

    @classmethod
    def first(cls, n_islands: int, n_pools: int) -> Self:
        """Before the first row."""
        even = np.full(n_islands, -math.log(n_islands))
        return cls(even, np.zeros((LEVELS, n_pools)), *np.zeros((3, LEVELS)))

    def copy(self) -> Self:
        """One that later rows do not change."""
        return type(self)(**dataclasses.asdict(self))

    @property
    def recovered(self) -> bool:
        """Whether it has forgotten the last time that its weights fell on a few particles."""
        return self.generations - self.collapsed_at >= RECOVERY

    def pool(self, members: Array) -> None:
        """Give these islands their mean weight."""
        total = np.logaddexp.reduce(self.log_weights[members])
        self.log_weights[members] = total - math.log(members.size)

    def take(self, index: int, missing: bool, rows: dict[int, Row]) -> "Combined":
        """Take one row, from the islands that survive it."""
        alive, found = list(rows), list(rows.values())
        before, logs = np.exp(self.log_weights), np.full(self.log_weights.size, -np.inf)
        logs[alive] = self.log_weights[alive] + [row.log_gain for row in found]
        total = float(np.logaddexp.reduce(logs))
        self.log_weights, self.deferred = logs - total, self.deferred + total
        log_predictive, self.deferred = (0.0, self.deferred) if missing else (self.deferred, 0.0)
        self.log_likelihood += log_predictive
        combined = Combined(found, np.exp(self.log_weights[alive]), self.increments.shape[1])
        combined.log_predictive = log_predictive
        if (level := level_cut_at(index)) is not None:
            self.squares[level] += (squares := self.increments[level] ** 2).sum()
            self.fourths[level] += (squares * squares).sum()
            self.largest_window = max(self.largest_window, squares.sum() * (level == _WINDOW))
            self.increments[level], self.cut_at[level] = 0.0, self.generations
        self.increments += (gains := combined.gains(before[alive]))
        if (rise := float(np.square(gains[_WINDOW] ** 2).sum())) > self.steepest:
            self.steepest, self.steepest_index = rise, index
        for island in (
            np.setdiff1d(np.flatnonzero(before), alive) if len(alive) < len(before) else ()
        ):
            self.increments[:, island * (self.increments.shape[1] // len(before))] -= before[island]
        self.generations += float((combined.weights * [row.generations for row in found]).sum())
        combined.young = self.generations - self.cut_at <= _YOUNG
        if combined.least_ess < LEAST_ESS:
            self.collapsed_at = self.generations
        if combined.least_ess < self.worst_ess:
            self.worst_ess, self.worst_index = combined.least_ess, index
        return combined

    def assess(self) -> Assessment:
        """The error of the log-likelihood so far."""
        latest = self.increments**2
        variances = self.squares + latest.sum(axis=1)
        terms = variances**2 / np.maximum(self.fourths + (latest * latest).sum(axis=1), 1e-300)
        terms[variances < 1e-20] = np.inf  # the weights never changed
        # As in `LikelihoodError`, longer windows count by what they add to the steadier ones.
        short = max([_WINDOW, *np.flatnonzero(terms >= _ENOUGH)])
        long = short + variances[short:].argmax()
        added = 1 - variances[short] / variances[long] if long > short else 0.0
        doubt = 1 / terms[short] + added**2 / terms[long]
        mcse = math.sqrt(variances[long] * (1 + WIDENING * min(doubt, 1 / LEAST_LIKELIHOOD_TERMS)))
        window = math.sqrt(max(self.largest_window, latest[_WINDOW].sum()))
        steps = {self.worst_index} if self.worst_ess < LEAST_ESS else set()
        if doubt * LEAST_LIKELIHOOD_TERMS > 1 or window > LARGEST_WINDOW_MCSE:
            steps.add(self.steepest_index)
        reliable = not steps and likelihood_is_reliable(mcse, self.worst_ess)
        return Assessment(mcse, reliable, tuple(sorted(steps)))


class Combined:
    """One row of all the islands, whose normalised ``weights`` these are."""

    log_predictive: float
    young: Array  # for each level, whether it was cut only a few generations ago

    def __init__(self, rows: list[Row], weights: Array, n_pools: int) -> None:
        self._rows, self.weights, self._n_pools = rows, weights, n_pools
        self._pools = np.concatenate([row.pools for row in rows])
        self._sums = np.concatenate([row.sums for row in rows], axis=1)
        self._owners = np.arange(len(rows)).repeat([len(row.pools) for row in rows])
        self._shares = weights[self._owners] * self._sums[1]
        sizes = np.array([(row.ess, row.least_ess) for row in rows])
        self.ess, self.least_ess = (1 / (weights[:, None] ** 2 / sizes).sum(axis=0)).tolist()

    def gains(self, before: Array) -> Array:
        """The weight that each pool gained, given the islands' weights before the row."""
        gains = self._shares - before[self._owners] * self._sums[0]
        return pool_totals(self._pools, gains[None], self._n_pools)[0]

    def summarise(
        self,
        out: Estimates,
        row: int,
        index: int,
        names: list[str],
        probabilities: Array | None,
        recovered: bool,
    ) -> tuple[Array, int]:
        """Fill in a row. Returns the effective pools behind each error, and their oldest level."""
        assert out.mcse is not None
        q, weights = len(names), self.weights
        means, sds = (
            np.array(part) for part in zip(*((r.mean, r.sd) for r in self._rows), strict=True)
        )
        mean, sd, scales, offsets = _mixed(weights, means, sds, angle_rows(names))
        out.estimate[row], out.sd[row], merged = mean, sd, None
        if out.quantiles is not None and probabilities is not None:
            centres = {k: mean[k] for k in angle_rows(names)}
            sketches = [r.sketch.around(centres) for r in self._rows if r.sketch is not None]
            merged = Merged(sketches, weights, probabilities)
            scales = np.hstack([scales, np.ones(merged.excess.shape)])
            out.quantiles[row], offsets = merged.quantiles, np.hstack([offsets, merged.excess])
        own = (weights[:, None] * scales)[self._owners].T * self._sums[2:]
        deviations = own + self._shares * offsets[self._owners].T
        totals = pool_totals(self._pools, np.vstack([self._shares, deviations]), self._n_pools)
        squares = (totals * totals).sum(axis=2)
        # Centring on the estimate takes one pool's worth from the sum.
        families, variances = 1 / squares[0], squares[1:] / np.maximum(1 - squares[0], 0.5)
        ages = ages_at(index)
        surely = variances * np.maximum(1 - 2 / np.sqrt(families), 0.1)  # the largest is too large
        levels = np.where((families >= _ENOUGH) | (ages <= 4), surely, -1).argmax(axis=1)
        errors = np.sqrt(variances[np.arange(len(levels)), levels])
        out.mcse[row] = errors[:q]
        if merged is not None and out.quantiles_mcse is not None:
            out.quantiles_mcse[row] = merged.errors(errors[q:].reshape(q, -1))
        known = (index == 0) & (sd == 0)  # particles that start at one value agree by right
        behind = families[levels[:q]]
        out.reliable[row] = is_reliable(self.least_ess * recovered, behind, errors[:q] + known)
        terms = squares[0] ** 2 / np.square(totals[0] ** 2).sum(axis=1)
        rivals = (variances[:q] > _LARGER * errors[:q, None] ** 2) & self.young
        out.reliable[row] &= terms[levels[:q]] >= _OWN_TERMS
        out.reliable[row] &= ~(rivals & (terms < LEAST_TERMS)).any(axis=1)
        return behind, int(max(levels[:q], key=ages.__getitem__))


def _mixed(weights: Array, means: Array, sds: Array, angles: list[int]) -> tuple[Array, ...]:
    """The mixture's mean and sd; and for each island, how its deviations become the mixture's."""
    weights, pivot = weights[:, None], means[weights.argmax()]
    mean = pivot + (weights * (means - pivot)).sum(axis=0)
    scales, offsets = np.ones(means.shape), means - mean
    sd = np.sqrt((weights * (sds * sds + offsets * offsets)).sum(axis=0))
    for k in angles:
        directions = np.exp(-0.5 * sds[:, k] ** 2 + 1j * means[:, k])
        whole = (weights[:, 0] * directions).sum()
        mean[k], sd[k] = np.angle(whole), math.sqrt(max(-2 * math.log(abs(whole)), 0.0))
        scales[:, k], offsets[:, k] = (directions / whole).real, (directions / whole).imag
    return mean, sd, scales, offsets
