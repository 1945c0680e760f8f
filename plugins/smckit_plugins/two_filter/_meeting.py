"""Where the filters meet: section 2.3's two estimates, and Remark 2.2's weighted states."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smckit import FilterError, ModelError, Step
from smckit.distributions import Dirac
from smckit.extend import (
    Array,
    Circles,
    Junction,
    Likelihood,
    Task,
    as_distribution,
    draw_parents,
    effective_size,
    heavy_tailed,
    likelihood_is_reliable,
)
from smckit_plugins.two_filter._filters import Population
from smckit_plugins.two_filter._guide import Guide

_PAIRS, _BRIDGES = 1, 2  # streams
_PAIRS_AT_ONCE, _KEPT_PAIRS = 2**21, 2**24


class Side(NamedTuple):
    """One filter's particles, as the meeting leaves them.

    Attributes
    ----------
    weights : ndarray of shape (n,)
        Their smoothing probabilities.
    given : function
        From values of the smoothed states, (r, m), to their means given each particle, (r, n).
    """

    weights: Array
    given: Callable[[Array], Array]


class Meeting(NamedTuple):
    """The factor that joins the filters' constants, the smoothed state, and the variance added.

    ``sides`` are the forward and the backward filter's, or None where there is no such filter.
    With ``paired``, the states are random draws, whose noise shows on each side.
    """

    log_factor: float
    states: Population
    variance: float
    sides: list[Side | None]
    paired: bool


def quadratic(
    task: Task, circles: Circles, step: Step, before: Population, after: Population | None
) -> Meeting:
    """Every forward particle at ``step`` with every backward particle at the next.

    The pairs are taken a part at a time, so that one evaluation serves the sums on both sides.
    """
    if after is None:
        return Meeting(0.0, before, 0.0, [Side(before.weights, np.asarray), None], False)
    later, alive, n = (
        task.series.step(step.index + 1),
        after.weights.nonzero()[0],
        before.weights.size,
    )
    parts = np.array_split(alive, min(math.ceil(alive.size * n / _PAIRS_AT_ONCE), alive.size))

    @functools.lru_cache(maxsize=_KEPT_PAIRS // _PAIRS_AT_ONCE)
    def junction(k: int) -> Junction:
        starts = after.particles[..., parts[k]]
        return Junction(circles, *before[:2], starts, later, exact=True, keep=parts[k].size * n)

    def given(values: Array) -> Array:
        means = np.zeros((len(values), after.weights.size))
        for k in reversed(range(len(parts))):
            means[:, parts[k]] = junction(k).average(values.T).T
        return means

    log_terms, forward, top = np.full(after.weights.size, -np.inf), np.zeros(n), -np.inf
    for k, part in enumerate(parts):
        terms = np.log(after.weights[part]) + junction(k).log_density - after.log_prior[part]
        log_terms[part] = terms
        if (peak := max(terms.max(), top)) > -np.inf:
            forward *= math.exp(top - peak)
            forward += junction(k).spread(np.exp(terms - (top := peak))[:, None])[:, 0]
    log_factor, backward = _normalise(log_terms, later)
    forward /= forward.sum()
    variance = _squares(forward, backward) - _squares(before.weights, after.weights)
    sides: list[Side | None] = [Side(forward, np.asarray), Side(backward, given)]
    return Meeting(log_factor, Population(before.particles, forward), variance, sides, False)


def linear(
    task: Task,
    circles: Circles,
    guide: Guide,
    step: Step,
    populations: tuple[Population | None, Population | None],
    n: int,
) -> Meeting:
    """Equation (3): n pairs from either side of ``step``, each bridged by one state there."""
    rng, log_terms = task.rng(_PAIRS, step.index), np.zeros(n)
    drawn: dict[int, Array] = {}
    ends: list[Array | None] = [None, None]
    for side, population in enumerate(populations):
        if population is not None:
            drawn[side], log_ratios = _draw(population, guide.pair_weights[side], step, n, rng)
            ends[side] = population.particles.take(drawn[side], axis=-1)
            log_terms += log_ratios
    x, log_weights = _bridge(task, guide, ends[0], ends[1], step, n)
    log_terms += log_weights
    if ends[1] is not None and populations[1] is not None:
        later = task.series.step(step.index + 1)
        log_terms += circles.transition_logpdf(x, ends[1], later, weights=log_terms > -np.inf)
        log_terms -= populations[1].log_prior.take(drawn[1])
    log_factor, weights = _normalise(log_terms, step)
    # Each side's term holds the noise of pairing, which must count once in all.
    variance = (1 - len(drawn)) * (_squares(weights) - 1 / n)
    sides: list[Side | None] = [None, None]
    for side, population in enumerate(populations):
        if population is not None:
            totals = np.bincount(drawn[side], weights, population.weights.size)
            variance += _squares(totals) - _squares(population.weights)
            sides[side] = Side(totals, functools.partial(_given, drawn[side], weights, totals))
    return Meeting(log_factor, Population(x, weights), variance, sides, True)


def joined_likelihood(meeting: Meeting, *parts: Likelihood) -> Likelihood:
    """The product of the filters' normalising constants and the meeting's factor."""
    mcse = math.sqrt(max(sum((part.mcse or 0.0) ** 2 for part in parts) + meeting.variance, 0.0))
    ess, joining = effective_size(meeting.states.weights), math.sqrt(max(meeting.variance, 0.0))
    heavy = any(heavy_tailed(side.weights) for side in meeting.sides if side is not None)
    reliable = likelihood_is_reliable(mcse, ess, joining) and not heavy
    value = meeting.log_factor + sum(part.value for part in parts)
    return Likelihood(value, mcse, reliable and all(part.reliable for part in parts))


def _given(chosen: Array, weights: Array, totals: Array, values: Array) -> Array:
    sums = np.array([np.bincount(chosen, weights * row, totals.size) for row in values])
    return sums / np.maximum(totals, 1e-300)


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
    changes: dict[str, Any] = {"interaction": _Apart(), "n_particles": n, "errors": False}
    weighable = x_previous is not None or _has_density(task.model.initial(step))
    if guide.bridge is not None and x_next is not None and weighable:
        law = guide.bridge(x_previous, x_next, step)
        changes |= {} if law is None else {"proposal": _Bridge(law), "guide_missing": True}
    start = None if x_previous is None else Dirac(x_previous)
    stepper = task.stepper(_BRIDGES, step.index, start=start, **changes)
    if start is not None:
        stepper.advance(dataclasses.replace(step, y=math.nan))
    stepper.advance(step)
    return stepper.particles, stepper.log_weights + stepper.log_likelihood


def _has_density(law: Any) -> bool:
    """The first state may have none: it may be known, or moved from a clock's start."""
    law = as_distribution(law)
    return hasattr(law, "logpdf") and getattr(law, "has_density", True)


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
