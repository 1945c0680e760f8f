"""What people write in NumPy compiles, and gives NumPy's numbers."""
# ruff: noqa: F401, E501

import copy
import dataclasses
import functools
import math
from collections import namedtuple
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy import zeros
from scipy import special, stats

from smckit.distributions import Dirac, Normal
from tests.compiler.compare import assert_same
from tests.sketches import Sketch

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3, 40)) * 2
K = RNG.integers(-3, 4, size=(3, 40))
Y = pd.Series(RNG.normal(size=14), np.cumsum([1.0, 0.5, 2, 1, 1, 0.25, 3] * 2))
INPUTS = {"u": np.arange(14) % 4 == 3, "k": np.arange(14) % 3, "w": RNG.normal(size=14)}
W, A = np.array([0.5, -1.0, 2.0]), np.array([[2.0, 1, 0], [0, 1, -1], [1, 0, 3]])
GRID = np.linspace(-3, 3, 50)
TABLE = RNG.normal(size=(7, 7))
Pair = namedtuple("Pair", "rates scale")
PAIR, SPACE, BY_NAME = Pair(GRID, 2.0), SimpleNamespace(rates=GRID), {"rates": [GRID]}


@functools.lru_cache
def decay(dt, tau):
    return math.exp(-dt / tau)


@numba.njit
def jitted(x):
    return np.sqrt(x * x + 1)


def clamp(a):
    a *= a > 0


@dataclasses.dataclass(frozen=True)
class Hill:
    power: float = 2.0

    @functools.cached_property
    def table(self):
        return np.arange(7.0) ** self.power

    def __call__(self, x):
        out = np.zeros(len(x))
        out[x > 0] = x[x > 0] ** self.power
        return out


class Shifted(Hill):
    def __call__(self, x):
        return super().__call__(np.asarray(x, float)) + 1


HILL = Shifted()


def compiles(source, x):
    """``source`` is an expression for the first row, or statements that leave a state in ``new``."""
    if "new" not in source:
        source = f"new = np.vstack([{source}, x[1:]])"
    body = source.replace("; ", "\n").replace("\n", "\n    ")
    names = dict(globals())
    exec(f"def move(x, step):\n    a, b, c = x\n    {body}\n    return Dirac(new)", names)
    model = Sketch(transition=names["move"], observation=lambda x, step: Normal(x[0], 1.0))
    assert_same(model, x, Y, INPUTS)


def lines(text):
    return [line.strip().replace("\\n", "\n") for line in text.strip().splitlines()]


