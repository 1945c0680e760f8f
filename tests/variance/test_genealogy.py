"""`Genealogy`, against a table of every particle's ancestor at every lag."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smckit
from smckit.extend import Genealogy


def by_definition(weights, values, labels):
    terms = weights * (values - values @ weights[:, None])
    variances = [(np.bincount(labels, row) ** 2).sum() for row in terms]
    return variances, 1 / (np.bincount(labels, weights) ** 2).sum()


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    sizes=st.lists(st.sampled_from([1, 2, 3, 8, 9, 40, 600]), min_size=1, max_size=8),
    n_rows=st.integers(1, 6),
    seed=st.integers(0, 2**32),
)
def test_any_history_of_any_sizes_sorted_or_not(sizes, n_rows, seed):
    rng, genealogy, table = np.random.default_rng(seed), Genealogy(sizes[0]), [np.arange(sizes[0])]
    for n in sizes[1:]:
        m = table[0].size
        ancestors = rng.permutation(n) if n == m and rng.random() < 0.5 else rng.integers(0, m, n)
        ancestors = np.sort(ancestors) if rng.random() < 0.5 else ancestors
        generation = sorted(ancestors) != list(range(m))
        assert genealogy.resampled(ancestors) == generation
        table = [np.arange(n)] * generation + [labels[ancestors] for labels in table]
        assert genealogy.generations == len(table) - 1

        weights = rng.random(n) * (rng.random(n) < 0.8)
        weights[rng.integers(n)] = 1
        weights, values = weights / weights.sum(), rng.normal(size=(n_rows, n))
        padded = [*table, table[-1], table[-1]]
        variances, families = map(
            np.array, zip(*(by_definition(weights, values, each) for each in padded), strict=True)
        )
        close = {"rtol": 1e-9, "atol": 1e-15}
        got = genealogy.by_lag(weights, values, len(padded) - 1)
        np.testing.assert_allclose(got[0], variances.T, **close)
        np.testing.assert_allclose(got[1], families, **close)
        for lags in (rng.integers(0, len(padded), n_rows), int(rng.integers(len(padded)))):
            got = genealogy.at_lag(weights, values, lags)
            np.testing.assert_allclose(got[0], variances[lags, np.arange(n_rows)], **close)
            np.testing.assert_allclose(got[1], families[lags], **close)


def shuffled_history(n=50, generations=3):
    rng, genealogy = np.random.default_rng(1), Genealogy(n)
    for _ in range(generations):
        genealogy.resampled(rng.integers(0, n, n))
    return genealogy, rng.dirichlet(np.ones(n)), rng.normal(size=(1, n))


def test_a_constant_and_a_single_family_have_exactly_no_variance():
    genealogy, weights, values = shuffled_history()
    assert not genealogy.by_lag(weights, np.full((1, 50), 0.1), 4)[0].any()
    genealogy.resampled(np.full(50, 7))
    variances, families = genealogy.at_lag(weights, values, 1)
    assert (variances.item(), families.item()) == (0, pytest.approx(1))


def test_neither_an_offset_nor_a_dead_particles_value_matters():
    genealogy, weights, values = shuffled_history()
    weights[:10] = 0
    weights /= weights.sum()
    spoiled = values + 1e9
    spoiled[0, :3] = np.nan, np.inf, 1e300
    got, plain = (genealogy.by_lag(weights, each, 3)[0] for each in (spoiled, values))
    np.testing.assert_allclose(got, plain, rtol=1e-5)


def test_its_state_can_be_put_back():
    genealogy, weights, values = shuffled_history()
    state, before = genealogy.get_state(), genealogy.at_lag(weights, values, 2)
    genealogy.resampled(np.arange(50) // 2)
    assert genealogy.at_lag(weights, values, 2) != before
    genealogy.set_state(state)
    assert genealogy.at_lag(weights, values, 2) == before


@pytest.mark.parametrize(
    "misuse",
    [
        lambda g, w, v: g.resampled([0, 50]),
        lambda g, w, v: g.resampled([-1, 0]),
        lambda g, w, v: g.resampled([]),
        lambda g, w, v: g.at_lag(w[1:], v[:, 1:], 1),
        lambda g, w, v: g.at_lag(w, v[0], 1),
        lambda g, w, v: g.at_lag(w, v, -1),
        lambda g, w, v: g.at_lag(w, v, np.array([1, 2])),
        lambda g, w, v: g.by_lag(w, v, -1),
    ],
)
def test_what_would_lead_a_kernel_out_of_bounds_is_refused(misuse):
    with pytest.raises(smckit.PluginError):
        misuse(*shuffled_history())


@pytest.mark.parametrize(
    "damage",
    [
        {"order": np.full(50, 50, np.int32)},
        {"order": np.arange(49)},
        {"splits": np.ones(50, np.int32)},
        {"splits": np.ones(50)},
        {"generations": -1},
    ],
)
def test_a_damaged_state_is_refused(damage):
    genealogy, _, _ = shuffled_history()
    with pytest.raises(smckit.DataError, match="damaged"):
        genealogy.set_state(genealogy.get_state() | damage)
