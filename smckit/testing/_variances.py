"""The properties of a variance estimator."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._protocols import Array
from smckit._data._series import read_series
from smckit._engine._recorder import Tracking
from smckit._engine._stepper import Stepper
from smckit.testing._common import COMMON_PROPERTIES, resumes_from_a_checkpoint
from smckit.testing._reference import DATA, Autoregression, posterior
from smckit.testing._runner import Broken, Case, Suite
from smckit.testing._statistics import compare_variances, judge

_MODEL = Autoregression(memory=0.95)  # slow to forget, so that ancestry matters
_N_STEPS, _N_PARTICLES, _RUNS = 6, 600, 500
# The estimators are consistent, not unbiased, so their mean may miss the truth by this much.
_LOW, _HIGH, _CONSERVATIVE = 0.8, 1.25, 10.0


def has_the_right_scale(case: Case, rng: Generator) -> None:
    """Over many runs, the mean variance is the mean squared error of the estimate."""
    exact = [posterior(t + 1, _MODEL.memory).mean[t] for t in range(_N_STEPS)]
    steps, table = list(read_series(DATA[:_N_STEPS]).steps()), []
    for _ in range(_RUNS):
        table.append(
            [
                (tracking.variance(weights, x[None])[0][0], (weights @ x - mean) ** 2)
                for (tracking, weights, x), mean in zip(_run(case, steps, rng), exact, strict=True)
            ]
        )
    claimed, squared_errors = np.transpose(table)
    high = _CONSERVATIVE if case.options["conservative"] else _HIGH
    spans = {"at the first step": slice(1), "at later steps": slice(1, None)}
    judge(
        (
            compare_variances(
                f"Its ratio to the true squared error {name}",
                claimed[span].sum(axis=0),
                squared_errors[span].sum(axis=0),
                _LOW,
                high,
            )
            for name, span in spans.items()
        ),
        "`variance` must return the variance of the weighted mean itself, σ²/N.",
    )


def follows_the_units(case: Case, rng: Generator) -> None:
    """A shift of the values changes nothing, and a factor is squared, in each row by itself."""
    seed, steps = int(rng.integers(2**63)), list(read_series(DATA[:_N_STEPS]).steps())

    def variances(rows: Callable[[Array], list[Array]]) -> Array:
        run = _run(case, steps, np.random.default_rng(seed))
        return np.array([tracking.variance(w, np.array(rows(x)))[0] for tracking, w, x in run])

    plain = variances(lambda x: [x, x, x])
    moved = variances(lambda x: [x + 1000, -4 * x, np.ones(x.size)])
    if not np.isfinite([plain, moved]).all():
        raise Broken("it gave a variance that is not finite.")
    claims = ("adding 1000 to the values", "multiplying the values by -4", "a constant")
    for claim, found, expected in zip(claims, moved.T, (plain * [1, 16, 0]).T, strict=True):
        wrong = ~np.isclose(found, expected, rtol=1e-5, atol=1e-9)
        if wrong.any():
            raise Broken(
                f"{claim} should give the variance {expected[wrong][0]:.4g}, and gave "
                f"{found[wrong][0]:.4g}. Centre each row on its weighted mean, and square."
            )


def _run(case: Case, steps: list[Any], rng: Generator) -> Iterator[tuple[Tracking, Array, Array]]:
    stepper = Stepper(_MODEL, n_particles=_N_PARTICLES, rng=rng, **_parts(case))
    tracking = Tracking(case.fresh(), _N_PARTICLES)
    for step in steps:
        stepper.advance(step)
        tracking.follow(stepper)
        yield tracking, stepper.weights, stepper.particles


def _parts(case: Case) -> dict[str, Any]:
    return {kind: copy.deepcopy(case.options[kind]) for kind in ("interaction", "resampler")}


SUITE = Suite(
    (*COMMON_PROPERTIES, resumes_from_a_checkpoint, follows_the_units, has_the_right_scale),
    lambda case: {"model": _MODEL, "data": DATA[:_N_STEPS], **_parts(case)},
    {"interaction": "always", "resampler": "multinomial", "conservative": False},
)
