"""What every fitter is handed: a likelihood, as a function of points on the whole real line."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._api._panel import sum_likelihoods
from smckit._base._errors import ModelError, OptionError, SmcError, add_context
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._base._warnings import collected
from smckit._compiler import NotCompilable
from smckit._data._results import Likelihood
from smckit._run._parallel import portable
from smckit._run._task import Task


class Scale(Protocol):
    """The map between the parameters' values and points on the whole real line."""

    def values(self, points: Array, /) -> Array: ...

    def points(self, values: Array, /) -> Array: ...


class Evaluation(NamedTuple):
    """An estimate of the log-likelihood at a point. Its exponential is unbiased.

    Attributes
    ----------
    value : float
    mcse : float or None
    reliable : bool
        Whether ``mcse`` can be trusted.
    parts : tuple of Likelihood
        One for each series; none after a refusal.
    refusal : exception or None
        The model's own error, if it is not defined at the point. The value is then minus infinity.
    """

    value: float
    mcse: float | None
    reliable: bool
    parts: tuple[Likelihood, ...] = ()
    refusal: Exception | None = None


class EngineChanged(Exception):
    """Compiled code has turned out to differ from NumPy, so the work so far is void."""


class Problem:
    """A model with unknown parameters, and its data. It can be sent to a worker.

    A *point* is an array of p real numbers, one for each of ``labels``. Any point stands for
    values within the bounds, or within the priors' support.

    Attributes
    ----------
    labels : list of str
    series : list of Series
        One, or those of a panel.
    of_series : list of integer arrays
        Which of a point's numbers each series depends on.
    n_particles : int or None
        What the user asked for. With None, the fitter chooses.
    """

    def __init__(self, setting: Setting, unknowns: Unknowns, scale: Scale) -> None:
        self._setting, self._unknowns, self._scale = setting, unknowns, scale
        self.labels, self.of_series = unknowns.labels, unknowns.of_series
        self.series = [estimator.series for estimator in setting.estimators]
        self.n_particles = setting.n_particles

    @property
    def exact(self) -> bool:
        """Whether the likelihood has no Monte Carlo error, as under ``method="kalman"``."""
        return self._setting.exact

    @property
    def compiled(self) -> bool:
        """Whether likelihoods come from the compiled engine."""
        return self._setting.reason is None

    def rng(self, *key: int) -> np.random.Generator:
        """The random stream named by ``key``."""
        return stream(self._setting.seed, Key.METHOD, *key)

    def values(self, points: Array) -> Array:
        """The parameters' values at a point, (p,), or at n of them, (p, n)."""
        return self._scale.values(np.asarray(points, np.float64))

    def points(self, values: Array) -> Array:
        """The inverse of `values`; not finite for a value that no point stands for."""
        return self._scale.points(np.asarray(values, np.float64))

    def own_point(self) -> Array:
        """The point of the model's own values."""
        return self.points(self._unknowns.own_values())

    def models(self, point: Array) -> list[Any]:
        """The model of each series at a point."""
        values = self.values(point)
        return [self._unknowns.model(k, values) for k in range(len(self.series))]

    def tasks(self, point: Array, n_particles: int, rng: np.random.Generator) -> list[Task]:
        """A `Task` for each series, with its model at a point and a seed from ``rng``."""
        pairs = zip(self._setting.estimators, self.models(point), strict=True)
        return [each.task(model, n_particles, int(rng.integers(2**63))) for each, model in pairs]

    def log_likelihood(
        self, point: Array, n_particles: int, rng: np.random.Generator, *, errors: bool = False
    ) -> Evaluation:
        """A new estimate, which may lack its standard error unless ``errors``."""
        values, parts = self.values(point), []
        seeds = rng.integers(2**63, size=len(self.series)).tolist()
        silence = collected.set([])
        try:
            with np.errstate(all="ignore"):
                for k, estimator in enumerate(self._setting.estimators):
                    model = self._unknowns.model(k, values)
                    parts.append(estimator.likelihood(model, n_particles, seeds[k], errors))
        except Exception as error:
            if self._setting.labels:
                add_context(error, f"In the series {self._setting.labels[len(parts)]!r}")
            if self.labels:
                add_context(error, f"With {self.spell(point)}")
            if not _is_refusal(error):
                raise
            return Evaluation(-math.inf, math.nan, False, (), portable(error))
        finally:
            collected.reset(silence)
        total = parts[0] if len(parts) == 1 else sum_likelihoods(parts)
        return Evaluation(total.value, total.mcse, total.reliable, tuple(parts))

    def compare_engines(self, point: Array) -> None:
        """Check compiled code against NumPy once more, as a fitter should where it has settled.

        If they differ, this raises an exception. Let it pass: the call starts again under NumPy.
        """
        if not self.compiled:
            return
        with quietly():
            for estimator, model in zip(self._setting.estimators, self.models(point), strict=True):
                estimator.try_engine(model, first=False)
        if not self.compiled:
            raise EngineChanged

    def spell(self, point: Array) -> str:
        """A point's values, for a message."""
        pairs = zip(self.labels, self.values(point).tolist(), strict=True)
        return ", ".join(f"{label}={value:.6g}" for label, value in pairs)


def _is_refusal(error: Exception) -> bool:
    """Whether a parameter out of range can explain the error."""
    if isinstance(error, SmcError):
        return isinstance(error, ModelError) and not isinstance(error, NotCompilable | OptionError)
    return isinstance(error, ValueError | ArithmeticError)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For trial runs, whose warnings and refusals say nothing of the result."""
    silence = collected.set([])
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        if not _is_refusal(error):
            raise
    finally:
        collected.reset(silence)
