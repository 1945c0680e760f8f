"""A compiled model means what it says now, or is refused."""

import _thread
import math
import signal
import threading

import numba
import numpy as np
import pytest
from scipy import stats

import smckit
from smckit._compiler._program import compile_form
from smckit._engine import _driver
from smckit.distributions import Categorical, Dirac, Normal, Poisson, Uniform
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
        lambda x: x + (x > 0).any(),
        lambda x: x + (x > 0).sum(),
        lambda x: np.zeros_like(x) if (x > 9).any() else x,
        lambda x: x + np.array([1.0, 2.0])[(x > 0) * 1].max(),
        lambda x: np.sort(x),
        lambda x: np.subtract.outer(x, x)[0],
        lambda x: np.concatenate([x[:100], x[100:]]),
        lambda x: np.stack([x, -x]).T.reshape(2, -1)[0],
        lambda x: x.astype(np.float32),
        lambda x: x + (type(x) is np.ndarray),
    ],
)
def test_what_would_differ_for_one_particle_is_refused(centre, method):
    model = Sketch(**{method: lambda x, step: Normal(centre(x), 1.0)})
    assert math.isfinite(compiled(model, engine="numpy"))
    with pytest.raises(smckit.ModelError, match=rf'Sketch.{method} cannot.*engine="numpy"'):
        compiled(model)


def test_mixing_at_one_late_step_is_refused():
    def transition(x, step):
        return Normal(x / len(x) if step.index == 37 else x, 1.0)

    with pytest.raises(smckit.ModelError, match="number of particles"):
        compiled(Sketch(transition=transition), np.zeros(100))


def test_an_index_out_of_range_is_numpys_error_even_if_unused():
    means = np.array([1.0, 2.0])
    model = Sketch(
        initial=lambda step: Categorical([0.4, 0.3, 0.3]),
        observation=lambda x, step: Normal(np.where(x < 2, means[x], 0.0), 1.0),
    )
    with pytest.raises(IndexError):
        compiled(model, [1.0])


def test_a_models_own_check_is_still_made():
    def transition(x, step):
        if np.any(x > 2.5):
            raise ValueError("too large")
        return Dirac(x + 1)

    model = Sketch(initial=lambda step: Dirac(0.0), transition=transition)
    assert compiled(model, [0, 1, 2, 3]) == pytest.approx(4 * stats.norm.logpdf(0))
    with pytest.raises(ValueError, match="too large"):
        compiled(model, [0, 1, 2, 3, 4])


def test_integers_wrap_round_as_numpys_do():
    model = Sketch(
        initial=lambda step: Dirac(3),
        transition=lambda x, step: Dirac(x * x * x * x * x % 1_000_003),
        observation=lambda x, step: Normal(x / 1e6, 1.0),
    )
    assert compiled(model, np.zeros(9)) == pytest.approx(
        compiled(model, np.zeros(9), engine="numpy")
    )


def test_the_probe_catches_wrong_machine_code_in_a_transition(monkeypatch):
    def with_a_fault(form, weighs):
        lines = (("subtract", *line[1:]) if line[0] == "hypot" else line for line in form.lines)
        return compile_form(form._replace(lines=tuple(lines)), weighs)

    monkeypatch.setattr("smckit._compiler._probe.compile_form", with_a_fault)
    for law in (lambda rate: Normal(0.0, rate), Poisson):
        model = Sketch(transition=lambda x, step, law=law: law(abs(np.hypot(x, 2.0))))
        with pytest.raises(smckit.ModelError, match=r"transition cannot.*other values than NumPy"):
            compiled(model)


def test_a_ufunc_is_not_taken_for_another_of_its_name():
    @numba.vectorize(["f8(f8)"])
    def tanh(x):
        return min(math.tanh(x), 0.999999)

    model = Sketch(transition=lambda x, step: Normal(tanh(x), 1.0))
    with pytest.raises(smckit.ModelError, match="cannot be compiled"):
        compiled(model)


def convolved(x, step):
    centre = np.convolve(x, [0.5, 0.5], "same")
    return Normal(centre, 1.0)


def with_scipy(x, step):
    noise = stats.skellam(1.0, x * x + 1)
    return noise


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Sketch(transition=convolved), r"(?s)np.convolve has.*meaning.py, line \d+: centre ="),
        (Sketch(observation=with_scipy), r"(?s)observation.*skellam.*line \d+: return noise"),
    ],
)
def test_a_refusal_names_the_line(model, words):
    with pytest.raises(smckit.ModelError, match=words) as caught:
        compiled(model)
    assert 'engine="numpy"' in str(caught.value)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (
            {"observation": lambda x, step: Normal(x, 1.5 - step.index + 0 * x)},
            "observation.*step 2",
        ),
        ({"transition": lambda x, step: Normal(x, 1.5 - step.index + 0 * x)}, "transition.*step 2"),
        ({"transition": lambda x, step: Normal(x + step.inputs["u"], 1.0)}, "no input 'u'"),
        ({"transition": lambda x, step: Normal(x.__iadd__(1), 1.0)}, "read-only"),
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
    run_rows, calls = _driver._run_rows, []

    def watched(*arguments):
        if not calls:
            threading.Timer(0.01, _thread.interrupt_main).start()
        calls.append(None)
        return run_rows(*arguments)

    monkeypatch.setattr(_driver, "_run_rows", watched)
    inherited = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # a background job's is off
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(WALK, np.zeros(10_000), n_particles=100_000)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert 0 < len(calls) < 100_000 * 10_000 / _driver._WORK / 2


def test_an_uncrossable_junction_is_minus_infinity_with_advice():
    model = Sketch(transition=lambda x, step: Uniform(x - 1, x + 1))
    method = smckit.create("smoother", "segmented", segments=2, start=Normal(50.0, 1.0))
    with pytest.warns(smckit.ReliabilityWarning, match="minus infinity.*junction.*fewer segments"):
        assert compiled(model, np.zeros(4), method=method, engine="numpy") == -np.inf
