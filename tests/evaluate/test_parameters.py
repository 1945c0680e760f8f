"""A model with new parameters is the one that its user would have built, or it is refused."""

import dataclasses
import functools
import math
import threading
from dataclasses import InitVar, dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit._evaluate._parameters import with_parameters
from smckit._evaluate._transforms import from_line, log_slope, to_line
from smckit.distributions import Normal


class Walk(smckit.Model):
    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x, self.q)

    def observation(self, x, step):
        return Normal(x, self.r)


@dataclass(frozen=True)
class Fields(Walk):
    q: float = 1.0
    r: float = 2.0


class Constructor(Walk):
    def __init__(self, q=1.0, /, r=2.0):
        self.q, self.r, self.lock = q, r, threading.Lock()
        self.law, self.move = stats.norm(0, q), lambda x: q * x + self.r


class Attributes(Walk):
    q, r = 1.0, 2.0


class Options(Walk):
    def __init__(self, q, **options):
        self.q, self.r = q, options.get("r", 1.0)
        self.product = q * self.r


class KeptOptions(Walk):
    def __init__(self, q, **options):
        self.q, self.options, self.r = q, options, q * options.get("ratio", 1.0)


class Given(Walk):
    var, r = 1.0, 2.0

    def __init__(self, **given):
        vars(self).update(given)
        self.q = given.get("q", math.sqrt(self.var))


class Reads(Walk):
    var, r = 1.0, 2.0

    def __init__(self):
        self.q = math.sqrt(self.var)


class Root(Walk):
    def __init__(self, q, r):
        self.q, self.r = q, math.sqrt(r)


class LostOption(Walk):
    def __init__(self, q, **options):
        self.q, self.r = q, math.sqrt(options.get("variance", 1.0))


@dataclass
class Derived(Walk):
    q: float = 1.0
    r: float | None = None

    def __post_init__(self):
        self.r = 3 * self.q if self.r is None else self.r


@dataclass
class Scaled(Walk):
    q: float = 1.0
    ratio: InitVar[float] = 1.0

    def __post_init__(self, ratio):
        self.r = ratio * self.q


@dataclass
class Caches(Walk):
    var: float = 1.0

    @functools.cached_property
    def q(self):
        return math.sqrt(self.var)

    @property
    def r(self):
        if not hasattr(self, "_r"):
            self._r = 2 * self.var
        return self._r


def later(model, **attributes):
    for name, value in attributes.items():
        object.__setattr__(model, name, value)
    return model


def used(model):
    smckit.filter(model, [1.0, 2.0], n_particles=5)
    return model


@pytest.mark.parametrize(
    ("model", "changes", "q", "r"),
    [
        (Fields(), {"r": 5}, 1, 5),
        (Constructor(3.0), {"r": 5}, 3, 5),
        (Attributes(), {"r": 5}, 1, 5),
        (later(Attributes(), r=7), {"q": 5}, 5, 7),
        (Options(1.0, r=3.0), {"q": 2}, 2, 3),
        (Options(1.0, r=3.0), {"r": 2}, 1, 2),
        (KeptOptions(1.0, ratio=3.0), {"q": 2}, 2, 6),
        (KeptOptions(2.0, ratio=3.0), {"ratio": 5}, 2, 10),
        (Given(var=4.0, r=3.0), {"var": 9}, 3, 3),
        (Given(), {"var": 9}, 3, 2),
        (Reads(), {"var": 9}, 3, 2),
        (Root(1.0, 9.0), {"r": 16}, 1, 4),
        (Derived(1.0, 4.0), {"q": 2}, 2, 4),
        (Derived(), {"q": 2, "r": 3}, 2, 3),
        (Scaled(), {"q": 2}, 2, 2),
        (Caches, {"var": 9}, 3, 18),
    ],
)
def test_the_model_is_the_one_its_user_would_have_built(model, changes, q, r, recwarn):
    model = used(model()) if isinstance(model, type) else model
    recwarn.clear()
    before = model.q, model.r
    changed = with_parameters(model, changes)
    assert (changed.q, changed.r) == (q, r)
    assert (model.q, model.r) == before
    assert not recwarn


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (Root(1.0, 9.0), {"q": 2}, "changes 'r' before"),
        (LostOption(1.0, variance=4.0), {"q": 2}, "made 'r' from is not kept"),
        (LostOption(1.0), {"r": 2}, "no notice of a new 'r'"),
        (Scaled(1.0, 3.0), {"q": 2}, "made 'r' from is not kept"),
        (later(Reads(), q=5.0), {"var": 2}, "'q' depends on them"),
        (Fields(), {"s": 2}, "no parameter 's'"),
        (Fields(), [1, 2], "result of maximize, or a mapping"),
        ("integrated-random-walk", {"initial_mean[2]": 1}, r"shape \(2,\)"),
        (Fields(), xr.Dataset({"q": ("draw", [1, 2])}), "varies along draw"),
    ],
)
def test_or_the_call_is_refused(model, changes, words):
    with pytest.raises(smckit.OptionError, match=words):
        with_parameters(model, changes)


