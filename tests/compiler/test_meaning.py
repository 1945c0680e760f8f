"""A compiled model means what it says now, or is refused."""

import _thread
import math
import threading

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit._compiler._program import compile_form
from smckit._engine import _loop
from smckit.distributions import Categorical, Normal, Uniform
from tests.sketches import WALK, Sketch

Y = [1.0, 2.0, 3.0]
SHIFT = 0.0


def compiled(model, data=Y, **options):
    options = {"engine": "compiled", "n_particles": 50, "seed": 1, **options}
    return smckit.log_likelihood(model, data, **options).log_likelihood.item()


def link(x):
    return x + SHIFT


def test_a_new_parameter_value_compiles_nothing():
    first = compiled("stochastic-volatility")
    before = compile_form.cache_info().misses
    others = [
        compiled(f"stochastic-volatility(phi={phi}, sigma={sigma}, beta=1)")
        for phi, sigma in [(0.5, 0.3), (0, 1), (-0.9, 0.0)]
    ]
    assert compile_form.cache_info().misses == before
    assert len({first, *others}) == 4


def test_changed_globals_closures_arrays_and_helpers_are_seen(monkeypatch):
    scale, table = 1.0, np.zeros(1)
    model = Sketch(
        initial=lambda step: Normal(2.0, 0.0),
        observation=lambda x, step: Normal(link(x) + table[0], scale),
    )
    assert compiled(model, [1.0]) == pytest.approx(stats.norm(2, 1).logpdf(1))
    monkeypatch.setitem(globals(), "SHIFT", 3.0)
    assert compiled(model, [1.0]) == pytest.approx(stats.norm(5, 1).logpdf(1))
    scale = 2.0
    assert compiled(model, [1.0]) == pytest.approx(stats.norm(5, 2).logpdf(1))
    table[0] = 1.0
    assert compiled(model, [1.0]) == pytest.approx(stats.norm(6, 2).logpdf(1))
    monkeypatch.setitem(globals(), "link", lambda x: x * x * x)
    assert compiled(model, [1.0]) == pytest.approx(stats.norm(9, 2).logpdf(1))


def aliased(x):
    first = second = x * 1.0
    first += 1
    return second


@pytest.mark.parametrize("method", ["transition", "observation"])
@pytest.mark.parametrize(
    "centre",
    [
        lambda x: x - x.mean(),
        lambda x: x / np.sum(np.abs(x)),
        lambda x: x - np.median(x),
        lambda x: x - max(x),
        lambda x: x - sum(x),
        lambda x: x - np.asarray(x).mean(),
        lambda x: x[::-1],
        lambda x: x - x[0],
        lambda x: np.cumsum(x),
        lambda x: np.roll(x, 1),
        lambda x: x @ x + x,
        lambda x: x / len(x),
        lambda x: x + np.arange(x.size),
        lambda x: x + np.random.default_rng().normal(size=x.shape),
        lambda x: x + np.random.default_rng().normal(),
        lambda x: x + isinstance(x, np.ndarray),
        aliased,
    ],
)
def test_what_would_differ_for_one_particle_is_refused(centre, method):
    model = Sketch(**{method: lambda x, step: Normal(centre(x), 1.0)})
    assert math.isfinite(compiled(model, engine="numpy"))
    with pytest.raises(smckit.ModelError, match=rf'Sketch.{method} cannot.*engine="numpy"'):
        compiled(model)


def test_a_function_that_starts_to_draw_its_own_noise_is_refused():
    spread, rng = 0.0, np.random.default_rng(0)
    model = Sketch(transition=lambda x, step: Normal(x + rng.normal(0, spread), 1.0))
    compiled(model)
    spread = 1.0
    with pytest.raises(smckit.ModelError, match="own random numbers"):
        compiled(model)


