"""The properties of a model."""

import functools
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._evaluate._laws import Law, observation_logpdf, state_law
from smckit.distributions._members import has_density
from smckit.testing._densities import compare_with_density
from smckit.testing._manners import MANNERS
from smckit.testing._runner import Broken, Case, Suite
from smckit.testing._scenes import copies, first_rows, pick, scenes
from smckit.testing._statistics import Comparison, judge

DRAWS = 20_000
DISAGREES = "a sampler disagrees with its density, in shape or in the normalising constant."
_DRAWS_ONE_BY_ONE = 2_000


def sampler_matches_density(case: Case, rng: Generator) -> None:
    """Each law that has both ``sample`` and ``logpdf`` draws from that density."""
    model, comparisons = case.fresh(), []
    for step, parents, x in scenes(case):
        law = state_law(model, copies(parents, step, DRAWS), step)
        comparisons += compare_law(law, step, rng)
        comparisons += _compare_observation(model, x, step, rng)
    judge(comparisons, DISAGREES)


def treats_particles_apart(case: Case, rng: Generator) -> None:
    """A particle's densities do not depend on which others are there."""
    model, some = case.fresh(), [7, 3, 20, 11, 40]
    for step, parents, x in scenes(case):
        few = pick(x, some)
        pairs = {"observation": [observation_logpdf(model, part, step) for part in (x, few)]}
        law = state_law(model, parents, step)
        if parents is not None and has_density(law.distribution):
            fewer = state_law(model, pick(parents, some), step)
            pairs["transition"] = [law.score(x, x.shape[-1]), fewer.score(few, len(some))]
        for method, (among_all, among_few) in pairs.items():
            if not np.allclose(among_all[some], among_few, rtol=1e-6):
                raise Broken(
                    f"at {where(step)}, the density of `{method}` for one particle depends on the "
                    "others. Look for a sum or mean over the last axis, which is the particles'."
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
    (*MANNERS, treats_particles_apart, sampler_matches_density),
    first_rows,
    {"data": None, "inputs": None},
)
