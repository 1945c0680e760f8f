"""Where the filters meet: section 2.3's two estimates, and Remark 2.2's weighted states."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from smckit import FilterError, ModelError, Step
from smckit.distributions import Dirac
from smckit.extend import Array, Junction, Task, draw_parents, transition_logpdf
from smckit_plugins.two_filter._filters import Population, log_prior
from smckit_plugins.two_filter._guide import Guide

_PAIRS, _BRIDGES = 1, 2  # streams


class Meeting(NamedTuple):
    """The factor that joins the filters' constants, the smoothed state, and the variance added."""

    log_factor: float
    states: Population
    variance: float


def quadratic(
    task: Task, guide: Guide, step: Step, before: Population, after: Population | None
) -> Meeting:
    """Every forward particle at ``step`` with every backward particle at the next."""
    if after is None:
        return Meeting(0.0, before, 0.0)
    later, alive = task.series.step(step.index + 1), after.weights > 0
    starts = after.particles[..., alive]
    junction = Junction(task.model, *before, starts, later, exact=True)
    log_terms = np.log(after.weights[alive]) + junction.log_density
    log_factor, backward = _normalise(log_terms - log_prior(guide, starts, later), later)
    forward = junction.spread(backward[:, None])[:, 0]
    variance = _squares(forward, backward) - _squares(before.weights, after.weights)
    return Meeting(log_factor, Population(before.particles, forward), variance)


def linear(
    task: Task,
    guide: Guide,
    step: Step,
    before: Population | None,
    after: Population | None,
    n: int,
) -> Meeting:
    """Equation (3): n pairs from either side of ``step``, each bridged by one state there."""
    rng = task.rng(_PAIRS, step.index)
    x_previous = x_next = None
    log_terms, drawn = np.zeros(n), []
    for side, population in enumerate((before, after)):
        if population is None:
            continue
        chosen, log_ratios = _draw(population, guide.pair_weights[side], step, n, rng)
        x = population.particles.take(chosen, axis=-1)
        x_previous, x_next = (x_previous, x) if side else (x, None)
        log_terms += log_ratios
        drawn.append((chosen, population.weights))
    x, log_weights = _bridge(task, guide, x_previous, x_next, step, n)
    log_terms += log_weights
    if x_next is not None:
        later = task.series.step(step.index + 1)
        log_terms += transition_logpdf(task.model, x, x_next, later, weights=log_terms > -np.inf)
        log_terms -= log_prior(guide, x_next, later)
    log_factor, weights = _normalise(log_terms, step)
    # Each side's term holds the noise of pairing, which must count once in all.
    variance = (1 - len(drawn)) * (_squares(weights) - 1 / n)
    variance += sum(_squares(np.bincount(chosen, weights)) - _squares(w) for chosen, w in drawn)
    return Meeting(log_factor, Population(x, weights), variance)


def _draw(
    population: Population, favour: Any, step: Step, n: int, rng: np.random.Generator
) -> tuple[Array, Any]:
    """n particles drawn by β, in random order, with the logs of weight / β."""
    if favour is None:
        return rng.permutation(draw_parents(population.weights, n, rng)), 0.0
    alive = population.weights > 0
    extra = np.where(alive, favour(population.particles, step), 0.0)
    if extra.shape != alive.shape or not (extra < np.inf).all():
        raise ModelError(
            f"pair_weights must give one log weight a particle; see step {step.index}."
        )
    with np.errstate(divide="ignore"):
        log_total, beta = _normalise(np.log(population.weights) + extra, step)
    chosen = rng.permutation(draw_parents(beta, n, rng))
    return chosen, log_total - extra[chosen]


def _bridge(
    task: Task, guide: Guide, x_previous: Array | None, x_next: Array | None, step: Step, n: int
) -> tuple[Array, Array]:
    """One filter step from ``x_previous``: its states, and the logs of f g / (q n)."""
    changes: dict[str, Any] = {"interaction": _Apart(), "n_particles": n}
    if guide.bridge is not None and x_next is not None:
        law = guide.bridge(x_previous, x_next, step)
        changes |= {} if law is None else {"proposal": _Bridge(law), "guide_missing": True}
    start = None if x_previous is None else Dirac(x_previous)
    stepper = task.stepper(_BRIDGES, step.index, start=start, **changes)
    if start is not None:
        stepper.advance(dataclasses.replace(step, y=math.nan))
    stepper.advance(step)
    return stepper.particles, stepper.log_weights + stepper.log_likelihood


class _Apart:
    def connect(self, weights: Array, step: Step, rng: np.random.Generator) -> None:
        return None


class _Bridge(NamedTuple):
    law: Any

    def initial(self, model: Any, step: Step) -> Any:
        return self.law

    def transition(self, model: Any, x: Array, step: Step) -> Any:
        return self.law


def _normalise(log_terms: Array, step: Step) -> tuple[float, Array]:
    if (top := log_terms.max()) == -np.inf:
        raise FilterError(
            f"No pair of particles can cross the junction of the two filters at step {step.index} "
            f"(time {step.time}). Check the data there, or try more particles, "
            "estimate='quadratic', or a bridge.",
            step.index,
            step.time,
        )
    terms = np.exp(log_terms - top)
    return top + math.log(terms.sum()), terms / terms.sum()


def _squares(*weights: Array) -> float:
    return sum(float((w * w).sum()) for w in weights)
