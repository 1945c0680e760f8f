import numpy as np
import pytest

from smckit._kernels import families, summaries
from smckit._kernels.families import UNRELATED

rng = np.random.default_rng(0)


def random_splits(n):
    return np.append(rng.choice([1, 1, 2, 3, 6, UNRELATED], n - 1), UNRELATED).astype(np.int32)


def family_ends(splits, lag):
    return [0, *np.flatnonzero(splits > lag) + 1]


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 9), (9, 1), (100, 100), (100, 37), (37, 100)])
def test_children_split_one_generation_deeper_than_their_parents(n, m):
    splits, parents = random_splits(n), np.sort(rng.integers(0, n, m, np.int32))
    distinct = families.descend(splits, parents, new := np.empty(m, np.int32))
    between = [splits[parents[j] : parents[j + 1]].max(initial=0) for j in range(m - 1)]
    assert new.tolist() == [*(min(depth + 1, UNRELATED) for depth in between), UNRELATED]
    assert distinct == len(set(parents))


def test_unsorted_parents_are_reported():
    parents = np.array([0, 2, 1], np.int32)
    assert families.descend(random_splits(3), parents, np.empty(3, np.int32)) == -1


@pytest.mark.parametrize("first_lag", [0, 2, 50])
@pytest.mark.parametrize("n_lags", [1, 2, 9])
@pytest.mark.parametrize("n", [1, 8, 203])
def test_sums_over_families(n, n_lags, first_lag):
    splits, weights, values = random_splits(n), rng.dirichlet(np.ones(n)), rng.normal(size=(3, n))
    table = np.empty((4, n_lags))
    assert families.family_squares(weights, values, splits, first_lag, table)
    terms = np.vstack([weights * (values - values @ weights[:, None]), weights])
    for column in range(n_lags):
        starts = family_ends(splits, first_lag + column)[:-1]
        *variances, square = (np.add.reduceat(terms, starts, axis=1) ** 2).sum(axis=1)
        np.testing.assert_allclose(table[:, column], [*variances, 1 / square], atol=1e-15)


@pytest.mark.parametrize("n", [99, 2500])
def test_a_summary_takes_each_quantity_at_its_own_lag(n):
    splits, weights, values = random_splits(n), rng.dirichlet(np.ones(n)), rng.normal(size=(2, n))
    table, out = np.empty((3, 7)), np.zeros((2 + summaries.PLANES, 2, 2))
    families.family_squares(weights, values, splits, 0, table)
    lags = np.array([6, 1])
    assert summaries.summarise_at_lags(weights, values, splits, lags, 1, *out[:2], out[2:])
    sds = np.sqrt(np.cov(values, aweights=weights, ddof=0).diagonal())
    masses = [np.add.reduceat(weights, family_ends(splits, lag)[:-1]) for lag in lags]
    terms = [(each**2).sum() ** 2 / (each**4).sum() for each in masses]
    expected = [values @ weights, sds, table[[0, 1], lags], table[2, lags], terms]
    np.testing.assert_allclose(out[:, 1], expected)
    assert not out[:, 0].any()
