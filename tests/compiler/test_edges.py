"""Where a last digit, a stride or a discarded NaN decides the answer."""

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit._compiler import _plan
from smckit.distributions import Dirac, Normal
from tests.compiler.compare import Unprobed, assert_same
from tests.oracles import assert_close
from tests.sketches import Sketch

COUNTS = np.arange(1, 2001)
LOGS = np.log(COUNTS)


@pytest.fixture
def unprobed(monkeypatch):
    monkeypatch.setattr(_plan, "_vouched_for", Unprobed())


@pytest.mark.parametrize(
    "function",
    [
        lambda k: np.log(k) >= LOGS[k - 1],
        lambda k: np.log(k) - LOGS[k - 1] > 0,
        lambda k: np.digitize(np.log(k), LOGS),
        lambda k: np.round(np.exp(np.log(k)) / 2),
        lambda k: np.exp(np.log(k)) % 1,
    ],
)
def test_a_count_at_a_threshold_falls_on_numpys_side(function, unprobed):
    assert_same(Sketch(transition=lambda x, step: Dirac(function(x) * 1.0)), COUNTS, [0.0, 0.0])


@pytest.mark.parametrize(
    "total",
    [lambda z: z.sum(axis=0), lambda z: np.einsum("in->n", z), lambda z: (np.ones((2, 2)) @ z)[0]],
)
def test_a_sum_of_negative_zeros_has_numpys_sign(total, unprobed):
    def transition(x, step):
        return Dirac(np.arctan2(total(np.stack([x, x]) * -0.0), -1.0))

    assert_same(Sketch(transition=transition), LOGS, [0.0, 0.0])


@pytest.mark.parametrize("flatten", [np.ravel, np.ascontiguousarray])
@pytest.mark.parametrize("written", [0, 1])
def test_a_write_to_what_may_be_a_copy_is_refused(flatten, written, unprobed):
    def transition(x, step):
        column = np.column_stack([x, x])[:, 0]
        pair = [column, flatten(column)]
        pair[written] += 1
        return Dirac(pair[1 - written])

    with pytest.raises(smckit.ModelError, match="may or may not have copied"):
        assert_same(Sketch(transition=transition), LOGS, [0.0, 0.0])


def test_a_scipy_law_with_its_own_rvs_is_refused(unprobed):
    model = Sketch(transition=lambda x, step: stats.wrapcauchy(0.3, loc=x))
    with pytest.raises(smckit.ModelError, match="wrapcauchy has its own rvs"):
        smckit.simulate(model, 2, engine="compiled")


class Survivor(smckit.Model):
    """It dies with chance 0.1 in each sub-step. Then ``births`` divides by zero, to no effect."""

    clock = smckit.Clock(start=0, max_dt=0.125)

    def __init__(self, births):
        self.births = births

    @smckit.simulator
    def initial(self, step, rng):
        return 1, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        alive, young = x
        more = young + self.births(alive, rng)
        return alive - rng.binomial(alive, 0.1), np.where(alive > 0, more, young)

    def observation(self, x, step):
        return Normal(0.0, 1.0)


def drawn(alive, rng):
    return rng.binomial(alive, 0.3 * alive / alive)


def cast(alive, rng):
    return (2 / alive).astype(int)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("births", [drawn, cast])
def test_a_discarded_nan_does_not_make_its_path_rarer(births):
    options, chance = {"seed": 1, "engine": "compiled"}, 0.9**8
    error = np.sqrt(chance * (1 - chance) / 5000)
    simulated = smckit.simulate(Survivor(births), 1, replicates=5000, **options)
    assert_close(simulated.state.values[:, 0, 0].mean(), chance, error)
    filtered = smckit.filter(Survivor(births), [0.0], n_particles=5000, **options)
    assert_close(filtered.estimate.values[0, 0], chance, error)


@pytest.mark.filterwarnings("ignore")
def test_a_discarded_count_is_not_left_to_numpy(monkeypatch):
    monkeypatch.delattr("smckit._engine._compiled.CompiledEvaluator.settle_draws")
    smckit.simulate(Survivor(drawn), 1, replicates=100, seed=1, engine="compiled")
