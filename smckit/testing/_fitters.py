"""The properties of a fitter. Those of a method that it lacks pass."""

import contextlib
import copy
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
import xarray as xr
from numpy.random import Generator

from smckit._api._fit import fit
from smckit._api._fit._diagnostics import effective_draws
from smckit._api._maximize import maximize
from smckit.distributions import Beta
from smckit.testing._reference import DATA, Autoregression, posterior
from smckit.testing._runner import Broken, Case, Suite, Unlikely
from smckit.testing._statistics import Comparison, judge

_STEPS = 12
_BOUNDS = (-0.9, 0.95)
_PRIOR = (2.0, 3.0)  # of a beta law, which is lopsided so that a forgotten Jacobian shows
_NEAR = 0.25  # how far below the top a fitter may end, before the polish
_SHORT = {"draws": 20, "warmup": 20}


def _run(case: Case, plugin: Any, method: str, **changes: Any) -> xr.Dataset:
    options: dict[str, Any] = {"fitter": plugin, "seed": case.seed, "progress": False}
    if method == "sample":
        options |= {"priors": {"memory": Beta(*_PRIOR)}, **_SHORT}
    else:
        options |= {"bounds": {"memory": _BOUNDS}, "starts": 2}
    return (fit if method == "sample" else maximize)(**options | _call(case) | changes)


def _methods(case: Case) -> Iterator[str]:
    return (name for name in ("sample", "maximize") if hasattr(case.fresh(), name))


def repeats_with_a_seed(case: Case, rng: Generator) -> None:
    """A seed fixes the result, for a pickled copy and for any ``n_jobs`` too."""
    for method in _methods(case):
        first = _run(case, case.fresh(), method)
        if not _run(case, cloudpickle.loads(cloudpickle.dumps(case.fresh())), method).equals(first):
            raise Broken("two runs with one seed differ. Draw only from the streams it is given.")
        with joblib.parallel_config(backend="threading"):
            if not _run(case, case.fresh(), method, n_jobs=2).equals(first):
                raise Broken("n_jobs changes the result. Give each piece a stream of its own.")


def resumes_to_the_same_bits(case: Case, rng: Generator) -> None:
    """Interrupted and resumed from a file, it ends as an unbroken run does."""
    for method in _methods(case):
        whole = _run(case, case.fresh(), method)
        with tempfile.TemporaryDirectory() as folder:
            path, stopped = Path(folder, "run.smckit"), _Interrupted(case.fresh())
            with contextlib.suppress(_Pressed):
                _run(case, stopped, method, resume=path)
            result = _run(case, stopped, method, resume=path)
        if not result.equals(whole):
            raise Broken(
                "a resumed run ends elsewhere. Its saved state must hold all that changes."
            )


def matches_the_exact_posterior(case: Case, rng: Generator) -> None:
    """The mean and the variance of its draws are those that quadrature gives."""
    if not hasattr(case.fresh(), "sample"):
        return
    grid = (np.arange(200) + 0.5) / 200
    masses = np.exp(_exact(grid)) * grid ** (_PRIOR[0] - 1) * (1 - grid) ** (_PRIOR[1] - 1)
    mean = np.average(grid, weights=masses)
    counts = {"draws": case.options["draws"], "warmup": 200}
    draws = _run(case, case.fresh(), "sample", seed=rng, **counts)["memory"].values
    series = np.array([draws, (draws - mean) ** 2])
    sizes = np.array([effective_draws(each) for each in series])
    if not sizes.min() > 30:
        raise Unlikely(
            f"its {draws.size:,} draws are worth only {sizes.min():.0f} independent ones."
        )
    exact = np.array([mean, np.average((grid - mean) ** 2, weights=masses)])
    errors = series.std(axis=(1, 2)) / np.sqrt(sizes)
    labels = ["The posterior mean", "The posterior variance"]
    found = Comparison(labels, series.mean(axis=(1, 2)), exact, errors, int(sizes.min()))
    judge([found], "it departs from the exact posterior of an autoregression's coefficient.")


def comes_near_the_maximum(case: Case, rng: Generator) -> None:
    """It climbs most of the way by itself, and does not leave that to the polish."""
    if not hasattr(case.fresh(), "maximize"):
        return
    watched = _Watched(case.fresh())
    _run(case, watched, "maximize", seed=rng, starts=4, data=DATA)
    ends, top = np.array(watched.ends), _exact(np.linspace(*_BOUNDS, 100), len(DATA)).max()
    if (fall := np.mean(top - _exact(ends, len(DATA)))) > _NEAR:
        raise Unlikely(f"its starts end {fall:.2f} below the greatest log-likelihood, on average.")


def _exact(values: Any, n_steps: int = _STEPS) -> Any:
    return np.array([posterior(n_steps, float(value)).log_likelihood for value in values])


class _Watched:
    """Stands in for a fitter, and notes where its climbs end."""

    def __init__(self, target: Any) -> None:
        self._target, self.ends = target, list[float]()

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Watched":
        return self

    def maximize(self, search: Any, climb: Any) -> None:
        copy.deepcopy(self._target).maximize(search, climb)
        if climb.progress >= 1:
            self.ends.append(search.values(climb.point).item())


class _Pressed(KeyboardInterrupt):
    """The Ctrl-C of `_Interrupted`."""


class _Interrupted:
    """Stands in for a fitter, and presses Ctrl-C once, a little way in."""

    def __init__(self, target: Any) -> None:
        self._target, left = target, [2]

        def count() -> None:  # a closure, so that a progress file sees no change in the fitter
            left[0] -= 1
            if left[0] == -1:
                raise _Pressed

        self._count = count

    def sample(self, posterior: Any) -> Any:
        listener = posterior.listener

        def listen(progress: float, state: Any) -> None:
            listener(progress, state)
            self._count()

        posterior.listener = listen
        return copy.deepcopy(self._target).sample(posterior)

    def maximize(self, search: Any, climb: Any) -> None:
        self._count()
        self._target.maximize(search, climb)


def _call(case: Case) -> dict[str, Any]:
    n_particles = case.options["n_particles"]
    return {"model": Autoregression(), "data": DATA[:_STEPS], "n_particles": n_particles}


SUITE = Suite(
    (
        repeats_with_a_seed,
        resumes_to_the_same_bits,
        matches_the_exact_posterior,
        comes_near_the_maximum,
    ),
    _call,
    {"n_particles": 200, "draws": 1000},
)
