"""Checks for plugin authors: of structure, and of statistics against exact answers.

Each ``check_`` function takes an object or a spec, and raises an `AssertionError` that names every
broken property. `parametrize_with_checks` makes each property a pytest test of its own.

The checks are seeded, so a verdict repeats. A statistical check fails only if three independent
trials in a row each reject at level 0.001, so a correct plugin fails one about once in 10⁹ seeds.
"""

from collections.abc import Iterable
from typing import Any

from smckit._plugins._registry import available, describe
from smckit.testing import (
    _fitters,
    _interactions,
    _models,
    _proposals,
    _resamplers,
    _smoothers,
    _variances,
)
from smckit.testing._runner import Case, Check, run_all

__all__ = [
    "check_fitter",
    "check_interaction",
    "check_model",
    "check_proposal",
    "check_resampler",
    "check_smoother",
    "check_variance_estimator",
    "parametrize_with_checks",
]

_SUITES = {
    "model": _models.SUITE,
    "proposal": _proposals.SUITE,
    "interaction": _interactions.SUITE,
    "resampler": _resamplers.SUITE,
    "variance": _variances.SUITE,
    "smoother": _smoothers.SUITE,
    "fitter": _fitters.SUITE,
}


def check_model(model: Any, *, data: Any = None, inputs: Any = None, seed: int = 0) -> None:
    """Check that a model filters, and that each of its samplers agrees with its density.

    Parameters
    ----------
    data : optional
        A series, whose first rows are used. By default it is simulated, which needs an
        observation law that can be sampled.
    inputs : optional
        The covariates, if the model reads any. Interpolated ones serve too.

    Notes
    -----
    Under a `Clock`, it is the law of one sub-step that is compared with its density. A simulator
    has none, and is checked for draws that depend on other particles.
    """
    run_all(_checks("model", model, seed, data=data, inputs=inputs))


def check_proposal(
    proposal: Any, model: Any, *, data: Any = None, inputs: Any = None, seed: int = 0
) -> None:
    """Check that a proposal covers the model's support and weights its draws rightly.

    ``data`` and ``inputs`` are as for `check_model`.
    """
    run_all(_checks("proposal", proposal, seed, model=model, data=data, inputs=inputs))


def check_interaction(interaction: Any, *, seed: int = 0) -> None:
    """Check that an interaction gives a doubly stochastic α, whatever the weights."""
    run_all(_checks("interaction", interaction, seed))


def check_resampler(resampler: Any, *, seed: int = 0) -> None:
    """Check that a resampler gives particle i ``n * weights[i]`` children on average."""
    run_all(_checks("resampler", resampler, seed))


def check_variance_estimator(
    estimator: Any,
    *,
    interaction: Any = "always",
    resampler: Any = "multinomial",
    conservative: bool = False,
    seed: int = 0,
) -> None:
    """Check an estimator's variances against a filter's true squared errors.

    Parameters
    ----------
    interaction, resampler : object or spec
        Those of the filter, for an estimator that needs particular ones.
    conservative : bool
        The estimator is known to overstate the variance, and may do so up to ten times.
    """
    options = {"interaction": interaction, "resampler": resampler, "conservative": conservative}
    run_all(_checks("variance", estimator, seed, **options))


def check_smoother(smoother: Any, *, n_particles: int = 400, seed: int = 0) -> None:
    """Check a smoother against the exact answers for 24 steps of a linear-Gaussian model.

    A method that has only ``log_likelihood`` is checked for that.
    """
    run_all(_checks("smoother", smoother, seed, n_particles=n_particles))


def check_fitter(fitter: Any, *, n_particles: int = 200, draws: int = 1000, seed: int = 0) -> None:
    """Check a fitter against the exact posterior, or maximum, of an autoregression's memory."""
    run_all(_checks("fitter", fitter, seed, n_particles=n_particles, draws=draws))


def parametrize_with_checks(kind: str, plugins: Iterable[Any], **options: Any) -> Any:
    """A pytest decorator that gives a test one argument, ``check``, for each plugin and property.

    ``options`` are those of the kind's ``check_`` function, so a proposal needs ``model=``::

        @parametrize_with_checks("resampler", ["systematic", MyScheme()])
        def test_resamplers(check):
            check()
    """
    import pytest

    available(kind)  # refuses an unknown kind
    if isinstance(plugins, str) or not isinstance(plugins, Iterable):
        plugins = [plugins]
    seed = options.pop("seed", 0)
    listed = [
        pytest.param(check, id=f"{describe(kind, plugin):.60}-{check.name}")
        for plugin in plugins
        for check in _checks(kind, plugin, seed, **options)
    ]
    return pytest.mark.parametrize("check", listed)


def _checks(kind: str, plugin: Any, seed: int, **options: Any) -> list[Check]:
    case = Case(kind, plugin, _SUITES[kind], seed, options)
    return [Check(case, function) for function in case.suite.properties]
