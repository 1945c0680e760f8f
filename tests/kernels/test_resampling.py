import numpy as np
import pytest
from scipy import sparse

from smckit._kernels import random, resampling, take
from tests.kernels.wrap import from_python
from tests.oracles import assert_mean

rng = np.random.default_rng(0)
# The second group has no weight, and the others begin or end with a particle that has none.
WEIGHTS = np.array([0, 0.11, 0.27, 0.05, 0, 0, 0.3, 0.13, 0.14, 0])
BORDERS, REQUESTS = np.array([0, 4, 6, 10]), np.array([7, 2, 5])
LIVING = [(0, 4, slice(0, 7)), (6, 10, slice(9, 14))]


def draw(kernel, variant, seed, weights=WEIGHTS, borders=BORDERS, requests=REQUESTS):
    totals = np.empty(requests.size)
    parents = np.zeros(resampling.group_totals(weights, borders, requests, totals) + 1, np.int32)
    kernel(seed, weights, borders, totals, requests, variant, parents)
    return parents[:-1]


def uniforms(seed, n):
    key = np.uint64(from_python(random.make_key)(seed))
    return np.array([from_python(random.uniform)(key, counter) for counter in range(n)])


def invert(weights, points):
    return np.searchsorted(weights.cumsum() / weights.sum(), points, side="right")


def test_group_totals():
    totals = np.empty(3)
    assert resampling.group_totals(WEIGHTS, BORDERS, REQUESTS, totals) == 14
    np.testing.assert_allclose(totals, np.add.reduceat(WEIGHTS, BORDERS[:-1]))


@pytest.mark.parametrize(
    ("weights", "borders", "requests"),
    [
        ([1, np.nan], [0, 2], [2]),
        ([1, -1], [0, 2], [2]),
        ([1, np.inf], [0, 2], [2]),
        ([1, 1], [0, 3], [2]),
        ([1, 1], [0, 0, 2], [1, 1]),
        ([1, 1], [0, 2], [-1]),
        ([1, 1], [0, 2], [1, 1]),
    ],
)
def test_arguments_that_lead_out_of_bounds_are_refused(weights, borders, requests):
    arrays = np.array(weights, float), np.array(borders), np.array(requests)
    assert resampling.group_totals(*arrays, np.empty(len(requests))) == -1


@pytest.mark.parametrize("stratified", [False, True])
def test_spaced_parents_invert_the_distribution_function(stratified):
    for seed in rng.random(200):
        parents, u = draw(resampling.spaced_parents, stratified, seed), uniforms(seed, 14)
        for start, stop, children in LIVING:
            n = children.stop - children.start
            points = (np.arange(n) + (u[children] if stratified else u[children.start])) / n
            np.testing.assert_array_equal(
                parents[children], start + invert(WEIGHTS[start:stop], points)
            )
        assert set(parents[7:9]) <= {4, 5}


@pytest.mark.parametrize("residual", [False, True])
def test_independent_parents_have_multinomial_counts(residual):
    parents = np.array(
        [draw(resampling.independent_parents, residual, s) for s in rng.random(8000)]
    )
    assert (np.diff(parents) >= 0).all()
    assert np.isin(parents[:, 7:9], [4, 5]).all()
    for start, stop, children in LIVING:
        counts = (parents[:, children, None] == np.arange(start, stop)).sum(axis=1)
        mean = WEIGHTS[start:stop] / WEIGHTS[start:stop].sum() * (children.stop - children.start)
        shares = mean % 1 if residual else mean
        assert_mean(counts, mean)
        covariance = np.diag(shares) - np.outer(shares, shares) / shares.sum()
        assert_mean(np.einsum("ri,rj->rij", counts - mean, counts - mean), covariance)


@pytest.mark.parametrize("n", [3, 49, 1000])
def test_equal_weights_keep_every_particle(n):
    layout = np.full(n, 1 / n), np.array([0, n]), np.array([n])
    for kernel in resampling.spaced_parents, resampling.independent_parents:
        np.testing.assert_array_equal(draw(kernel, True, 0.5, *layout), np.arange(n))


def test_gathers():
    source, indices = rng.normal(size=(3, 11)), rng.integers(0, 11, 17, np.int32)
    take.gather_8(source.ravel(), 11, indices, out := np.empty(3 * 17))
    np.testing.assert_array_equal(out.reshape(3, 17), source[:, indices])
    take.gather_4(indices, indices[:5], out := np.empty(5, np.int32))
    np.testing.assert_array_equal(out, indices[indices[:5]])


def test_sorting_by_label_and_back():
    labels, parents = rng.integers(0, 6, 40, np.int32), rng.integers(0, 40, 40, np.int32)
    order, borders = np.empty(40, np.int32), np.empty(8, np.int64)
    resampling.order_by_label(labels, 7, order, borders)
    np.testing.assert_array_equal(order, labels.argsort(kind="stable"))
    np.testing.assert_array_equal(np.diff(borders), np.bincount(labels, minlength=7))
    resampling.place_children(order, parents, ancestors := np.empty(40, np.int32))
    np.testing.assert_array_equal(ancestors[order], order[parents])


def test_sparse_parents_and_margins():
    dense = rng.random((10, 10)) * (rng.random((10, 10)) < 0.6)
    dense[3] = np.eye(10)[4]  # this row sees no weight, and keeps its own particle
    matrix = sparse.csr_array(dense)
    rows = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    pooled, parents = np.empty(10), np.empty(10, np.int32)
    for seed in rng.random(50):
        resampling.sparse_parents(seed, WEIGHTS, *rows, pooled, parents)
        for i, (row, u) in enumerate(zip(dense * WEIGHTS, uniforms(seed, 10), strict=True)):
            assert parents[i] == (invert(row, u) if row.any() else i)
    np.testing.assert_allclose(pooled, dense @ WEIGHTS)
    sums = np.zeros((2, 10))
    assert resampling.margins(*rows, *sums) == matrix.data.min()
    np.testing.assert_allclose(sums, [dense.sum(axis=1), dense.sum(axis=0)])


def test_children_share_their_groups_weight():
    weights, log_weights = np.empty((2, 4))
    labels = np.array([2, 0, 1, 0], np.int32)
    resampling.share_weights(np.array([0.7, 0, 0.3]), REQUESTS, labels, weights, log_weights)
    np.testing.assert_allclose([weights, np.exp(log_weights)], [[0.06, 0.1, 0, 0.1]] * 2)


@pytest.mark.parametrize(("index", "inside"), [(0, True), (4, True), (5, False), (-1, False)])
def test_all_below(index, inside):
    assert resampling.all_below(np.array([1] * 40 + [index], np.int32), 5) == inside
