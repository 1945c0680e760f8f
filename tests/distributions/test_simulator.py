import inspect

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit import ModelError
from smckit.distributions import Normal, Poisson
from tests.mechanisms import Household

N = 20_000


def drawn(function, n=N):
    return smckit.simulator(lambda rng: function(rng))().sample(np.random.default_rng(5), n)


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("random", (), stats.uniform()),
        ("uniform", (2, 5), stats.uniform(2, 3)),
        ("normal", (1, 3), stats.norm(1, 3)),
        ("standard_normal", (), stats.norm()),
        ("exponential", (2.5,), stats.expon(scale=2.5)),
        ("gamma", (0.4, 3), stats.gamma(0.4, scale=3)),
        ("beta", (2, 0.7), stats.beta(2, 0.7)),
        ("lognormal", (0.5, 0.8), stats.lognorm(0.8, scale=np.exp(0.5))),
        ("poisson", (3.5,), stats.poisson(3.5)),
        ("binomial", (12.0, 0.3), stats.binom(12, 0.3)),
        ("negative_binomial", (2.5, 0.4), stats.nbinom(2.5, 0.4)),
        ("draw", (stats.laplace(1, 2),), stats.laplace(1, 2)),
    ],
)
def test_plain_numbers_give_each_particle_its_own_draw(name, arguments, law):
    draws = drawn(lambda rng: getattr(rng, name)(*arguments))
    assert draws.shape == (N,)
    points = law.ppf(np.linspace(0.05, 0.95, 10))
    share, exact = (draws[:, None] <= points).mean(axis=0), law.cdf(points)
    assert (abs(share - exact) < 5 * np.sqrt(exact * (1 - exact) / N)).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda rng: rng.normal(size=(2, N)),
        lambda rng: rng.uniform(0, np.ones((2, 1))),
        lambda rng: rng.exponential(np.ones((2, N))),
        lambda rng: rng.gamma(2.0, np.ones((2, 1))),
        lambda rng: rng.poisson(9.0, (2, N)),
    ],
)
def test_components_are_drawn_independently(function):
    assert abs(np.corrcoef(drawn(function))[0, 1]) < 5 / np.sqrt(N)


def test_a_spread_of_zero_is_allowed_as_in_numpy():
    def edges(rng):
        return (
            rng.gamma(0, 2),
            rng.gamma(2, 0),
            rng.exponential(0),
            rng.uniform(0, 0),
            rng.normal(0, 0),
        )

    assert not drawn(edges, 3).any()


def test_components_may_be_numbers_arrays_or_blocks():
    state = drawn(lambda rng: (1, np.arange(3) > 0, np.array([[2], [3]])), 3)
    assert state.tolist() == [[1, 1, 1], [0, 1, 1], [2, 2, 2], [3, 3, 3]]
    assert state.dtype == np.int64
    assert drawn(lambda rng: (1, 0.5), 2).tolist() == [[1, 1], [0.5, 0.5]]
    assert drawn(lambda rng: 4.0, 2).tolist() == [4, 4]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rng: None, "is None"),
        (lambda rng: (), "nothing"),
        (lambda rng: (1, Normal(0, 1)), "entry 1 is a distribution"),
        (lambda rng: np.array([762, 1, 0]), "as a tuple"),
        (lambda rng: rng.normal(size=3), "always particles"),
        (lambda rng: rng.choice(3), "rng.draw"),
        (lambda rng: rng.exponential(-2), "scale must not be negative, but is -2"),
        (lambda rng: rng.binomial(2.5, 0.3), "n must be .*2.5"),
    ],
)
def test_a_mistake_is_explained(function, words):
    with pytest.raises(ModelError, match=words):
        drawn(function, 10)


def test_a_method_with_no_rng_is_refused_where_it_is_written():
    with pytest.raises(ModelError, match="rng as its last argument"):
        smckit.simulator(lambda self, x, step: x)
    assert list(inspect.signature(Household().transition).parameters) == ["x", "step"]


@pytest.mark.parametrize("max_dt", [None, 0.25])
def test_the_first_invalid_parameter_is_the_one_named(max_dt):
    class Halves(smckit.Model):
        clock = smckit.Clock(max_dt=max_dt)

        def initial(self, step):
            return Poisson(5)

        @smckit.simulator
        def transition(self, x, step, rng):
            return rng.poisson(rng.binomial(np.where(x == 5, 2.5, x), 0.3))

        def observation(self, x, step):
            return Normal(x, 1.0)

    with pytest.raises(
        ModelError, match=r"Halves.transition .*Binomial's n must be a whole .* 2\.5"
    ):
        smckit.filter(Halves(), [5.0, 1.0], seed=1)


def test_a_simulated_observation_can_be_drawn_but_not_weighted():
    class Counted(Household):
        @smckit.simulator
        def observation(self, x, step, rng):
            return rng.binomial(x[2], 1.0)

    series = smckit.simulate(Counted(), 3, seed=1)
    assert (series.observation == series.state.sel(quantity="cases")).all()
    with pytest.raises(ModelError, match="weighting needs a density"):
        smckit.filter(Counted(), series)


def test_handing_rng_to_scipy_is_explained():
    with pytest.raises(ModelError, match=r"rng\.draw"):
        drawn(lambda rng: stats.gamma(2).rvs(size=N, random_state=rng))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_an_invalid_draw_stored_among_integers_is_still_nan():
    def function(rng):
        counts = np.zeros(3, int)
        counts[:] = rng.binomial(5, np.array([0.0, 1.5, 1.0]))
        return counts

    if np.array(np.nan).astype(int) == 0:
        pytest.skip("this processor casts NaN to zero")
    np.testing.assert_array_equal(drawn(function, 3), [0, np.nan, 5])
