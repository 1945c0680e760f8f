"""Smoothers that weight each particle's ancestors by the particle's own weight.

An ancestor's value is a function of the present particle's path, so the filter's own variance
estimator serves. They need no transition density.
"""

import copy
import itertools
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import Step
from smckit.extend import (
    Array,
    Estimates,
    PathTree,
    Task,
    effective_size,
    is_reliable,
    require_count,
    require_memory,
)

_CHUNK = 2**20  # values handed to the variance estimator at once


@dataclass(frozen=True)
class Path:
    """Trace the last particles back to the start; the early steps rest on few of them."""

    path_quantities = True

    def smooth(self, task: Task) -> Estimates:
        stepper, tracking, tree = task.stepper(), task.tracking(), PathTree()
        totals = np.zeros((len(task.path_names), task.n_particles))
        for step in task.steps():
            previous = stepper.particles
            stepper.advance(step)
            tracking.follow(stepper)
            tree.add(stepper.particles, stepper.ancestors)
            if task.path_names and previous is not None:
                parents = slice(None) if stepper.ancestors is None else stepper.ancestors
                terms = task.path_values(previous[..., parents], stepper.particles, step)
                totals = totals[:, parents] + terms
        tree.prune()
        estimates, weights = _blank(task), stepper.weights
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
            if task.variance is not None:
                estimates.total_mcse = np.sqrt(tracking.variance(weights, totals)[0].clip(0))
        estimates.likelihood = stepper.likelihood()
        return estimates


@dataclass(frozen=True, kw_only=True)
class FixedLag:
    """Estimate each state from the data up to ``lag`` steps after it.

    ``mcse`` is the error about that target, and leaves out what later data would change.
    """

    lag: int = 10

    def __post_init__(self) -> None:
        require_count("lag", self.lag, least=0)

    def smooth(self, task: Task) -> Estimates:
        held = min(self.lag + 1, len(task.series)) * task.n_particles * (len(task.names) + 1)
        require_memory(8 * held, f"A lag of {self.lag:,} with {task.n_particles:,} particles")
        stepper, tracking, estimates = task.stepper(), task.tracking(), _blank(task)
        window: deque[tuple[Step, Array, int]] = deque()  # a step, its values and its generation
        nodes: dict[int, Array] = {}  # each particle's ancestor in each of those generations
        generation = 0

        def oldest() -> tuple[Step, Array, Array]:
            step, values, born = window.popleft()
            return step, values.take(nodes[born], axis=1), nodes[born]

        for step in task.steps():
            stepper.advance(step)
            tracking.follow(stepper)
            if stepper.ancestors is not None:
                alive = range(window[0][2], generation + 1) if window else ()
                nodes = {born: nodes[born].take(stepper.ancestors) for born in alive}
                generation += 1
            if generation not in nodes:
                nodes[generation] = np.arange(stepper.weights.size)
            window.append((step, task.values(stepper.particles, step), generation))
            if len(window) > self.lag:
                _record(task, estimates, tracking, stepper.weights, [oldest()])
        while window:
            _record(task, estimates, tracking, stepper.weights, [oldest()])
        estimates.likelihood = stepper.likelihood()
        return estimates


def _blank(task: Task) -> Estimates:
    estimates = task.estimates()
    if task.variance is not None:
        estimates.mcse = np.empty_like(estimates.sd)
    return estimates


def _record(
    task: Task,
    estimates: Estimates,
    tracking: Any,
    weights: Array,
    traced: list[tuple[Step, Array, Array]],
) -> None:
    """Summarise some steps, each given with every particle's ancestor and its values there."""
    rows = [step.index for step, _, _ in traced]
    for step, values, _ in traced:
        task.summarise(estimates, step, weights, values)
    ess = np.array([[effective_size(np.bincount(nodes, weights))] for _, _, nodes in traced])
    if estimates.mcse is None:
        estimates.reliable[rows] = is_reliable(ess)
        return
    stacked = np.concatenate([values for _, values, _ in traced])
    variances, diagnostics = tracking.variance(weights, stacked)
    families = np.broadcast_to(diagnostics.get("families", np.inf), variances.shape)
    mcse = estimates.mcse[rows] = np.sqrt(variances.clip(0)).reshape(len(rows), -1)
    estimates.reliable[rows] = is_reliable(
        ess * tracking.recovered, families.reshape(mcse.shape), mcse
    )
