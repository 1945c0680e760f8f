import numpy as np
import pytest

from tests.oracles import assert_close


@pytest.fixture(scope="module")
def tables(reproduce):
    return reproduce("alpha_smc")


def test_random_and_greedy_are_rarely_above_pairs(tables):
    table = tables["degree"]
    assert table["K = 0"]["adaptive"] + table["K = 10"]["adaptive"] == pytest.approx(1)
    assert table["K = 10"].drop("adaptive").max() < 0.005
    assert (table["K = 0"] + table["K = 1"])[["random", "greedy"]].min() > 0.95
    assert table["mean degree"][["greedy", "random", "simple", "adaptive"]].is_monotonic_increasing


@pytest.mark.parametrize("target", ["smoother", "filter", "predictor"])
def test_random_and_greedy_have_less_error_than_simple(tables, target):
    table = tables["errors"].rename(lambda spec: spec.partition("(")[0])
    errors, se = table[target], table[f"{target} se"]
    for rule in ("random", "greedy"):
        assert errors["simple"] - errors[rule] > 3 * np.hypot(se["simple"], se[rule])
    assert_close(errors["greedy"], errors["adaptive"], np.hypot(se["greedy"], se["adaptive"]))
    # Errors are × 10,000. The state's variance is 0.33, and over 512 particles that is 6.4.
    assert 3 < errors["adaptive"] < 20


def test_plots(tables):
    assert tables["plots"] == ["alpha_smc-degree.png", "alpha_smc-errors.png"]