def test_a_default_that_follows_another_parameter_goes_on_following_it():
    with pytest.warns(smckit.ReliabilityWarning, match="works out 'r'"):
        assert with_parameters(Derived(), {"q": 2}).r == 6


def test_what_was_set_after_construction_stays():
    model = later(Fields(), offset=3)
    later(model, shown=model.observation)
    changed = with_parameters(model, {"r": 5})
    assert (changed.offset, changed.shown(0.0, None).scale) == (3, 5)
    later(model, move=lambda x: model.q * x)
    with pytest.raises(smckit.OptionError, match="tied to this very model"):
        with_parameters(model, {"q": 5})


def test_a_models_logs_go_on_being_kept():
    @dataclass
    class Logs(Walk):
        q: float = 1.0
        seen: list = dataclasses.field(default_factory=list)
        r = 1.0

        def initial(self, step):
            self.seen.append(self.q)
            self.also.append(self.q)
            self.count += 1
            return Normal()

    model = later(Logs(), also=[], count=0)
    assert used(with_parameters(model, {"q": 2})).count == 1
    assert model.seen == model.also == [2]


def test_entries_of_arrays_and_results():
    labels = ["initial_mean[1]", "initial_cov[0,0]", "noise_sd"]
    best = xr.Dataset({"estimate": ("parameter", [0.5, 4.0, 3.0])}, {"parameter": labels})
    changed = with_parameters("integrated-random-walk", best)
    assert changed.initial_mean.tolist() == [0, 0.5]
    assert changed.initial_cov.tolist() == [[4, 0], [0, 1]]
    assert changed.noise_sd == 3
    assert with_parameters(Fields(q=(1, 2)), {"q[0]": 0.5}).q == (0.5, 2)


def test_values_for_each_series():
    both = with_parameters(Fields(q=(1, 2)), {"r[north]": 3, "r[7]": 4, "q[7][0]": 9})
    both = with_parameters(both, {"q[1]": 5})
    assert dataclasses.astuple(both["north"]) == ((1, 5), 3)
    assert dataclasses.astuple(both[7]) == ((9, 5), 4)
    with pytest.raises(smckit.DataError, match="no parameters for the series 'south'"):
        both["south"]
    with pytest.raises(smckit.ModelError, match="Panel"):
        smckit.filter(both, [1.0])
    assert with_parameters(Fields(), {"r": {"a": 1, "b": 5}}).r == {"a": 1, "b": 5}
    draw = xr.Dataset({"q": 2.0, "r": ("series", [3.0, 4.0])}, {"series": ["a", "b"]})
    assert with_parameters(Fields(), draw)["b"] == Fields(2, 4)


def test_the_transforms_invert_each_other_and_state_their_slope():
    low, high = np.array([[-np.inf, 1, -np.inf, 1], [np.inf, np.inf, 4, 4]])[..., None]
    z = np.linspace(-8, 8, 9)
    assert to_line(from_line(z, low, high), low, high) == pytest.approx(np.tile(z, (4, 1)))
    slope = (from_line(z + 1e-5, low, high) - from_line(z - 1e-5, low, high)) / 2e-5
    assert np.exp(log_slope(z, low, high)) == pytest.approx(slope, rel=1e-5)


def test_a_constant_derived_in_the_class_body_is_warned_of(recwarn):
    class Derived(Walk):
        variance, r = 4.0, 1.0
        q = variance**0.5

    with_parameters(Derived(), {"r": 2.0})
    with_parameters(Derived(), {"variance": 9.0, "q": 3.0})
    assert not recwarn
    with pytest.warns(smckit.ReliabilityWarning, match="works out 'q' from 'variance' once"):
        with_parameters(Derived(), {"variance": 9.0})
