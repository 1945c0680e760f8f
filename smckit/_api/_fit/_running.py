"""What `fit`, `maximize` and `profile` do around a fitter: the engine, and the call's identity."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from smckit._api._fit._problem import EngineChanged, Problem, quietly
from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._api._resume._identity import behaviour, digest
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._base._warnings import warn
from smckit._compiler import Templates
from smckit._evaluate._own_draws import watch_own_draws

Result = TypeVar("Result")

_SMALL = 64  # particles, in a run that only tries the model


def prepare(
    problem: Problem, setting: Setting, unknowns: Unknowns, points: Iterable[Array]
) -> None:
    """Settle the engine at the first of some points at which the model runs, or raise its error."""
    errors, rng = [], stream(0, Key.PROBE)
    for estimator in setting.estimators:
        estimator.templates = Templates({place.name for place in unknowns.places})
    with watch_own_draws(setting.models[0]):
        for point in points:
            try:
                error = problem.log_likelihood(point, _SMALL, rng).refusal
            except Exception as caught:
                error = caught
            if error is None:
                break
            errors.append(error)
        else:
            raise errors[0]
    with quietly():
        for estimator, model in zip(setting.estimators, problem.models(point), strict=True):
            estimator.try_engine(model, first=True)
    setting.use_numpy(setting.reason)
    if setting.smoother is not None:
        with quietly():
            runs = (problem.log_likelihood(point + k, _SMALL, rng, errors=True) for k in (0, 0.01))
            setting.exact = all(run.mcse == 0 for run in runs)
    with contextlib.suppress(ValueError, ArithmeticError):
        if doubt := unknowns.doubt(problem.values(point + np.linspace(0.01, 0.02, point.size))):
            warn(doubt)


def restarting(setting: Setting, run: Callable[[], Result], forget: Callable[[], None]) -> Result:
    """``run``, and if that finds the compiled code wrong, ``forget`` and run again with NumPy."""
    try:
        return run()
    except EngineChanged:
        setting.use_numpy(setting.reason)
        forget()
        return run()


def identity(
    problem: Problem, setting: Setting, points: Array, options: Mapping[str, Any], code: Any
) -> dict[str, Any]:
    """What `Journal` tells this call by. The model's behaviour is taken at some ``points``."""
    runs: list[Any] = []
    for point in points:
        try:
            runs += zip(problem.models(point), problem.series, strict=True)
        except (ValueError, ArithmeticError):
            continue
    data = [(each.values, each.times, each.dt, each.inputs) for each in problem.series]
    stated = {k: v for k, v in setting.attrs.items() if k not in ("version", "format_version")}
    return {
        **{key: str(value) for key, value in stated.items()},
        "n_particles": str(setting.n_particles),
        "the data": digest([setting.labels, data]),
        "the parameters": ", ".join(problem.labels),
        **options,
        "behaviour": behaviour(runs, code),
    }
