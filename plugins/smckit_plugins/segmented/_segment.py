"""One segment's filter, which targets (2.3). It runs in a worker."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smckit import ModelError, Step
from smckit.extend import Array, Likelihood, PathTree, Task, checked_logpdf


class Plan(NamedTuple):
    """Segment ``number`` covers the steps from ``first`` up to, and without, ``stop``."""

    number: int
    first: int
    stop: int
    n_particles: int
    start: Any  # r_m, or None for the first segment


@dataclass(eq=False)
class Segment:
    """The K paths that have some weight, which grew from S starts. A family shares a start.

    Attributes
    ----------
    weights, families : ndarray of shape (K,)
    ends, starts : ndarray of shape (..., K) and (..., S)
    log_start : ndarray of shape (S,)
        log r_m at the starts.
    values : PathTree or None
        The quantities along the paths.
    totals : ndarray of shape (K, p)
        Each path's sums of the path quantities, within the segment.
    """

    plan: Plan
    likelihood: Likelihood
    weights: Array
    families: Array
    ends: Array
    starts: Array
    log_start: Array
    values: PathTree | None
    totals: Array

    def by_family(self, weights: Array) -> Array:
        """Sums over each family, of shape (S,)."""
        return np.bincount(self.families, weights, self.starts.shape[-1])


def filter_segment(task: Task, run: int, smoothing: bool, plan: Plan) -> Segment:
    """Algorithm PFm, with the task's proposal, interaction and resampler."""
    stepper = task.stepper(run, plan.number, n_particles=plan.n_particles, start=plan.start)
    tree, roots = PathTree(), np.arange(plan.n_particles, dtype=np.int32)
    steps = list(task.series.steps(plan.first, plan.stop))
    for step in steps:
        stepper.advance(step)
        if step.index == plan.first:
            first_step, first_particles = step, stepper.particles
        elif stepper.ancestors is not None:
            roots = roots.take(stepper.ancestors)
        if smoothing:
            tree.add(stepper.particles, stepper.ancestors)
    alive = stepper.weights > 0
    roots, surviving = roots[alive], np.zeros(plan.n_particles, bool)
    surviving[roots] = True
    starts = first_particles.compress(surviving, axis=-1)
    log_start = np.zeros(starts.shape[-1])
    if plan.start is not None:
        log_start = checked_logpdf(plan.start, starts, first_step, name="the start density")
        if log_start.min() == -np.inf:
            raise ModelError("The start density is zero at one of its own draws.")
    values, totals = None, np.zeros((roots.size, 0))
    if smoothing:
        tree.prune(alive)
        values = tree.map(lambda position, x: task.values(x, steps[position]))
        totals = _path_totals(task, tree, steps, roots.size) if task.path_names else totals
    return Segment(
        plan._replace(start=None),
        stepper.likelihood(stepper.weights),
        stepper.weights[alive],
        (surviving.cumsum(dtype=np.int32) - 1).take(roots),
        stepper.particles.compress(alive, axis=-1),
        starts,
        log_start,
        values,
        totals,
    )


def _path_totals(task: Task, tree: PathTree, steps: list[Step], n_paths: int) -> Array:
    totals, later = np.zeros((len(task.path_names), n_paths)), None
    for position, x, _ in tree.paths():
        if later is not None:
            totals += task.path_values(x, later, steps[position + 1])
        later = x
    return totals.T
