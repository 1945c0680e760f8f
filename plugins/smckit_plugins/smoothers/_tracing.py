"""Smoothers that weight each particle's ancestors by the particle's own weight.

An ancestor's value is a function of the present particle's path, so the filter's own variance
estimator serves. They need no transition density.
"""

import copy
import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import Step
from smckit.extend import (
    Array,
    Estimates,
    PathTree,
    Summary,
    Task,
    effective_size,
    heavy_tailed,
    is_reliable,
    require_count,
    require_memory,
)
from smckit_plugins.smoothers._forward import TRUSTED_STEPS, filtered

_CHUNK = 2**20  # values handed to the variance estimator at once
_MEMORY = 25  # steps, over which the signs of too short a lag are averaged
_EXCESS = 1.0  # see `_Shortfall`


@dataclass(frozen=True)
class Path:
    """Trace the last particles back to the start; the early steps rest on few of them."""

    path_quantities = True
    default_rank = 1
    reliability_advice = (
        "Paths merge as they go back, so the early steps rest on few. Use more particles, or "
        'method="fixed-lag(lag=...)" with a lag as long as the model remembers.'
    )

    def smooth(self, task: Task) -> Estimates:
        stepper, tracking, tree = task.stepper(), task.tracking(), PathTree()
        totals = np.zeros((len(task.path_names), task.n_particles))
        previous = None
        for step, row in filtered(task, stepper):
            tracking.follow(row)
            # Copies, since a view would keep the whole of its trace.
            tree.add(row.particles.copy(), None if row.ancestors is None else row.ancestors.copy())
            if not step.index & (step.index + 1):  # at each power of two
                _require_room(task, row, step.index + 1)
            if task.path_names and previous is not None:
                parents = slice(None) if row.ancestors is None else row.ancestors
                terms = task.path_values(previous[..., parents], row.particles, step)
                totals = totals[:, parents] + terms
            previous = row.particles
        tree.prune()
        estimates, weights = task.estimates(), stepper.weights
        steps = list(task.series.steps())
        layers = tree.map(lambda row, x: task.values(x, steps[row])).paths()
        height = max(_CHUNK // (weights.size * len(task.names)), 1)
        while chunk := list(itertools.islice(layers, height)):
            traced = [(steps[row], values, nodes) for row, values, nodes in chunk]
            # Each chunk's estimator chooses its lags afresh, from the whole genealogy.
            _record(task, estimates, copy.deepcopy(tracking), weights, traced)
        if task.path_names:
            totals = np.where(weights > 0, totals, 0.0)
            estimates.total = (totals * weights).sum(axis=1)
            # A total takes in the first steps, where the paths are fewest.
            sound = estimates.reliable.any(axis=1).mean() >= TRUSTED_STEPS
            estimates.total_reliable = np.full(len(totals), sound)
            if task.variance is not None:
                variances, diagnostics = tracking.variance(weights, totals)
                estimates.total_mcse = np.sqrt(variances.clip(0))
                families = diagnostics.get("families", np.inf)
                estimates.total_reliable &= is_reliable(np.inf, families, estimates.total_mcse)
        estimates.likelihood = stepper.likelihood()
        return estimates


@dataclass(frozen=True, kw_only=True)
class FixedLag:
    """Estimate each state from the data up to ``lag`` steps after it.

    ``mcse`` is the error about that target. Where later data would be likely to move an estimate by
    more than that allows for, it is marked unreliable.
    """

    lag: int = 10

    reliability_advice = (
        "The lag may be shorter than the model remembers, or the particles too few for so long a "
        "lag. Try a longer one, with more particles."
    )

    def __post_init__(self) -> None:
        require_count("lag", self.lag, least=0)

    def smooth(self, task: Task) -> Estimates:
        held = min(self.lag + 1, len(task.series)) * task.n_particles * (len(task.names) + 1)
        require_memory(8 * held, f"A lag of {self.lag:,} with {task.n_particles:,} particles")
        stepper, tracking, estimates = task.stepper(), task.tracking(), task.estimates()
        window: deque[tuple[Step, Array, int]] = deque()  # a step, its values and its generation
        nodes: dict[int, Array] = {}  # each particle's ancestor in each of those generations
        generation, shortfall = 0, _Shortfall()

        def oldest() -> tuple[Step, Array, Array]:
            step, values, born = window.popleft()
            return step, values.take(nodes[born], axis=1), nodes[born]

        for step, row in filtered(task, stepper):
            tracking.follow(row)
            if row.ancestors is not None:
                alive = range(window[0][2], generation + 1) if window else ()
                nodes = {born: nodes[born].take(row.ancestors) for born in alive}
                generation += 1
            if generation not in nodes:
                nodes[generation] = np.arange(row.weights.size)
            window.append((step, task.values(row.particles, step), generation))
            if len(window) > self.lag:
                (summary,) = _record(task, estimates, tracking, row.weights, [oldest()])
                if step.index + 1 < len(task.series):
                    shortfall.judge(estimates, step.index - self.lag, summary, row)
        while window:
            _record(task, estimates, tracking, stepper.weights, [oldest()])
        estimates.likelihood = stepper.likelihood()
        return estimates


class _Shortfall:
    """Tells where the lag is too short.

    Later data bear on an old state only through the present one, whose mean they move by about
    0.7 standard deviations. So the squared bias is about half of the variance that the present
    state explains. Measured in squared standard errors, that is 1 by chance alone; an `_EXCESS` of
    1 above it means a bias of 0.7 standard errors.
    """

    def __init__(self) -> None:
        self._excess: Any = 0.0  # a running mean, for each quantity and component of the state

    def judge(self, estimates: Estimates, row: int, summary: Summary, now: Any) -> None:
        weights, sds = now.weights, estimates.sd[row]
        state = np.where(weights > 0, np.atleast_2d(now.particles), 0.0)
        state -= (state @ weights)[:, None]
        weighted = state * weights
        covariances = summary.deviations()[: sds.size] @ weighted.T
        errors = sds / math.sqrt(now.least_ess) if estimates.mcse is None else estimates.mcse[row]
        chance = np.outer(errors**2, (state * weighted).sum(axis=1))
        ratios = np.divide(covariances**2, chance, out=np.ones(chance.shape), where=chance > 0)
        self._excess += (ratios - 1 - self._excess) / _MEMORY
        estimates.reliable[row] &= self._excess.max(axis=1) <= _EXCESS


def _require_room(task: Task, row: Any, n_steps: int) -> None:
    """About 2 n / g paths reach g generations back. The filter so far gives their pace."""
    total, pace = len(task.series), n_steps / (row.generations + 1)
    layers = min(2 * pace * math.log1p(total / (2 * pace)) + 16, total)
    each = row.particles.nbytes + task.n_particles * (4 + 8 * len(task.names))
    require_memory(layers * each, "Storing the particles' paths")


def _record(
    task: Task,
    estimates: Estimates,
    tracking: Any,
    weights: Array,
    traced: list[tuple[Step, Array, Array]],
) -> list[Summary]:
    """Summarise some steps, each given with every particle's ancestor and its values there."""
    rows = [step.index for step, _, _ in traced]
    summaries = [task.summarise(estimates, step, weights, values) for step, values, _ in traced]
    ess = np.array([[_effective_ancestors(nodes, weights)] for _, _, nodes in traced])
    ess *= tracking.recovered
    if task.variance is None:
        estimates.reliable[rows] = is_reliable(ess)
        return summaries
    stacked = np.concatenate([summary.deviations() for summary in summaries])
    variances, diagnostics = tracking.variance(weights, stacked)
    for summary, own in zip(summaries, variances.reshape(len(rows), -1), strict=True):
        summary.set_errors(own)
    assert estimates.mcse is not None
    families = np.broadcast_to(diagnostics.get("families", np.inf), variances.shape)
    families = families.reshape(len(rows), -1)[:, : len(task.names)]
    estimates.reliable[rows] = is_reliable(ess, families, estimates.mcse[rows])
    return summaries


def _effective_ancestors(nodes: Array, weights: Array) -> float:
    """Their effective number, or 0 if their weights have a heavy tail."""
    totals = np.bincount(nodes, weights)
    return 0.0 if heavy_tailed(totals) else effective_size(totals)
