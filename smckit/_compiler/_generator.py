"""A stand-in for NumPy's ``Generator``, whose methods are arithmetic on a few kinds of draw."""

import functools
from typing import Any, NoReturn

import numpy as np

from smckit._base._stand_in import StandIn, as_counts
from smckit._compiler._arithmetic import entrywise, insist
from smckit._compiler._arrays import Traced, boxed, traced
from smckit._compiler._cells import FLOAT, Node
from smckit._compiler._count import Count
from smckit._compiler._functions import broadcast_arrays, full
from smckit._compiler._recording import recording, refuse
from smckit.distributions import MultivariateNormal


def own_draws(source: str | None) -> str:
    """The reason to refuse a method that draws from ``source``, or else from its own generator."""
    return (
        f"it draws its own random numbers, from {source or 'a generator of its own'}, which the "
        "seed does not control. Return a distribution, or use @smckit.simulator and its rng"
    )


def foreign_draw(source: str | None) -> NoReturn:
    """Refuse such a method."""
    refuse(own_draws(source), impure=True)


class Draws(StandIn):
    """The methods. A subclass gives `variate`, and the probe's gives it real arrays."""

    def variate(self, name: str, size: Any, *parameters: Any) -> Any:
        """Floats of this shape, or else the parameters'; NaN where a parameter is invalid."""
        raise NotImplementedError

    def insist(self, valid: Any) -> None:
        """Note where NumPy's method would not raise an error."""

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(np.random.Generator, name):
            refuse(f"rng.{name} has no compiled form")
        raise AttributeError(f"'Generator' object has no attribute {name!r}")

    def _unit(self, name: str, size: Any, *parameters: Any) -> Any:
        """A draw that takes no parameters, in the shape of these."""
        if size is None and parameters:
            size = np.shape(functools.reduce(np.add, parameters))
        return self.variate(name, size)

    def _spread(self, scale: Any) -> Any:
        self.insist(np.logical_not(np.less(scale, 0)))
        return _numbers(scale)

    def _counts(self, name: str, size: Any, *parameters: Any) -> Any:
        draws = self.variate(name, size, *parameters)
        self.insist(draws == draws)
        return as_counts(draws)

    def random(self, size: Any = None) -> Any:
        return self.variate("uniform", size)

    def standard_normal(self, size: Any = None) -> Any:
        return self.variate("normal", size)

    def standard_exponential(self, size: Any = None) -> Any:
        return self.variate("exponential", size)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:
        self._spread(shape)
        return self.variate("gamma", size, shape)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._counts("poisson", size, lam)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return self._counts("binomial", size, n, p)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        width = self._spread(np.subtract(high, low))
        return _numbers(low) + width * self._unit("uniform", size, width)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _numbers(loc) + self._spread(scale) * self._unit("normal", size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._spread(scale) * self._unit("exponential", size, scale)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        size = np.shape(np.add(shape, scale)) if size is None else size
        return self._spread(scale) * self.standard_gamma(shape, size)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        self.insist(np.greater(df, 0))
        return 2 * self.standard_gamma(_numbers(df) / 2, size)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return self._unit("normal", size, df) * np.sqrt(df / self.chisquare(df, size))

    def standard_cauchy(self, size: Any = None) -> Any:
        return self.standard_normal(size) / self.standard_normal(size)

    def f(self, dfnum: Any, dfden: Any, size: Any = None) -> Any:
        size = np.shape(np.add(dfnum, dfden)) if size is None else size
        return self.chisquare(dfnum, size) * dfden / (self.chisquare(dfden, size) * dfnum)

    def noncentral_chisquare(self, df: Any, nonc: Any, size: Any = None) -> Any:
        size = np.shape(np.add(df, nonc)) if size is None else size
        self.insist(np.greater(df, 0))
        return self.chisquare(df + 2 * self.poisson(_numbers(nonc) / 2, size), size)

    def _log_gamma(self, shape: Any, size: Any) -> Any:
        """The log of a gamma draw, which itself can underflow when the shape is small."""
        self.insist(np.greater(shape, 0))
        boosted = self.variate("gamma", size, np.add(shape, 1))
        return np.log(boosted) - self.standard_exponential(size) / shape

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        size = np.shape(np.add(a, b)) if size is None else size
        first = self._log_gamma(a, size)
        return 1 / (1 + np.exp(self._log_gamma(b, size) - first))

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        logs = np.stack([self._log_gamma(a, size) for a in alpha], axis=-1)
        shares = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return shares / shares.sum(axis=-1, keepdims=True)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        self.insist(np.greater(n, 0) & np.greater(p, 0))
        return self.poisson(self.gamma(n, np.subtract(1, p) / p, size))

    def geometric(self, p: Any, size: Any = None) -> Any:
        self.insist(np.greater(p, 0) & np.less_equal(p, 1))
        waited = self._unit("exponential", size, p) / -np.log1p(-_numbers(p))
        return as_counts(np.floor(waited) + 1)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        shares = list(np.moveaxis(_numbers(pvals), -1, 0))
        size = np.shape(np.add(n, shares[0])) if size is None else size
        counts, left = [], 1.0
        for share in shares[:-1]:
            self.insist((share >= 0) & (share <= left + 1e-12))
            chance = np.where(share < left, share / np.where(left > 0, left, 1.0), 1.0)
            counts.append(self.binomial(n, chance, size))
            n, left = n - counts[-1], left - share
        return np.stack([*counts, n + 0 * counts[0]], axis=-1)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        up, down = (self._unit("exponential", size, loc, scale) for _ in range(2))
        return _numbers(loc) + self._spread(scale) * (up - down)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        u = self._unit("uniform", size, loc, scale)
        return _numbers(loc) + self._spread(scale) * np.log(u / (1 - u))

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        waited = self._unit("exponential", size, loc, scale)
        return _numbers(loc) - self._spread(scale) * np.log(waited)

    def weibull(self, a: Any, size: Any = None) -> Any:
        self.insist(np.greater(a, 0))
        return self._unit("exponential", size, a) ** np.divide(1, a)

    def pareto(self, a: Any, size: Any = None) -> Any:
        self.insist(np.greater(a, 0))
        return np.expm1(self._unit("exponential", size, a) / a)

    def rayleigh(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._spread(scale) * np.sqrt(2 * self._unit("exponential", size, scale))

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        u, width = self._unit("uniform", size, left, mode, right), np.subtract(right, left)
        self.insist(np.less_equal(left, mode) & np.less_equal(mode, right) & (width > 0))
        rising = left + np.sqrt(u * width * (mode - left))
        falling = right - np.sqrt((1 - u) * width * (right - mode))
        return np.where(u * width <= mode - left, rising, falling)

    def wald(self, mean: Any, scale: Any, size: Any = None) -> Any:
        """By the method of Michael, Schucany and Haas (1976)."""
        self.insist(np.greater(mean, 0) & np.greater(scale, 0))
        spread = mean * np.square(self._unit("normal", size, mean, scale)) / (2 * scale)
        ratio = 1 + spread + np.sqrt(spread * (spread + 2))
        u = self._unit("uniform", size, mean, scale)
        return np.where(u * (1 + ratio) <= ratio, mean / ratio, mean * ratio)

    def vonmises(self, mu: Any, kappa: Any, size: Any = None) -> Any:
        size = np.shape(np.add(mu, kappa)) if size is None else size
        angle = self.variate("vonmises", size, self._spread(kappa)) + mu
        return np.remainder(angle + np.pi, 2 * np.pi) - np.pi

    def integers(
        self, low: Any, high: Any = None, size: Any = None, *, endpoint: bool = False
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        low, high = np.trunc(_numbers(low)), np.trunc(_numbers(high)) + endpoint
        self.insist((low < high) & (high - low < 2**32))
        return as_counts(low + np.floor((high - low) * self._unit("uniform", size, low, high)))

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        if not replace or np.ndim(a) > 1:
            refuse("this use of rng.choice has no compiled form")
        count = len(a) if np.ndim(a) else a
        if p is None:
            chosen = self.integers(count, size=size)
        else:
            reached, u = np.cumsum(p := _numbers(p)), self.random(size)
            self.insist(np.all(p >= 0) & (abs(reached[-1] - 1) < 1e-8) & (len(p) == count))
            chosen = np.searchsorted(reached / reached[-1], u, "right")
        if not np.ndim(a):
            return chosen
        return traced(a)[chosen] if isinstance(chosen, Traced) else np.take(a, chosen)

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, **_: Any) -> Any:
        (n,) = size if isinstance(size, tuple | list) else (size,)
        return MultivariateNormal(mean, cov).sample(self, n).T  # type: ignore[arg-type]


def _numbers(value: Any) -> Any:
    """A list as an array, so that operators broadcast."""
    return np.add(value, 0.0) if isinstance(value, list | tuple) else value


class Generator(Draws):
    """The stand-in. The draws of one that is not ``noted`` are no part of the program."""

    def __init__(self, noted: bool = True) -> None:
        self._noted, self._token = noted, recording().token

    def variate(self, name: str, size: Any, *parameters: Any) -> Traced:
        draws = recording().draws if self._noted else []
        count = size[0] if type(size) is tuple and len(size) == 1 else size
        if not parameters and type(count) is Count and count.factor == 1:
            draws.append((node := Node(f"draw_{name}"), count.lanes))  # the usual case, quickly
            return Traced(boxed(node), FLOAT, -1, count.lanes)
        given = [traced(parameter).astype(FLOAT, copy=False) for parameter in parameters]
        blank = broadcast_arrays(0, *given)[0] if size is None else full(size, 0)
        if blank.axis is None:
            refuse("it makes one draw for all the particles; pass size=n for one each")

        def draw(_: Any, *cells: Any) -> Node:
            draws.append((node := Node(f"draw_{name}", *cells), blank.lanes))
            return node

        drawn = entrywise(draw, FLOAT, blank.copy(), *given)
        if drawn.cells.shape != blank.cells.shape:
            raise ValueError("shape mismatch: the parameters do not broadcast to the size")
        return drawn

    def insist(self, valid: Any) -> None:
        insist(valid)
