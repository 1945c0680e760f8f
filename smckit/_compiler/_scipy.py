"""The univariate laws of ``scipy.stats``, whose own formulas run on stand-ins.

Those are the methods that scipy documents for subclasses, such as ``_logpdf`` and ``_rvs``. What
scipy does around them, with masks, is restated here with selections.
"""

import functools
import inspect
import types
from typing import Any

import numpy as np
from scipy import special

from smckit._base._stand_in import as_counts
from smckit._compiler._arithmetic import insist, where
from smckit._compiler._arrays import has_particles, holds_stand_ins, traced
from smckit._compiler._cells import FLOAT
from smckit._compiler._functions import BY_NAME, full
from smckit._compiler._generator import Draws, foreign_draw
from smckit._compiler._recording import MIXES, Untraceable, recording, refuse
from smckit._compiler._steps import by_step

# What each method gives below the support and above it.
_BEYOND = {
    **dict.fromkeys(["pdf", "pmf"], (0.0, 0.0)),
    **dict.fromkeys(["logpdf", "logpmf"], (-np.inf, -np.inf)),
    **{"cdf": (0.0, 1.0), "logcdf": (-np.inf, 0.0), "sf": (1.0, 0.0), "logsf": (0.0, -np.inf)},
}
_QUANTILES = ("ppf", "isf")


def adapted_law(law: Any) -> Any:
    """A family or a frozen law of scipy's, as a traced method sees it."""
    if callable(law):
        return Family(law) if hasattr(law, "numargs") else Multivariate(law)
    return Frozen(law.dist, law.args, law.kwds) if hasattr(law, "dist") else law


class Family:
    """Such as ``stats.norm``."""

    def __init__(self, dist: Any) -> None:
        self._dist = dist

    def __call__(self, *args: Any, **kwds: Any) -> "Frozen":
        return Frozen(self._dist, args, kwds)

    def rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Any:
        return self(*args, **kwds).rvs(size, random_state)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._dist, name)
        if name in _BEYOND or name in _QUANTILES:
            return lambda x, *args, **kwds: getattr(self(*args, **kwds), name)(x)
        if name.startswith("_"):
            return getattr(_Formulas(self._dist), name)
        return functools.partial(by_step, value) if callable(value) else value


class Frozen:
    """A family with its parameters. Unlike scipy's own, it costs nothing to make."""

    def __init__(self, dist: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> None:
        self._dist, self.dist, self.args, self.kwds = dist, Family(dist), args, kwds

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        if type(random_state) is np.random.Generator:
            return self._dist.rvs(*self.args, **self.kwds, size=size, random_state=random_state)
        if not isinstance(random_state, Draws):
            foreign_draw("NumPy's global generator" if random_state is None else None)
        return self._formula("rvs", self._draw, size, random_state)

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._dist, name)

        def run(*first: Any) -> Any:
            given = [*first, *self.args, *self.kwds.values()]
            if has_particles(given) and (name in _BEYOND or name in _QUANTILES):
                return self._formula(name, self._evaluate, name, *first)
            if holds_stand_ins(given) and self._dist.name == "norm" and name in _BEYOND:
                return self._evaluate(name, *first)[()]  # far quicker than a call for each step
            return by_step(method, *first, *self.args, **self.kwds)

        return run if callable(method) else method

    def _formula(self, name: str, run: Any, *args: Any) -> Any:
        usual = getattr(type(self._dist), name).__module__.endswith("._distn_infrastructure")
        if not usual and (self._dist.name, name) != ("vonmises", "rvs"):
            refuse(f"scipy's {self._dist.name} has its own {name}, which has no compiled form")
        try:
            return run(*args)
        except Untraceable as error:
            if "all the particles" in str(error):
                raise
            recording().refusal = None
            refuse(f"this use of scipy's {self._dist.name} has no compiled form")

    def _parameters(self) -> tuple[Any, list[Any], Any, Any, Any]:
        """The formulas, the shapes, loc and scale, and where the shapes are valid."""
        own: Any = _Formulas(self._dist)
        shapes, loc, scale = getattr(self._dist, "_parse_args")(*self.args, **self.kwds)  # noqa: B009
        shapes = [traced(shape).astype(FLOAT) for shape in shapes]
        valid = own.call("argcheck", *shapes) if shapes else True
        return own, shapes, traced(loc), traced(scale), valid

    def _draw(self, size: Any, rng: Draws) -> Any:
        own, shapes, loc, scale, valid = self._parameters()
        insist(valid & (scale >= 0))
        size = np.broadcast_arrays(loc, scale, *shapes)[0].shape if size is None else size
        shapes = [full(size, shape) for shape in shapes]
        draws = own.call("rvs", *shapes, size=size, random_state=rng) * scale + loc
        if self._dist.name == "vonmises":
            return np.remainder(draws + np.pi, 2 * np.pi) - np.pi
        return as_counts(np.trunc(draws)) if hasattr(self._dist, "pmf") else draws

    def _evaluate(self, name: str, x: Any) -> Any:
        own, shapes, loc, scale, valid = self._parameters()
        x, valid = traced(x).astype(FLOAT), valid & (scale > 0)
        low, high = own.call("get_support", *shapes)
        discrete = hasattr(self._dist, "pmf")
        if name in _QUANTILES:
            first, last = (low - discrete, high)[:: 1 if name == "ppf" else -1]
            value = where(x == 0, first, where(x == 1, last, own.call(name, x, *shapes)))
            return where(valid & (x >= 0) & (x <= 1), value * scale + loc, np.nan)
        z, (below, above) = (x - loc) / scale, _BEYOND[name]
        value = own.call(name, z, *shapes)
        if name.endswith("pmf"):
            value = where((z >= low) & (z <= high) & (z == np.floor(z)), value, below)
        elif name.endswith("pdf"):
            value = value / scale if name == "pdf" else value - np.log(scale)
            value = where(own.call("support_mask", z, *shapes), value, below)
        else:
            value = where(z >= high, above, where(z < low if discrete else z <= low, below, value))
        return where(valid & (z == z), value, np.nan)


