"""The backward filter, and what the two filters bring to a meeting."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.extend import Array, Circles, Stepper, Task, as_distribution, observation_logpdf
from smckit_plugins.two_filter._guide import Guide

_CHUNK = 1024  # steps made at a time


class Population(NamedTuple):
    """A filter's particles. The backward filter's come to a meeting with log ξ."""

    particles: Array
    weights: Array
    log_prior: Any = None


class Backward:
    """A proposal that turns the filter step into that of section 2.2, given steps in reverse."""

    def __init__(self, task: Task, circles: Circles, guide: Guide) -> None:
        assert guide.prior is not None
        assert guide.backward is not None
        self._task, self._circles = task, circles
        self._prior, self._backward = guide.prior, guide.backward
        self._later: Any = None

    def run(self, first: int) -> Iterator[tuple[Step, Stepper]]:
        """Filter from the last step down to ``first``, and yield after each."""
        series = self._task.series
        stepper = self._task.stepper(0, proposal=self, guide_missing=True)
        for stop in range(len(series), first, -_CHUNK):
            for step in reversed(list(series.steps(max(stop - _CHUNK, first), stop))):
                stepper.advance(step)
                yield step, stepper

    def log_prior(self, x: Array, step: Step) -> Array:
        """log ξ."""
        law = as_distribution(self._prior(step))
        return self._circles.logpdf(law, x, step, name="the artificial prior")

    def initial(self, model: Any, step: Step) -> "_Weighted":
        return self.transition(model, None, step)

    def transition(self, model: Any, x_next: Array | None, step: Step) -> "_Weighted":
        later, self._later = self._later, step
        law, circles = as_distribution(self._backward(x_next, step)), self._circles

        def log_weight(x: Array) -> Array:
            prior = self.log_prior(x, step)
            possible = prior > -np.inf
            gain = prior - circles.logpdf(law, x, step, name="the backward proposal")
            gain += observation_logpdf(self._task.evaluator, x, step, weights=possible)
            if x_next is not None:
                gain += circles.transition_logpdf(x, x_next, later, weights=possible)
                with np.errstate(invalid="ignore"):  # where the parent has no weight anyway
                    gain -= self.log_prior(x_next, later)
            return gain

        return _Weighted(law.sample, log_weight)


class _Weighted(NamedTuple):
    sample: Callable[[np.random.Generator, int], Array]
    log_weight: Callable[[Array], Array]
