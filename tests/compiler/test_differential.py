"""Random models give the same numbers under both engines, on the same particles, or are refused.

The machine code runs, and the compiler's own probe is off, so only the tracing is on trial. For a
longer study, run ``python -m tests.compiler.test_differential FIRST STOP`` with a range of seeds.
"""

import collections
import contextlib
import functools
import math
import random
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import smckit
from smckit._compiler import NotCompilable, Templates, _plan
from smckit.distributions import Dirac, Normal
from tests.compiler.compare import Unprobed, attempt, rows_of_both
from tests.compiler.grammar import method_source

ROWS = np.arange(14)
Y = pd.Series(np.sin(ROWS * 2.0) * 3, np.cumsum(np.where(ROWS % 5 == 4, 2.5, 1.0)))
INPUTS = {"rare": (ROWS == 9) * 3.0, "k": ROWS % 3, "flag": ROWS % 4 == 1}


@functools.lru_cache
def decay(dt, rate):
    return math.exp(-dt * rate)


def clamp(values):
    values *= values > 0


def clamped(values):
    clamp(values := values.copy())
    return values


class Generated(smckit.Model):
    count = 4
    table, counts = np.array([0.5, -1.0, 2.0, 0.0, 7.25]), np.array([3, 0, -2, 9, 1])
    matrix, long = np.arange(25.0).reshape(5, 5) % 7 - 2, np.linspace(-4, 4, 41)

    def __init__(self, rows, observed, rate):
        self.rows, self.observed, self.rate = rows, observed, rate

    def initial(self, step):
        return Normal(np.zeros((3, 1)), 1.0)

    def transition(self, x, step):
        return Dirac(x if self.observed else self.rows(self, x, step))

    def observation(self, x, step):
        return Normal(self.rows(self, x, step).sum(axis=0) if self.observed else x[0], 1.0)


def trial(seed):
    """What became of one model. It raises AssertionError if the engines differ."""
    chance, rng = random.Random(seed), np.random.default_rng(seed)
    source = method_source(chance)
    names = {"np": np, "math": math, "special": special}
    exec(source, names := names | {"decay": decay, "clamp": clamp, "clamped": clamped})
    x = rng.integers(-6, 9, (3, 48))
    if chance.random() < 0.65:  # with some whole values, so that ties and zeros occur
        x = np.where(rng.random(x.shape) < 0.25, x, rng.normal(0, 3, x.shape))
    observed, outcome = chance.random() < 0.2, "agreed"
    series = smckit.extend.read_series(Y, INPUTS)
    model = Generated(names["rows"], observed, 0.3)
    with Templates(["rate"]).applied() if seed % 2 else contextlib.nullcontext():
        if seed % 2:  # leave a template that was made for another value
            other = Generated(names["rows"], observed, chance.choice([0.4, -2.0, 0.0, 2.0]))
            attempt(lambda: list(rows_of_both(other, x, series)))
        pairs = attempt(lambda: list(rows_of_both(model, x, series)))
    if isinstance(pairs, Exception):
        steps = series.steps(1)
        x.setflags(write=False)
        errors = [attempt(functools.partial(model.rows, model, x, step)) for step in steps]
        broken = any(isinstance(error, Exception) for error in errors)
        assert broken or isinstance(pairs, NotCompilable), f"{pairs!r} blames\n{source}"
        return "an error in both" if broken else "refused"
    for found, expected in pairs:
        if isinstance(expected, Exception):
            assert np.isnan(found).any(), f"NumPy alone raises {expected!r} for\n{source}"
            return "an error in both"
        handed_back = np.isnan(found) & ~np.isnan(expected)
        outcome = "agreed, with some particles left to NumPy" if handed_back.any() else outcome
        found = np.where(handed_back, expected, found)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=source)
    return outcome


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 500), marks=pytest.mark.slow)], ids=str
)
def test_random_models(seeds, monkeypatch):
    monkeypatch.setattr(_plan, "_vouched_for", Unprobed())
    outcomes = collections.Counter(map(trial, seeds))
    assert outcomes["agreed"] > len(seeds) / 2
    assert outcomes["refused"] < len(seeds) / 10


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _plan._vouched_for = Unprobed()
    counts = collections.Counter()
    for number in range(*map(int, sys.argv[1:])):
        try:
            counts[trial(number)] += 1
        except AssertionError as difference:
            counts["differed"] += 1
            print(f"Seed {number}: {difference}\n", flush=True)
    print(dict(counts))