def test_mixing_at_one_late_step_is_refused():
    def transition(x, step):
        return Normal(x / len(x) if step.index == 37 else x, 1.0)

    with pytest.raises(smckit.ModelError, match="step 37"):
        compiled(Sketch(transition=transition), np.zeros(100))


def test_a_negative_index_is_never_misread():
    means = np.array([1.0, 2.0])
    model = Sketch(
        initial=lambda step: Categorical([0.5, 0.5]),
        observation=lambda x, step: Normal(means[x - 1], 1.0),
    )
    with pytest.raises(smckit.ModelError, match='engine="numpy"'):
        compiled(model, [1.0])


def interpolated(x, step):
    centre = np.interp(x, [0, 1], [0, 2])
    return Normal(centre, 1.0)


def with_scipy(x, step):
    return stats.laplace(x)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            Sketch(transition=interpolated),
            r"(?s)np.interp has.*test_meaning.py, line \d+: centre =",
        ),
        (Sketch(observation=with_scipy), r"(?s)observation.*line \d+: return stats.laplace"),
        ("mean-shift", "a distribution's methods"),
    ],
)
def test_a_refusal_names_the_line(model, words):
    with pytest.raises(smckit.ModelError, match=words) as caught:
        compiled(model)
    assert 'engine="numpy"' in str(caught.value)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "option",
    [
        {"proposal": "optimal"},
        {"interaction": "islands(n=5)"},
        {"resampler": "residual-bernoulli"},
        {"method": "segmented"},
    ],
    ids=str,
)
def test_a_refusal_names_the_option(option):
    with pytest.raises(smckit.OptionError, match=rf'{next(iter(option))}=.*engine="numpy"'):
        compiled(WALK, **option)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (
            {"observation": lambda x, step: Normal(x, 1.5 - step.index + 0 * x)},
            "observation.*step 2",
        ),
        ({"transition": lambda x, step: Normal(x, 1.5 - step.index + 0 * x)}, "transition.*step 2"),
        ({"transition": lambda x, step: Normal(x + step.inputs["u"], 1.0)}, "no input 'u'"),
        ({"transition": lambda x, step: None}, "returned None"),
        ({"observation": lambda x, step: Normal([x, x], 1.0)}, "2 component"),
    ],
)
def test_a_broken_model_gets_the_same_error_from_both_engines(members, words):
    for engine in ("numpy", "compiled", "compiled"):
        with pytest.raises(smckit.SmcError, match=words):
            compiled(Sketch(**members), engine=engine)


def test_a_comparison_does_not_hide_an_invalid_parameter():
    def model(scale):
        return Sketch(
            transition=lambda x, step: Normal(x, scale),
            observation=lambda x, step: Normal(np.where(x > 0, 1.0, -1.0), 1.0),
        )

    assert math.isfinite(compiled(model(1.0)))
    with pytest.raises(smckit.ModelError, match=r"transition at step 1.*negative"):
        compiled(model(-1.0))


def test_ctrl_c_is_seen_within_a_long_run(monkeypatch):
    compiled(WALK)
    advance, reached = _loop.advance, []

    def watched(*arguments):
        if not reached:
            threading.Timer(0.01, _thread.interrupt_main).start()
        reached.append(0)
        status, reached[-1] = advance(*arguments)
        return status, reached[-1]

    monkeypatch.setattr(_loop, "advance", watched)
    with pytest.raises(KeyboardInterrupt):
        compiled(WALK, np.zeros(10_000), n_particles=100_000)
    assert sum(map(bool, reached)) < 400
    assert max(reached) < 10_000


def test_an_uncrossable_junction_is_minus_infinity_with_advice():
    model = Sketch(transition=lambda x, step: Uniform(x - 1, x + 1))
    method = smckit.create("smoother", "segmented", segments=2, start=Normal(50.0, 1.0))
    with pytest.warns(smckit.ReliabilityWarning, match="minus infinity.*junction.*fewer segments"):
        assert compiled(model, np.zeros(4), method=method, engine="numpy") == -np.inf
