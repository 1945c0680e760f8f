"""The properties of a model."""

import functools
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._evaluate._evaluator import observation_logpdf
from smckit._evaluate._laws import Law, state_law
from smckit.distributions._members import has_density
from smckit.testing._common import COMMON_PROPERTIES
from smckit.testing._densities import compare_with_density, slices
from smckit.testing._prior_steps import copies, first_call, first_rows, pick, prior_steps
from smckit.testing._runner import Broken, Case, Suite
from smckit.testing._statistics import Comparison, compare_samples, judge

DRAWS = 20_000
DISAGREES = "a sampler disagrees with its density, in shape or in the normalising constant."
_DRAWS_ONE_BY_ONE = _COPIES = 2_000
_MIXES = "Look for a sum or mean over the last axis, which is the particles'."


def sampler_matches_density(case: Case, rng: Generator) -> None:
    """Each law that has both ``sample`` and ``logpdf`` draws from that density."""
    model, comparisons = case.fresh(), []
    for step, parents, x in prior_steps(case):
        if (move := first_call(step)) is not None:
            law = state_law(model, copies(parents, step, DRAWS), move)
            comparisons += compare_law(law, move, rng)
        comparisons += _compare_observation(model, x, step, rng)
    judge(comparisons, DISAGREES)


def treats_particles_apart(case: Case, rng: Generator) -> None:
    """A particle's densities and draws do not depend on which others are there."""
    model, some, comparisons = case.fresh(), [7, 3, 20, 11, 40], []
    for step, parents, x in prior_steps(case):
        few = pick(x, some)
        pairs = {"observation": [observation_logpdf(model, part, step) for part in (x, few)]}
        if parents is not None and (move := first_call(step)) is not None:
            law = state_law(model, parents, move)
            if has_density(law.distribution):
                fewer = state_law(model, pick(parents, some), move)
                pairs["transition"] = [law.score(x, x.shape[-1]), fewer.score(few, len(some))]
            else:
                comparisons.append(_compare_company(model, parents, move, rng))
        for method, (among_all, among_few) in pairs.items():
            if not np.allclose(among_all[some], among_few, rtol=1e-6):
                raise Broken(
                    f"at {where(step)}, the density of `{method}` for one particle depends on the "
                    f"others. {_MIXES}"
                )
    judge(comparisons, f"what `transition` draws for one particle depends on the others. {_MIXES}")


def _compare_company(model: Any, parents: Array, step: Step, rng: Generator) -> Comparison:
    """Compare the draws from one particle among its own copies, and among more of the others."""

    def draws(company: Array) -> Array:
        x = pick(parents, np.concatenate([company, np.full(_COPIES, step.index)]))
        drawn = state_law(model, x, step).sample(rng, x.shape[-1], x)[..., -_COPIES:]
        # Rounding may differ with a particle's place in an array.
        return np.atleast_2d(drawn).astype(np.float32)

    alone, mixed = np.empty(0, int), np.arange(3 * _COPIES) % parents.shape[-1]
    labels, regions = slices(draws(alone))
    return compare_samples(
        [f"At {where(step)}, among others, the share of its draws {label}" for label in labels],
        regions(draws(mixed)),
        regions(draws(alone)),
    )


def compare_law(law: Law, step: Step, rng: Generator) -> list[Comparison]:
    """Compare draws with the density, for a law that is the same for `DRAWS` particles."""
    if not has_density(law.distribution) or not hasattr(law.distribution, "sample"):
        return []
    sample, logpdf = functools.partial(law.sample, rng, DRAWS), lambda x: law.score(x, DRAWS)
    return compare_with_density(f"{law.source} at {where(step)}", sample, logpdf, rng)


def _compare_observation(model: Any, x: Array, step: Step, rng: Generator) -> list[Comparison]:
    """A filter shows this density one value at a time, so it need not take many at once."""
    law, single = (Law(model, "observation", step, copies(x, step, n)) for n in (DRAWS, 1))
    if not has_density(law.distribution) or not hasattr(law.distribution, "sample"):
        return []

    def one_by_one(values: Array) -> Array:
        rows = np.atleast_2d(values).T.astype(np.float64)
        return np.array([single.score(y[:, None] if y.size > 1 else y[0], 1)[0] for y in rows])

    draws = law.sample(rng, DRAWS)
    try:
        vectorised = np.allclose(law.score(draws, DRAWS)[:20], one_by_one(draws[..., :20]))
    except Exception:
        vectorised = False
    if vectorised:
        return compare_law(law, step, rng)
    return compare_with_density(
        f"{law.source} at {where(step)}",
        lambda: law.sample(rng, DRAWS)[..., :_DRAWS_ONE_BY_ONE],
        one_by_one,
        rng,
    )


SUITE = Suite(
    (*COMMON_PROPERTIES, treats_particles_apart, sampler_matches_density),
    first_rows,
    {"data": None, "inputs": None},
)
