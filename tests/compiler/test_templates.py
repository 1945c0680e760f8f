"""A plan that is replayed for new parameters is the plan that tracing would give."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

import smckit
from smckit._compiler import Compiler, Templates, _plan
from smckit._data._series import read_series
from smckit.distributions import Dirac, Normal
from tests.compiler.compare import rows_of_both

X = np.linspace(-2, 2, 9)
Y = [0.5, 1.0, np.nan, -1.0, 2.0]


@dataclasses.dataclass(frozen=True)
class Tuned(smckit.Model):
    move: object
    a: float = 0.5
    b: float = 2.0

    def __post_init__(self):
        object.__setattr__(self, "twice", 2 * self.a)

    def initial(self, step):
        return Normal(0.0, 1 / math.sqrt(self.b))

    def transition(self, x, step):
        return Dirac(self.move(self, x, step))

    def observation(self, x, step):
        return Normal(x, self.b * np.exp(self.a * x))


@pytest.mark.parametrize(
    ("move", "traces"),
    [
        (lambda m, x, step: m.a * x + math.sin(m.a * step.index) + m.twice**2, 1),
        (lambda m, x, step: np.array([m.a, -m.a])[(x > 0) * 1] + np.exp(-step.dt / m.a), 1),
        (lambda m, x, step: x + 1 if m.a > 0 else x * m.a, 3),
        (lambda m, x, step: x + 1 if m.a * 10 > step.index else x, 3),
        (lambda m, x, step: x + sum(range(int(m.a * 10))), 4),
        (lambda m, x, step: x + np.linalg.inv([[m.a, 1], [0, 2]])[0, 1], 4),
        (lambda m, x, step: x + np.interp(x, [-1, 1], [m.a, vars(m)["a"] * 2]), 1),
    ],
)
def test_new_values_give_numpys_numbers(move, traces, monkeypatch):
    made, tracer = [], _plan.Tracer
    monkeypatch.setattr(_plan, "Tracer", lambda *given: made.append(1) or tracer(*given))
    series = read_series(Y)
    with Templates(["a"]).applied():
        for a in (0.5, 0.7, -0.3, 0.25):
            for found, expected in rows_of_both(Tuned(move, a), X, series):
                np.testing.assert_allclose(found, expected, rtol=1e-12)
        assert len(made) == traces
        for found, expected in rows_of_both(Tuned(move, 0.25, b=3.0), X, series):
            np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_an_invalid_value_gets_numpys_error():
    series = read_series(Y)
    with Templates(["b"]).applied():
        Compiler(Tuned(move := lambda m, x, step: x), series).plan(0, 5, None)
        with pytest.raises(ValueError, match="math domain"):
            Compiler(Tuned(move, b=-1.0), series).plan(0, 5, None)


GAIN = 1.0


class Live(smckit.Model):
    states = ("level", "total")
    offset = 0.0

    def __init__(self, clock):
        self.clock, self.table, self.rates = clock, np.zeros(2), [0.5]

    def initial(self, step):
        return Normal(np.zeros((2, 1)), 1.0)

    def transition(self, x, step):
        push = GAIN * step.inputs["u"] + self.table[1] + self.offset + math.cos(step.elapsed)
        level = self.rates[0] * x[0] + (push if step.index % 5 else step.time.day)
        return Normal([level, x[1] + level * step.dt], 0.3)

    def observation(self, x, step):
        return Normal(x, 30.0)


@pytest.mark.parametrize(
    "clock", [None, smckit.Clock(start="2019-12-31", max_dt=0.5, accumulators=("total",))]
)
def test_a_live_filter_traces_seldom_and_sees_every_change(clock, monkeypatch):
    times = pd.date_range("2020-01-01", periods=40)
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), times)
    y.iloc[7, 0] = y.iloc[12] = np.nan
    made, tracer = [], _plan.Tracer
    monkeypatch.setattr(_plan, "Tracer", lambda *given: made.append(1) or tracer(*given))

    def run(forgetful):
        model = Live(clock)
        live, means = smckit.Filter(model, n_particles=50, seed=1, engine="compiled"), []
        with monkeypatch.context() as patch:
            changes = {
                17: lambda: patch.setitem(globals(), "GAIN", 3.0),
                22: lambda: model.table.fill(2.0),
                27: lambda: model.rates.insert(0, 0.9),
                32: lambda: patch.setattr(Live, "offset", 5.0),
                37: lambda: setattr(model, "offset", -5.0),
            }
            for row in range(40):
                changes.get(row, int)()
                if forgetful:
                    _plan._row_templates.clear()
                update = live.update(y.iloc[[row]], inputs={"u": [row / 10]})
                means.append(update.estimate.to_numpy())
        return np.array(means)

    expected = run(forgetful=True)
    made.clear()
    np.testing.assert_array_equal(run(forgetful=False), expected)
    assert len(made) <= 25