WRITES = r"""
    new = x.copy(); p, q, _ = new; p += 3 * step.inputs["u"]; q *= p
    new = x - 1; clamp(new)
    new = x - 1; clamp(new[1]); view = new[::-1]; view[0] -= view[1]
    new = x * 1.0; alias = new; alias += 1; new[1:] += new[:-1]
    new = x.copy(); new.T[:, 0] = b; new.reshape(3, 1, -1)[2] = 5
    new = x.copy(); row = np.asarray(new[0]); row[...] = 2; other = np.array(new[1]); other[:] = 9
    new = x.copy(); new[[0, 1]] = new[[1, 0]]; picked = new[[2]]; picked += 1
    new = np.zeros(x.shape); new[0] = b; new[2] = step.dt
    new = np.empty((3, len(a))); new[:] = a; new[1] += 1
    new = zeros((len(x), a.size)); new[1:] = x[:2]
    new = np.full(x.shape, 2); new[0] = a * 3
    new = np.ones_like(x); new[:, a > 0] = x[:, a > 0] * 2
    new = x.copy(); new[new < 0] = 0
    new = x.copy(); new[new < 0] *= -2
    new = x.copy(); m = x > 1; new[m] = np.log(x[m]) + step.dt
    new = x.copy(); p = new[0]; p[p < 0] = -p[p < 0]; p[b > 0] += c[b > 0]
    new = x.copy(); i = np.flatnonzero(a > b); new[1, i] = c[i]; new[2][np.where(a > 1)] = 4
    new = x.copy(); i = np.where(a > 0)[0]; j = i[b[i] > 0]; new[2, j] = a[j]
    new = x.copy(); m = a > 0\nif m.any(): new[1, m] = b[m] ** 2
    new = x.copy(); m = a > 0\nif m.sum() > 0: new[1, m] = 1\nif not np.all(b < 1): new[2, ~(b < 1)] = 0
    new = x.copy()\nif np.any(a > 100): raise ValueError("too large")
    new = x.copy(); np.maximum(new, 0, out=new); np.multiply(a, b, out=new[1])
    new = x.copy(); np.clip(new[0], -1, 1, out=new[0]); np.sum(x, axis=0, out=new[2])
    new = np.zeros_like(x); np.divide(x, b, out=new, where=b > 0)
    new = x.copy(); np.copyto(new[0], b, where=c > 0); np.putmask(new[1], a > 0, 0); new[2].fill(1)
    new = copy.deepcopy(x); new[step.index % 3] = 0
    new = x.copy(); new[(a > 0) + 1, np.arange(len(a))] = 7
    F = np.eye(3); F[0, 1] = F[1, 2] = step.dt; new = F @ x
    F = A.copy(); G = F.T; G[1] *= step.dt; new = F.dot(x)
    new = np.array([[1, step.dt, 0], [0, 1, step.dt], [0, 0, 1]]) @ x
    new = np.array([b, c, a + 1]); new[0] += 1
    new = [b, 2.0, a]
"""
FUNCTIONS = """
    x.T @ W
    W @ x + np.dot(W, x) + np.inner(x.T, W) + np.tensordot(W, x, 1)
    np.einsum("i,in->n", W, x) + np.einsum("in,ij,jn->n", x, A, x)
    np.einsum("ijn,jn->in", np.array([[a, b], [c, a]]), x[:2])[1] + np.einsum("i...,i", x, W)
    (np.stack([x.T, x.T * 2], axis=1) @ x.T[:, :, None])[:, 1, 0]
    np.polyval([1, -2, 0.5], a) + np.polynomial.polynomial.polyval(b, W) + np.poly1d(W)(c)
    np.diff(x, axis=0)[1] + np.diff(x, axis=0, prepend=0)[0] + np.cumprod(x, axis=0)[2]
    np.interp(a, [-1, 0, 2], [3, 1, 5]) + np.interp(b, GRID, GRID**2, left=0)
    np.interp(a, [0, 1], [step.dt, 2]) + np.interp(b, [0, 1, 2], W, period=3)
    a + np.interp(step.time, GRID + 5, GRID)
    np.linalg.solve(A, x)[1] + (np.linalg.inv(A * step.dt) @ x)[0] + scipy.linalg.solve(A, x)[2]
    np.linalg.solve(A + x.T[:, :, None] * np.eye(3), x.T[:, :, None])[:, 0, 0]
    np.linalg.det(A * x.T[:, None]) + np.linalg.inv(A + a[:, None, None])[:, 1, 2]
    np.linalg.cholesky(np.eye(3) + x.T[:, :, None] * x.T[:, None])[:, 2, 1]
    (scipy.linalg.expm(A * step.dt / 9) @ x)[0]
    special.softmax(x, axis=0)[1] + special.logsumexp(x, axis=0) + special.log_softmax(x, 0)[2]
    special.expit(a) + special.erfc(b) + special.xlogy(a, 2) + special.digamma(c * c + 1)
    stats.norm.cdf(a) + stats.norm.pdf(b, 1, 2) + stats.norm(c, 2).logsf(step.y)
    stats.norm.ppf(special.expit(a)) + stats.gamma.cdf(b, 2.0, scale=3) + stats.t.cdf(c, 4)
    stats.poisson.pmf(2, a * a) + stats.binom.cdf(3, 9, special.expit(b)) + stats.norm.cdf(step.y)
    x.std(axis=0, ddof=1) + np.median(x, axis=0) + np.sort(x, axis=0)[0] + np.ptp(x, axis=0)
    x.argmax(axis=0) + 3 * np.argmin(x, axis=0) + np.count_nonzero(x > 0, axis=0) * 0.5
    np.average(x, axis=0, weights=W) + x.T.mean(axis=1) + np.logaddexp.reduce(x)
    np.linalg.norm(x[:2] - W[:2, None], axis=0) + np.linalg.norm(x, 1, axis=0) + np.hypot(a, b)
    np.cross(x, A[0][:, None], axis=0)[2] + np.outer(W, a)[1] + np.sinc(b)
    np.select([a > 1, a > 0], [b, c], 7) + np.choose((a > 0) * 1, [b, 1.0])
    np.piecewise(a, [a < 0, a > 1], [np.abs, lambda v: v * v, 3])
    np.round(a, 1) + np.clip(b, None, 1) + np.nan_to_num(np.log(c), nan=2) + np.sign(a)
    np.searchsorted(GRID, a) + np.digitize(b, GRID) + np.digitize(c, [1, 0]) + 0.5
    np.isclose(a, b, atol=1) + np.heaviside(c, 0.5) + np.isin(np.round(a), [1, 2])
    (a + np.pi) % (2 * np.pi) + np.arctan2(a, b) + divmod(c, 2)[0] + np.deg2rad(a)
    np.roll(x, 1, axis=0)[0] + np.flip(x, 0)[0] + np.tile(x, (2, 1))[4] + np.repeat(x, 2, 0)[3]
    np.column_stack([a, b]).sum(axis=1) + np.c_[a, c][:, 1] + np.r_[x, x][4]
    np.append(x, a[None], axis=0)[3] + np.delete(x, 1, axis=0)[1] + np.split(x, 3)[2][0]
    np.tile(W[:, None], len(a))[2] + np.repeat(2.0, a.size) + np.squeeze(x[:1]) + x[:1].ravel()
    np.exp([a, b]).sum(axis=0) + np.maximum.reduce([a, b]) + sum(x) + np.mean([a, c], axis=0)
    np.subtract.outer(W, a)[1] + np.take(GRID, (a > 0) * 9) + x[x.argmax(0), np.arange(a.size)]
    np.take_along_axis(x, x.argmin(axis=0)[None], axis=0)[0]
    np.floor(np.log10(1000 + 0 * a)) + np.floor((49 + 0 * a) ** 0.5)
    (np.maximum(a, 3) * 0.1 - 0.1 * np.maximum(a, 3) == 0) * 1.0
    HILL(a) + HILL.table[(b > 0) * 3] + Hill(3.0)(c) + dataclasses.replace(HILL, power=1.0)(a)
    jitted(a) + isinstance(a, np.ndarray) + np.isscalar(step.dt) + isinstance(step.dt, float)
"""
STEPS = """
    a + ((step.index % 7 == 5) + (step.index % 4 == 1))
    a + (step.inputs["u"] + (step.inputs["k"] == 0)) + ~(step.index > 3) + ~step.inputs["u"]
    a + step.index ** -1 + 2 ** (step.index * 9) / 2.0**100 + step.index // 3
    a * decay(step.dt, 2.0) + decay(1.0, 2.0) + math.cos(step.time) + math.floor(step.time)
    a + float(step.y) + int(step.time) + max(step.dt, 0.7) + round(step.y_previous, 1)
    a + GRID[step.index] + TABLE[step.inputs["k"], -1] + TABLE[step.index % 7].sum()
    a + [1, 5, 9][step.index % 3] + {0: 1, 1: 2, 2: 4}[step.inputs["k"]] + GRID[: step.index].sum()
    b if step.y > 0 and step.dt != 1 else a * step.elapsed
    a + sum(k for k in range(step.inputs["k"])) + step.inputs.get("absent", 1)
    a + dataclasses.replace(step, dt=9.0).dt + len(f"{step.index}")
"""
INTEGERS = """
    new = x.copy(); new[0] = a * 0.5
    new = x // np.abs(x[::-1]) + x % b + np.fmod(x, 2)
    new = (x**2 - 2 ** np.abs(x)) * (x > 0) + (x & 5) + (x << 2) + ~x
    new = 1 / (0 * x)
    new = (x > 0) + (x > 1)
    new = (x * 0.7).astype(int) + x.astype(np.int32) // 2 + x.astype(bool)
    new = x / 2
    new = x.copy(); new.sort(axis=0)
    new = np.hstack([a[:, None], x[1:].T]).T * np.nanmean([np.where(a > 1, np.nan, a), b], axis=0)
    np.where(a > 0, GRID[a - 1], 0)
    TABLE[a, b] + TABLE[a][:, 2] + TABLE.T[:, c][1] + np.exp(GRID)[x].sum(axis=0)
    np.array([3, 1, 4, 1])[a] + (TABLE * step.dt)[1, b] + np.linspace(0, 1, 9000)[c * 999]
    PAIR.rates[a] * PAIR.scale + SPACE.rates[b] + BY_NAME["rates"][0][c]
"""


@pytest.mark.parametrize("source", lines(WRITES) + lines(FUNCTIONS) + lines(STEPS))
def test_on_real_numbers(source):
    compiles(source, X)


@pytest.mark.parametrize("source", lines(INTEGERS))
def test_on_whole_numbers(source):
    compiles(source, K)


def test_dates():
    def transition(x, step):
        days = (step.time - pd.Timestamp("2020-01-01")).days + step.time.weekday()
        return Dirac(x + np.sin(step.time.day_of_year) + days + (step.time.month in (1, 3)))

    y = pd.Series(np.zeros(9), pd.date_range("2020-01-20", periods=9, freq="11D"))
    assert_same(Sketch(transition=transition), X[0], y)
