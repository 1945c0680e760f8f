"""A plan that is replayed for new parameters is the plan that tracing would give."""

import dataclasses
import math

import numpy as np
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
