"""A model that keeps a state or draws its own numbers is named as such, and left as it was."""

import collections
import functools
import itertools
import queue
import random
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng, normal
from scipy import stats

import smckit
from smckit._compiler import Compiler, NotCompilable
from smckit._data._series import read_series
from smckit.distributions import Normal
from tests.sketches import Sketch

SERIES = read_series(np.zeros(40))
SEEN, CALLS, OWN = [], 0, default_rng(0)


def plan_every_row(model):
    row, layout = 0, None
    while row < len(SERIES):
        plan = Compiler(model, SERIES).plan(row, len(SERIES), layout)
        row, layout = row + len(plan.rows), plan.layout


def assert_impure(model, words):
    with pytest.raises(NotCompilable, match=words) as caught:
        plan_every_row(model)
    assert caught.value.impure


def rarely(step):
    if step.index == 31:
        return np.random.poisson(0.001)
    return 0


@pytest.mark.parametrize(
    ("shift", "words"),
    [
        (lambda step: np.random.random() < 1e-9, "NumPy's global generator"),
        (lambda step: 0 * normal(), "NumPy's global generator"),
        (lambda step: stats.norm.rvs(), "NumPy's global generator"),
        (lambda step: stats.norm(0, 1).rvs(), "NumPy's global generator"),
        (lambda step: stats.multivariate_normal.rvs(), "NumPy's global generator"),
        (rarely, r"(?s)NumPy's global generator.*line \d+: return np.random.poisson"),
        (lambda step: random.random() < 1e-9, "Python's global generator"),
        (lambda step: OWN.random() < 1e-9, "a generator of its own"),
        (lambda step: default_rng().random() < 1e-9, "a generator of its own"),
        (lambda step: np.random.RandomState().rand(), "a generator of its own"),
        (lambda step: __import__("random").Random().random(), "a generator of its own"),
    ],
)
def test_draws_of_its_own(shift, words):
    before = np.random.get_state()[1].copy(), np.random.get_state()[2], OWN.bit_generator.state
    model = Sketch(transition=lambda x, step: Normal(x + shift(step), 1.0))
    assert_impure(model, words)
    assert (before[0] == np.random.get_state()[1]).all()
    assert before[1:] == (np.random.get_state()[2], OWN.bit_generator.state)


@dataclass(frozen=True)
class Keeper(Sketch):
    effect: object
    seen: list = field(default_factory=list)
    nested: dict = field(default_factory=lambda: {"recent": collections.deque(maxlen=2)})
    buffer: np.ndarray = field(default_factory=lambda: np.zeros(2))
    ticks: object = field(default_factory=itertools.count)
    helper: object = field(default_factory=Sketch)

    def transition(self, x, step):
        self.effect(self, x, step)
        return Normal(x, 1.0)


def count_globally(*_):
    global CALLS
    CALLS += 1


def counter():
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1

    return count


@pytest.mark.parametrize(
    "effect",
    [
        lambda self, x, step: self.seen.append(step.index),
        lambda self, x, step: step.index == 31 and self.seen.append(1),
        lambda self, x, step: self.nested["recent"].append(x),
        lambda self, x, step: self.nested.setdefault(step.dt, x),
        lambda self, x, step: self.buffer.__setitem__(0, step.dt),
        lambda self, x, step: self.buffer.__iadd__(1),
        lambda self, x, step: object.__setattr__(self, "last", x),
        lambda self, x, step: vars(self).update(last=x),
        lambda self, x, step: setattr(self.helper, "last", x),
        lambda self, x, step: setattr(Keeper, "last", x),
        lambda self, x, step: next(self.ticks),
        lambda self, x, step: SEEN.append(x),
        lambda self, x, step, memo=[]: memo.append(x),
        lambda self, x, step: print(step.index),
        count_globally,
        counter(),
    ],
)
def test_side_effects(effect, capsys):
    model = Keeper(effect)
    before = repr(vars(model))
    assert_impure(model, "Keeper.transition")
    assert repr(vars(model)) == before
    assert (SEEN, CALLS, vars(model.helper), capsys.readouterr().out) == ([], 0, {}, "")
    assert not hasattr(Keeper, "last")


def test_a_stand_in_that_escapes_is_noticed_and_cannot_be_used():
    box = queue.SimpleQueue()
    assert_impure(Keeper(lambda self, x, step: box.put(x)), "keeps what it was handed")
    with pytest.raises(smckit.ModelError, match="kept a value"):
        box.get() + 1


def test_a_draw_inside_another_library():
    shifts = pd.Series([0.0, 0.0])
    model = Sketch(transition=lambda x, step: Normal(x + shifts.sample().sum(), 1.0))
    assert_impure(model, "NumPy's global generator")


def test_a_cache_sees_no_stand_in():
    @functools.lru_cache
    def decay(dt, tau):
        return np.exp(-dt / tau)

    model = Sketch(transition=lambda x, step: Normal(x * decay(step.dt, 2.0), 1.0))
    assert len(Compiler(model, SERIES).plan(0, 40, None).rows) == 40
    assert decay.cache_info().currsize == 1
    assert type(decay(1.0, 2.0)) is np.float64
