"""The one filter step, on which every method is written."""

import math
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import FilterError, ModelError, OptionError, PluginError
from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._data._results import Likelihood
from smckit._engine._selection import Selection, select, select_around
from smckit._engine._state import Parts, Population
from smckit._evaluate._clocked import remedy
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import GivenLaw, Law, is_missing, locate, per_particle, proposal_law
from smckit._kernels import weights as kernels
from smckit._kernels.direct import Direct
from smckit._kernels.take import take

_GUIDED = 'A proposal needs one to weight its draws; use proposal="bootstrap".'
_NAN_DENSITY = "a log density that is NaN or infinite"

_reweigh = Direct(kernels.reweigh)

Term = tuple[Array, Law | str]  # of the log potentials, with the law or model's method behind it


class Pin(NamedTuple):
    """What the first particle is held to in conditional SMC, and the index of its parent."""

    value: Any
    parent: int


class _FirstStage(NamedTuple):
    """An auxiliary filter's log η, log Σ W η, the normalised W η and their ESS."""

    log_tilt: Array
    log_total: float
    weights: Array
    ess: float


def advance(parts: Parts, now: Population, step: Step, pin: Pin | None = None) -> None:
    """Move a population on to ``step``. Raises `FilterError` if no particle explains the row."""
    observed = not is_missing(step)
    guided = not parts.unguided and (observed or parts.guide_missing)
    parents, log_weights = now.particles, now.log_weights
    now.ancestors, now.degree, now.least_ess = None, 1.0, math.inf
    if parents is not None:
        first_stage = _look_ahead(parts, now, step) if guided else None
        selection = _interact(parts, now, first_stage, step, pin)
        if selection is not None:
            parents, log_weights = _resample(parts, now, selection, first_stage, step)
    particles, proposed = _propose(parts, parents, log_weights.size, step, guided, pin)
    terms = potentials(parts, parents, particles, step, observed, proposed)
    reweight(parts, now, parents, particles, log_weights, terms, step, proposed)


def _look_ahead(parts: Parts, now: Population, step: Step) -> _FirstStage | None:
    if not hasattr(parts.proposal, "look_ahead"):
        return None
    source, n = f"{type(parts.proposal).__name__}.look_ahead", now.weights.size
    try:
        log_tilt = parts.proposal.look_ahead(parts.evaluator.model, now.particles, step)
        if log_tilt is None:
            return None
        log_tilt = per_particle(log_tilt, n, "the result")
    except Exception as error:
        locate(error, source, step)
        raise
    weights = np.empty(n)
    log_total, now.least_ess = kernels.reweigh(now.log_weights, log_tilt, np.empty(n), weights)
    if math.isnan(log_total):
        raise ModelError(f"{source} gave a log weight that is NaN or +inf at {where(step)}.")
    if log_total == -math.inf:
        raise _unexplained(parts, step)
    weights.setflags(write=False)
    return _FirstStage(log_tilt, log_total, weights, now.least_ess)


def _interact(
    parts: Parts, now: Population, first_stage: _FirstStage | None, step: Step, pin: Pin | None
) -> Selection | None:
    """Ask for α, and draw each child's parent from it."""
    weights = first_stage.weights if first_stage else now.weights
    try:
        alpha = parts.interaction.connect(weights, step, parts.rng)
        if alpha is None:
            return None
        if pin is not None:
            return select_around(pin.parent, alpha, weights, parts.rng)
        lasting = None if now.requests is None else (now.labels, now.requests)
        return select(alpha, weights, parts.resampler, parts.n_particles, lasting, parts.rng)
    except Exception as error:
        locate(error, f"the interaction {type(parts.interaction).__name__}", step)
        raise


def _resample(
    parts: Parts, now: Population, selection: Selection, first_stage: _FirstStage | None, step: Step
) -> tuple[Array, Array]:
    """Take note of a selection. Returns the parents, and their children's log weights."""
    ancestors, after, log_weights, now.labels, now.degree, now.requests = selection
    before, ess = (first_stage.weights, first_stage.ess) if first_stage else (now.weights, now.ess)
    if getattr(parts.resampler, "random_size", False):
        if (total := after.sum()) == 0:
            raise _unexplained(parts, step)
        after = after / total
        if parts.error is not None:
            parts.error.add((total - 1) ** 2)
    generations = kernels.generations_passed.py_func(
        before.size, ess, after.size, kernels.effective_size(after)
    )
    if parts.error is not None:
        parts.error.resampled(before, ancestors, after, generations, step.index)
    now.generations += generations
    if first_stage:
        now.deferred += first_stage.log_total
        with np.errstate(invalid="ignore"):
            untilted = log_weights - first_stage.log_tilt[ancestors]
        log_weights = np.where(log_weights > -np.inf, untilted, -np.inf)
    now.ancestors, parents = ancestors, take(now.particles, ancestors)
    ancestors.setflags(write=False)
    parents.setflags(write=False)
    return parents, log_weights


