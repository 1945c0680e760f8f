"""The properties of a smoother."""

from typing import Any

import joblib
import numpy as np
from numpy.random import Generator

from smckit._api._likelihood import log_likelihood
from smckit.testing._common import COMMON_PROPERTIES, run
from smckit.testing._reference import DATA, MEAN, SCALE, Autoregression, posterior
from smckit.testing._runner import Broken, Case, Suite
from smckit.testing._statistics import compare, compare_variances, judge

_RUNS, _LIKELIHOOD_RUNS = 30, 60
# A smoother is biased by O(1/N), or by its lag. These are in posterior standard deviations.
_BIAS, _SPREAD_BIAS = 0.05, 0.15
_LOW, _HIGH = 0.5, 2.0  # mcse² over the true squared error


def matches_the_exact_smoother(case: Case, rng: Generator) -> None:
    """Its means, standard deviations, medians, path totals and standard errors are right."""
    if not hasattr(case.fresh(), "smooth"):
        return
    options: dict[str, Any] = {"quantiles": [0.5]}
    if getattr(case.fresh(), "path_quantities", False):
        options["path_quantities"] = {
            "product": lambda x_previous, x, step: (x_previous - MEAN) * (x - MEAN) / SCALE**2
        }
    results = [run(case, case.fresh(), seed=rng, **options) for _ in range(_RUNS)]
    found = {name: np.array([r[name].values.ravel() for r in results]).T for name in results[0]}
    mean, cov, _ = posterior(len(DATA))
    sd = np.sqrt(cov.diagonal())
    comparisons = [
        compare(
            [f"The mean `{name}` at step {t}" for t in range(len(DATA))],
            found[name],
            exact,
            allowance=bias * sd,
        )
        for name, exact, bias in [
            ("estimate", mean, _BIAS),
            ("sd", sd, _SPREAD_BIAS),
            ("quantiles", mean, _SPREAD_BIAS),
        ]
    ]
    if "path_quantities" in options:
        if "total" not in found:
            raise Broken("it has path_quantities = True, and gives no `total`.")
        total = (cov.diagonal(1).sum() + (mean[1:] - MEAN) @ (mean[:-1] - MEAN)) / SCALE**2
        label = ["The mean `total` of the products of neighbouring states"]
        comparisons.append(compare(label, found["total"], total, allowance=_BIAS * total))
    if "mcse" in found and (found["mcse"].any() or not np.allclose(found["estimate"].T, mean)):
        claimed, errors = found["mcse"] ** 2, (found["estimate"] - mean[:, None]) ** 2
        ratio = "The ratio of mcse² to the true squared error"
        comparisons.append(compare_variances(ratio, claimed.sum(0), errors.sum(0), _LOW, _HIGH))
    judge(comparisons, "it departs from the exact answers for a linear-Gaussian model.")


def likelihood_is_unbiased(case: Case, rng: Generator) -> None:
    """If it estimates the likelihood, then the estimates average the exact one."""
    if not hasattr(case.fresh(), "log_likelihood"):
        return
    estimates = [
        log_likelihood(**_call(case), method=case.fresh(), seed=rng, progress=False).log_likelihood
        for _ in range(_LIKELIHOOD_RUNS)
    ]
    ratios = np.exp(np.minimum(np.array(estimates) - posterior(len(DATA)).log_likelihood, 100))
    label = ["The mean ratio of its likelihood to the exact one"]
    judge([compare(label, ratios, 1.0, grain=1.0)], "the exponential of its estimate is biased.")


def ignores_the_number_of_workers(case: Case, rng: Generator) -> None:
    """``n_jobs`` changes no bit of the result."""
    with joblib.parallel_config(backend="threading"):
        one, three = (run(case, case.fresh(), n_jobs=n_jobs) for n_jobs in (1, 3))
    if not one.equals(three):
        raise Broken(
            "n_jobs=1 and n_jobs=3 give different results. Give each piece its own stream with "
            "task.rng(key), and let task.n_workers shape only the batches."
        )


def _call(case: Case) -> dict[str, Any]:
    return {"model": Autoregression(), "data": DATA, "n_particles": case.options["n_particles"]}


SUITE = Suite(
    (
        *COMMON_PROPERTIES,
        ignores_the_number_of_workers,
        matches_the_exact_smoother,
        likelihood_is_unbiased,
    ),
    _call,
    {"n_particles": 400},
)
