"""One segment's filter, which targets (2.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smckit import ModelError, Step
from smckit.extend import Array, Circles, Likelihood, Task, as_distribution, is_reliable

_AT_ONCE = 2**19  # particles in one trace of the filter


class Plan(NamedTuple):
    """Segment ``number`` covers the steps from ``first`` up to, and without, ``stop``."""

    number: int
    first: int
    stop: int
    n_particles: int
    start: Callable[[Circles], Any] | None  # makes r_m; None for the first segment
    proposal: Any  # q at the first step, where that is not r_m


@dataclass(eq=False)
class Segment:
    """The K paths that have some weight, which grew from S starts. A family shares a start.

    Attributes
    ----------
    collapsed : bool
        Whether the weights ever fell on a handful of particles.
    weights, families : ndarray of shape (K,)
    ends, starts : ndarray of shape (..., K) and (..., S)
    log_start : ndarray of shape (S,)
        log r_m at the starts.
    steps : list of Step
    values : ndarray of shape (steps, q, K)
        The quantities along the paths. Neither these nor the steps are kept for a likelihood.
    totals : ndarray of shape (K, p)
        Each path's sums of the path quantities, within the segment.
    """

    likelihood: Likelihood
    collapsed: bool
    weights: Array
    families: Array
    ends: Array
    starts: Array
    log_start: Array
    steps: list[Step]
    values: Array
    totals: Array

    def by_family(self, weights: Array) -> Array:
        """Sums over each family, of shape (S,)."""
        return np.bincount(self.families, weights, self.starts.shape[-1])


def filter_segment(task: Task, circles: Circles, run: int, smoothing: bool, plan: Plan) -> Segment:
    """Algorithm PFm, with the task's proposal, interaction and resampler."""
    first_step = task.series.step(plan.first)
    start = None if plan.start is None else _Start(circles, plan, first_step)
    stepper = task.stepper(
        run, plan.number, n_particles=plan.n_particles, start=start and start.first_law
    )
    stepper.advance(first_step)
    first_particles, least_ess = stepper.particles, stepper.least_ess
    eves = np.arange(plan.n_particles, dtype=np.int32)
    layers: list[tuple[Array, Array | None]] = [(first_particles, None)]
    at_once = max(_AT_ONCE // plan.n_particles, 4)
    for first in range(plan.first + 1, plan.stop, at_once):
        for row in stepper.trace(task.series, first, min(first + at_once, plan.stop)):
            least_ess = min(least_ess, row.least_ess)
            if row.ancestors is not None:
                eves = eves.take(row.ancestors)
            if smoothing:
                layers.append((row.particles, row.ancestors))
    steps = list(task.series.steps(plan.first, plan.stop)) if smoothing else []
    alive = stepper.weights.nonzero()[0]
    eves, surviving = eves[alive], np.zeros(plan.n_particles, bool)
    surviving[eves] = True
    starts = first_particles.compress(surviving, axis=-1)
    return Segment(
        stepper.likelihood(stepper.weights),
        not is_reliable(least_ess),
        stepper.weights[alive],
        (surviving.cumsum(dtype=np.int32) - 1).take(eves),
        stepper.particles.take(alive, axis=-1),
        starts,
        np.zeros(starts.shape[-1]) if start is None else start.log_density(starts),
        steps,
        *_along_paths(task, steps, layers, alive),
    )


class _Start:
    """r_m, and the first particles: drawn from it, or from a proposal q and weighted by r_m / q."""

    def __init__(self, circles: Circles, plan: Plan, step: Step) -> None:
        assert plan.start is not None
        self._circles, self._step = circles, step
        self._target = self._drawn = as_distribution(plan.start(circles))
        if plan.proposal is not None:
            given = plan.proposal(step) if callable(plan.proposal) else plan.proposal
            self._drawn = as_distribution(given)

    @property
    def first_law(self) -> Any:
        return self._target if self._drawn is self._target else self

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self._drawn.sample(rng, n)

    def log_weight(self, x: Array) -> Array:
        target = self._circles.logpdf(self._target, x, self._step, name="the start density")
        return target - self._at_own_draws(self._drawn, x, "first_proposal")

    def log_density(self, x: Array) -> Array:
        return self._at_own_draws(self._target, x, "the start density")

    def _at_own_draws(self, law: Any, x: Array, name: str) -> Array:
        densities = self._circles.logpdf(law, x, self._step, name=name)
        if densities.min() == -np.inf:
            raise ModelError(f"A law is zero at one of its own draws: {name}.")
        return densities


def _along_paths(
    task: Task, steps: list[Step], layers: list[tuple[Array, Array | None]], nodes: Array
) -> tuple[Array, Array]:
    """The quantities and the path quantities' totals, along the paths that end at ``nodes``."""
    values = np.empty((len(steps), len(task.names) if steps else 0, nodes.size))
    totals, later = np.zeros((len(task.path_names), nodes.size)), None
    for position in reversed(range(len(steps))):
        step, (particles, ancestors) = steps[position], layers[position]
        x = particles.take(nodes, axis=-1, mode="clip")
        x.setflags(write=False)
        values[position] = task.values(x, step)
        if later is not None and totals.size:
            totals += task.path_values(x, *later)
        later = x, step
        if ancestors is not None:
            nodes = ancestors.take(nodes).astype(np.intp)
    return values, totals.T
