"""The properties of a proposal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._evaluate._evaluator import observation_logpdf
from smckit._evaluate._laws import Law, is_missing, per_particle, state_law
from smckit.distributions._members import has_density
from smckit.testing._common import COMMON_PROPERTIES, resumes_from_a_checkpoint
from smckit.testing._densities import slices
from smckit.testing._models import DISAGREES, DRAWS, compare_law
from smckit.testing._prior_steps import copies, first_rows, model_of, pick, prior_steps
from smckit.testing._runner import REQUIRED, Broken, Case, Suite
from smckit.testing._statistics import compare_samples, judge

_NEGLIGIBLE = 1e-9  # a share of the posterior; a density may underflow to zero that far out


def covers_the_support(case: Case, rng: Generator) -> None:
    """Wherever the model can go and explain the observation, the proposal can go too."""
    proposal, model = case.fresh(), model_of(case)
    for step, some in _observed_steps(case):
        parents = None if some is None else pick(some, np.arange(DRAWS) % some.shape[-1])
        x = state_law(model, parents, step).sample(rng, DRAWS, parents)
        fit = observation_logpdf(model, x, step)
        if fit.max() == -np.inf:
            continue
        weights, gates = np.exp(fit - fit.max()), {}
        if parents is not None and hasattr(proposal, "look_ahead"):
            look_ahead = proposal.look_ahead(model, parents, step)
            if look_ahead is not None:
                gates["look_ahead"] = per_particle(look_ahead, DRAWS, "look_ahead's result")
        law = _law(proposal, model, parents, step)
        if has_density(law.distribution):
            gates[law.source] = law.score(x, DRAWS)
        for source, scores in gates.items():
            missed = np.where(scores > -np.inf, 0.0, weights)
            if missed.sum() > _NEGLIGIBLE * weights.sum():
                raise Broken(
                    f"at {where(step)}, {source} rules out states such as {x[..., missed.argmax()]}"
                    f", which hold about {missed.sum() / weights.sum():.2g} of the posterior. No "
                    "weight can make up for states that are never drawn."
                )


def sampler_matches_density(case: Case, rng: Generator) -> None:
    """The proposal draws from the density that its draws are weighted by."""
    proposal, model, comparisons = case.fresh(), model_of(case), []
    for step, parents in _observed_steps(case):
        law = _law(proposal, model, copies(parents, step, DRAWS), step)
        comparisons += compare_law(law, step, rng)
    judge(comparisons, DISAGREES)


def log_weight_is_right(case: Case, rng: Generator) -> None:
    """Draws weighted by ``log_weight`` stand for the transition times the observation density.

    With g that density, E_proposal[1_A w / (g + c)] = E_transition[1_A g / (g + c)] for any c.
    """
    proposal, model, comparisons = case.fresh(), model_of(case), []
    for step, some in _observed_steps(case):
        parents = copies(some, step, DRAWS)
        law = _law(proposal, model, parents, step)
        if not hasattr(law.distribution, "log_weight"):
            continue
        pilot, x = (law.sample(rng, DRAWS, parents) for _ in range(2))
        log_weights = law.score(x, DRAWS, "log_weight")
        own = state_law(model, parents, step).sample(rng, DRAWS, parents)
        pilot_fit, fit, own_fit = (observation_logpdf(model, v, step) for v in (pilot, x, own))
        if pilot_fit.max() == -np.inf:
            continue
        log_c = np.median(pilot_fit[pilot_fit > -np.inf])
        labels, regions = slices(np.atleast_2d(pilot))
        comparisons.append(
            compare_samples(
                [f"For {law.source} at {where(step)}, the weight {label}" for label in labels],
                regions(np.atleast_2d(x)) * np.exp(log_weights - np.logaddexp(fit, log_c)),
                regions(np.atleast_2d(own)) * np.exp(own_fit - np.logaddexp(own_fit, log_c)),
            )
        )
    meaning = "log_weight is not log(transition × observation / proposal), or states are missed."
    judge(comparisons, meaning)


def _observed_steps(case: Case) -> Iterator[tuple[Step, Array | None]]:
    return ((step, parents) for step, parents, _ in prior_steps(case) if not is_missing(step))


def _law(proposal: Any, model: Any, parents: Array | None, step: Step) -> Law:
    if parents is None:
        return Law(proposal, "initial", step, model)
    return Law(proposal, "transition", step, model, parents)


SUITE = Suite(
    (
        *COMMON_PROPERTIES,
        resumes_from_a_checkpoint,
        covers_the_support,
        sampler_matches_density,
        log_weight_is_right,
    ),
    first_rows,
    {"model": REQUIRED, "data": None, "inputs": None},
)
