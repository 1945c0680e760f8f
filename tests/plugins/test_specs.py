from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smckit
from smckit._plugins import _specs
from smckit._plugins._hooks import HOOKS
from smckit._plugins._registry import describe
from tests.built_ins import specs

quick = settings(derandomize=True, database=None, deadline=None, max_examples=100)
texts = st.text("ab1e.=,()[]{}'\"-+*: \n\\\0#é")
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | texts
literals = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(texts, inner), max_leaves=5
)


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("greedy", "greedy", {}),
        (" fixed-lag ( lag = 3, )\n", "fixed-lag", {"lag": 3}),
        ("a()", "a", {}),
        ("a(b=-1e-3,\n c=[[1, 2]], d=None)", "a", {"b": -0.001, "c": [[1, 2]], "d": None}),
        ("a(b='c(d=1)')", "a", {"b": "c(d=1)"}),
    ],
)
def test_spellings(text, name, options):
    assert _specs.parse(text) == (name, (), options)


@quick
@given(st.dictionaries(st.sampled_from(["a", "b_2", "σ"]), literals))
def test_what_is_spelt_is_read_back(options):
    assert _specs.parse(_specs.spell("my-name", options)).options == options


@pytest.mark.filterwarnings("ignore:.*invalid .*(escape|literal)")
@quick
@given(texts)
def test_any_text_is_read_or_gets_an_option_error(text):
    try:
        assert _specs.parse(f"name({text})").name == "name"
    except smckit.OptionError as error:
        assert "spec" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Write name"),
        ("greedy(ess=0.5", "Write name"),
        ("greedy ess=0.5", "Write name"),
        ("greedy(ess=half)", "quoted strings"),
        ("greedy(ess=1/2)", "numbers"),
        ("greedy(ess=1)(ess=1)", "Write name"),
        ("greedy(0.5)", "need their names"),
        ("greedy(ess=1, ess=1)", "once"),
        ("greedy(**{'ess': 1})", "named"),
        pytest.param(f"a(b={'[' * 10}{']' * 10})", "depth of 10", id="deep"),
        pytest.param(f"a(b=[{'1,' * 5000}])", "10,000 characters", id="long"),
        pytest.param(f"a(b={'-' * 9000}1)", "Cannot read", id="signs"),
        pytest.param(f"a(b={'9' * 9000})", "Cannot read", id="digits"),
    ],
)
def test_bad_specs_say_what_to_write(text, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.create("interaction", text)


def test_a_spec_is_never_evaluated(tmp_path):
    with pytest.raises(smckit.OptionError):
        smckit.create("interaction", f"greedy(ess=open({str(tmp_path / 'made')!r}, 'w'))")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", HOOKS)
def test_every_built_in_is_rebuilt_from_its_description(kind):
    for spec in specs(kind):
        described = describe(kind, smckit.create(kind, spec))
        assert described.partition("(")[0] == spec.partition("(")[0]
        assert describe(kind, smckit.create(kind, described)) == described


def test_attrs_repeat_a_run_that_was_given_objects():
    first = smckit.filter(
        smckit.create("model", "integrated-random-walk", initial_cov=np.eye(2) / 3),
        [1, 2, 3],
        interaction=smckit.create("interaction", "greedy", ess=np.float32(0.7)),
    )
    names = ["model", "n_particles", "seed", "proposal", "interaction", "resampler", "variance"]
    again = smckit.filter(data=[1, 2, 3], **{name: first.attrs[name] for name in names})
    assert again.identical(first)


def test_an_object_of_a_built_in_type_is_described():
    assert describe("resampler", SimpleNamespace(resample=print)) == "SimpleNamespace"