class Multivariate:
    """Such as ``stats.multivariate_normal``, which stand-ins cannot enter. It must not draw."""

    def __init__(self, dist: Any) -> None:
        self._dist = dist

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._dist(*args, **options)

    def rvs(self, *_: Any, random_state: Any = None, **__: Any) -> Any:
        if isinstance(random_state, Draws):
            refuse("scipy's multivariate laws have no compiled form")
        foreign_draw("NumPy's global generator" if random_state is None else None)

    def __getattr__(self, name: str) -> Any:
        return functools.partial(by_step, getattr(self._dist, name))


class _Formulas:
    """Takes the place of ``self`` in scipy's methods, so that those they call are opened too."""

    def __init__(self, dist: Any) -> None:
        self._dist = dist

    def call(self, name: str, *args: Any, **options: Any) -> Any:
        """One of the methods for subclasses, on the standard form of the law."""
        return getattr(self, f"_{name}")(*args, **options)

    def __getattr__(self, name: str) -> Any:
        ours = type(self._dist).__module__.startswith("scipy.")
        if ours and (self._dist.name, name) in _RESTATED:
            return _RESTATED[self._dist.name, name]
        value = getattr(self._dist, name)
        if inspect.ismethod(value):
            return types.MethodType(recording().shadow.open_up(value.__func__), self)
        return (lambda *_: refuse(MIXES)) if isinstance(value, np.vectorize) else value


def _log_mass(a: Any, b: Any) -> Any:
    """The log of a standard normal's mass from a to b, by the nearer tail."""
    low, high = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    top = special.log_ndtr(high)
    return top + np.log(-np.expm1(special.log_ndtr(low) - top))


def _truncated_quantile(q: Any, a: Any, b: Any) -> Any:
    left = special.ndtri_exp(np.logaddexp(special.log_ndtr(a), np.log(q) + _log_mass(a, b)))
    right = special.ndtri_exp(np.logaddexp(special.log_ndtr(-b), np.log1p(-q) + _log_mass(a, b)))
    return np.where(a < 0, left, -right)


# Where scipy's own formula needs complex numbers or a ufunc that it keeps private.
_RESTATED: dict[tuple[str, str], Any] = {
    ("truncnorm", "_logpdf"): lambda x, a, b: -(x * x + np.log(2 * np.pi)) / 2 - _log_mass(a, b),
    ("truncnorm", "_ppf"): _truncated_quantile,
    ("cauchy", "_ppf"): lambda q: np.tan(np.pi * (q - 0.5)),
    ("beta", "_cdf"): lambda x, a, b: special.betainc(a, b, x),
    ("binom", "_cdf"): lambda x, n, p: special.betainc(n - np.floor(x), np.floor(x) + 1, 1 - p),
    ("nbinom", "_cdf"): lambda x, n, p: special.betainc(n, np.floor(x) + 1, p),
    ("bernoulli", "_rvs"): lambda p, size, random_state: random_state.binomial(1, p, size),
    ("bernoulli", "_logpmf"): lambda x, p: np.log(np.where(x == 1, p, 1 - p)),
}


def _apply_where(condition: Any, args: Any, f: Any, f2: Any = None, fill_value: Any = None) -> Any:
    args = args if isinstance(args, tuple | list) else (args,)
    return where(condition, f(*args), fill_value if f2 is None else f2(*args))


BY_NAME["apply_where"] = _apply_where
BY_NAME["_lazywhere"] = lambda cond, arrays, f, fillvalue=None, f2=None: _apply_where(
    cond, arrays, f, f2, fillvalue
)