def _propose(
    parts: Parts, parents: Array | None, n: int, step: Step, guided: bool, pin: Pin | None
) -> tuple[Array, Law | None]:
    """The new particles, with the law that they were drawn from unless it is the model's."""
    law: Law | None = None
    model = parts.evaluator.model
    if parents is None and parts.start is not None:
        law = GivenLaw(parts.start, "the start", step)
    elif guided and parents is None:
        law = Law(parts.proposal, "initial", step, model)
        law = None if law.distribution is None else law
    elif guided and parents is not None:
        law = proposal_law(parts.proposal, model, parents, step)
    if law is None:
        particles = parts.evaluator.draw(parents, n, step, parts.rng)
    else:
        particles = law.sample(parts.rng, n, parents)
    return particles if pin is None else _pinned(particles, pin.value), law


def _pinned(particles: Array, value: Any) -> Array:
    value, particles = np.ravel(value), particles.copy()
    if value.size != particles[..., 0].size or not np.array_equal(
        value, value.astype(particles.dtype)
    ):
        raise OptionError(
            f"pinned must be one state, of {particles[..., 0].size} {particles.dtype} "
            f"number(s); got {value!r:.60}."
        )
    particles[..., 0] = value.reshape(particles.shape[:-1])
    particles.setflags(write=False)
    return particles


def potentials(
    parts: Parts, parents: Array | None, x: Array, step: Step, observed: bool, proposed: Law | None
) -> list[Term]:
    """The terms of the log potentials: transition × observation / proposal."""
    evaluator, n = parts.evaluator, x.shape[-1]
    terms: list[Term] = []
    if proposed is not None:
        is_start = parents is None and parts.start is not None
        if hasattr(proposed.distribution, "log_weight"):
            terms.append((proposed.score(x, n, "log_weight"), proposed))
            if not is_start:
                return terms
        elif not is_start:
            terms.append((evaluator.transition_logpdf(parents, x, step, _GUIDED), "transition"))
            terms.append((-proposed.density(x, n, _GUIDED), proposed))
    if observed:
        terms.append((evaluator.observation_logpdf(x, step), "observation"))
    return terms


def reweight(
    parts: Parts,
    now: Population,
    parents: Array | None,
    particles: Array,
    old: Array,
    terms: list[Term],
    step: Step,
    proposed: Law | None = None,
) -> None:
    """Multiply the ``old`` log weights by the potentials, and make that the population."""
    n = old.size
    log_weights: Any = np.empty(n)  # NumPy's stubs lack the quicker, positional `setflags`
    weights: Any = np.empty(n)
    log_potentials = terms[0][0] if len(terms) == 1 else _add_terms(terms, n)
    log_total, ess = _reweigh(old, log_potentials, log_weights, weights)
    if not (terms and log_total > -math.inf):
        _refuse_nan(parts.evaluator, parents, particles, old > -np.inf, terms, step, proposed)
        if not log_total > -math.inf:
            raise _unexplained(parts, step)
    weights.setflags(False)
    log_weights.setflags(False)
    now.particles, now.weights, now.log_weights = particles, weights, log_weights
    now.index, now.ess = step.index, ess
    if ess < now.least_ess:
        now.least_ess = ess
    if now.least_ess < now.worst_ess:
        now.worst_ess = now.least_ess
    now.log_predictive, now.deferred = 0.0, now.deferred + log_total
    if terms:
        now.log_predictive, now.deferred = now.deferred, 0.0
        now.log_likelihood += now.log_predictive


def _add_terms(terms: list[Term], n: int) -> Array:
    """Their sum. A particle that one term rules out is exempt from the later ones."""
    total = terms[0][0] if terms else np.zeros(n)
    with np.errstate(invalid="ignore"):
        for term, _ in terms[1:]:
            total = np.where(total == -np.inf, total, total + term)
    return total


def _refuse_nan(
    evaluator: Evaluator,
    parents: Array | None,
    x: Array,
    alive: Array,
    terms: list[Term],
    step: Step,
    proposed: Law | None,
) -> None:
    """Raise a `ModelError` for the first method that gave a living particle NaN."""
    if np.isnan(x).any() and (lost := np.isnan(x).reshape(-1, alive.size).any(0) & alive).any():
        if proposed is not None:
            raise proposed.invalid("NaN particles")
        guilty = None if parents is None else parents[..., lost]
        raise evaluator.blame("transition", guilty, step, "NaN particles")
    for term, source in terms:
        if not (term[alive] < np.inf).all():
            if isinstance(source, Law):
                raise source.invalid(_NAN_DENSITY)
            given = x if source == "observation" else parents
            raise evaluator.blame(source, given, step, _NAN_DENSITY)
        alive = alive & (term > -np.inf)


def _unexplained(parts: Parts, step: Step) -> FilterError:
    return FilterError(
        f"No particle can explain the observation at {where(step)}. Check that value, or use "
        f"heavier-tailed noise, or {remedy(parts.evaluator.model, step.series)}.",
        step.index,
        step.time,
    )


def likelihood_of(parts: Parts, now: Population, final_weights: Array | None = None) -> Likelihood:
    """See `Stepper.likelihood`."""
    value, weights = now.log_likelihood, now.weights
    if final_weights is not None:
        value, weights = value + now.deferred, np.ascontiguousarray(final_weights, np.float64)
        if weights.shape != now.weights.shape:
            raise PluginError(f"final_weights must have shape {now.weights.shape}.")
    if parts.error is None:
        return Likelihood(value)
    assessment = parts.error.assess(weights, now.worst_ess, now.index)
    return Likelihood(value, assessment.mcse, assessment.reliable)
