"""The two filters. Each runs in a worker."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.extend import (
    Array,
    Likelihood,
    Task,
    as_distribution,
    checked_logpdf,
    observation_logpdf,
    transition_logpdf,
)
from smckit_plugins.two_filter._guide import Guide


class Population(NamedTuple):
    particles: Array
    weights: Array


@dataclass
class Run:
    """A filter's populations by step, and its normalising constant where it meets the other."""

    populations: dict[int, Population] = field(default_factory=dict)
    likelihood: Likelihood = field(default_factory=lambda: Likelihood(0.0, 0.0))
    ess: dict[int, float] = field(default_factory=dict)


def run_filter(task: Task, guide: Guide | None, rows: range, meeting: int, storing: bool) -> Run:
    """The backward filter if there is a ``guide``, and otherwise the forward one."""
    run = Run()
    if not rows:
        return run
    steps: Any = task.series.steps(min(rows), max(rows) + 1)
    if guide is None:
        stepper = task.stepper()
    else:
        stepper = task.stepper(0, proposal=_Backward(guide), guide_missing=True)
        steps = reversed(list(steps))
    for step in steps:
        stepper.advance(step)
        run.ess[step.index] = stepper.ess
        if step.index == meeting:
            run.populations[meeting] = Population(stepper.particles, stepper.weights)
            run.likelihood = stepper.likelihood(stepper.weights)
        elif storing:  # in single precision, to save memory
            run.populations[step.index] = Population(stepper.particles, stepper.weights.astype("f"))
    return run


def log_prior(guide: Guide, x: Array, step: Step) -> Array:
    """log ξ."""
    return checked_logpdf(as_distribution(guide.prior(step)), x, step, name="the artificial prior")


class _Backward:
    """A proposal that turns the filter step into that of section 2.2, given steps in reverse."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide
        self._later: Any = None

    def initial(self, model: Any, step: Step) -> "_Weighted":
        return self.transition(model, None, step)

    def transition(self, model: Any, x_next: Array | None, step: Step) -> "_Weighted":
        later, self._later = self._later, step
        law = as_distribution(self._guide.backward(x_next, step))

        def log_weight(x: Array) -> Array:
            prior = log_prior(self._guide, x, step)
            possible = prior > -np.inf
            gain = prior - checked_logpdf(law, x, step, name="the backward proposal")
            gain += observation_logpdf(model, x, step, weights=possible)
            if x_next is not None:
                gain += transition_logpdf(model, x, x_next, later, weights=possible)
                with np.errstate(invalid="ignore"):  # where the parent has no weight anyway
                    gain -= log_prior(self._guide, x_next, later)
            return gain

        return _Weighted(law.sample, log_weight)


class _Weighted(NamedTuple):
    sample: Callable[[np.random.Generator, int], Array]
    log_weight: Callable[[Array], Array]
