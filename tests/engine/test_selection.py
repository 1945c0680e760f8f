"""Sampling from α, given as groups or as a matrix."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smckit
from smckit import Groups, OptionError, PluginError
from smckit._engine._groups import partition_of
from smckit._engine._selection import draw_parents, select_by_matrix, select_in_groups
from smckit._kernels.take import take
from tests.oracles import assert_mean
from tests.sketches import WALK

RESAMPLERS = {name: smckit.create("resampler", name) for name in smckit.available("resampler")}
WEIGHTS = np.array([0.3, 0.0, 0.05, 0.25, 0.1, 0.3])
LABELS = np.array([7, -2, 7, 40, -2, 7])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)


class Choice:
    """A resampler with nothing but the protocol's one method. Its parents are not sorted."""

    def resample(self, weights, n, rng):
        return rng.choice(weights.size, n, p=weights)


@dataclass
class Given:
    """An interaction or a resampler that returns what it was given."""

    answer: object

    def connect(self, weights, step, rng):
        return self.answer

    def resample(self, weights, n, rng):
        return self.answer(n)


RESAMPLERS["user's"] = Choice()
FIXED_SIZE = [name for name in RESAMPLERS if name != "residual-bernoulli"]


@st.composite
def populations(draw):
    """Normalised weights, with zeros and a vast range among them, and a label for each."""
    weight = st.sampled_from([0.0, 1.0, 1e-200, 1e-310]) | st.floats(1e-6, 1)
    pairs = draw(st.lists(st.tuples(weight, st.integers(-1, 5)), max_size=40))
    pairs.insert(draw(st.integers(0, len(pairs))), (1.0, 0))
    weights, labels = map(np.array, zip(*pairs, strict=True))
    return weights / weights.sum(), labels


def block_matrix(labels):
    together = labels[:, None] == labels
    return together / together.sum(axis=1)


def mixed_permutations(n, rng):
    """A doubly stochastic matrix that is not symmetric."""
    return sum(share * np.eye(n)[rng.permutation(n)] for share in (0.5, 0.3, 0.2))


def in_groups(weights, labels, resampler, rng):
    groups = Groups(labels)
    return select_in_groups(groups, partition_of(groups).sizes, weights, RESAMPLERS[resampler], rng)


def filter_with(alpha=None, **options):
    return smckit.filter(
        WALK, [1, 2, 3], n_particles=4, seed=1, interaction=Given(alpha), **options
    )


@seeded
@given(populations(), st.sampled_from(FIXED_SIZE), st.integers(0, 2**32))
def test_groups_keep_their_weight_and_their_places(population, resampler, seed):
    weights, labels = population
    children = in_groups(weights, labels, resampler, np.random.default_rng(seed))
    np.testing.assert_allclose(children.weights, block_matrix(labels) @ weights, atol=1e-280)
    np.testing.assert_allclose(np.exp(children.log_weights), children.weights, atol=1e-280)
    np.testing.assert_array_equal(labels[children.ancestors], labels)
    assert (weights[children.ancestors][children.weights > 0] > 0).all()
    assert children.degree == pytest.approx((labels[:, None] == labels).sum() / labels.size)


@seeded
@given(populations(), st.integers(0, 2**32))
def test_children_of_random_number_share_weight_by_the_number_requested(population, seed):
    weights, labels = population
    children = in_groups(weights, labels, "residual-bernoulli", np.random.default_rng(seed))
    pooled = block_matrix(labels) @ weights
    np.testing.assert_allclose(children.weights, pooled[children.ancestors], atol=1e-280)
    assert (weights[children.ancestors] > 0).all()
    _, numbered = np.unique(labels, return_inverse=True)
    np.testing.assert_array_equal(children.labels, numbered[children.ancestors])


@seeded
@given(populations(), st.integers(0, 2**32))
def test_a_matrix_keeps_the_total_weight_and_draws_along_its_edges(population, seed):
    weights, rng = population[0], np.random.default_rng(seed)
    alpha = mixed_permutations(weights.size, rng)
    children = select_by_matrix(alpha, weights, rng)
    np.testing.assert_allclose(children.weights, alpha @ weights, atol=1e-280)
    assert children.weights.sum() == pytest.approx(1)
    drawn = (alpha * weights)[np.arange(weights.size), children.ancestors]
    assert (drawn[children.weights > 0] > 0).all()


@pytest.mark.parametrize("resampler", RESAMPLERS)
def test_each_parent_passes_on_its_own_weight_on_average(resampler):
    rng = np.random.default_rng(1)
    draws = [in_groups(WEIGHTS, LABELS, resampler, rng) for _ in range(1500)]
    assert_mean([np.bincount(d.ancestors, d.weights, WEIGHTS.size) for d in draws], WEIGHTS)
    assert_mean([d.weights.sum() for d in draws], 1)


def test_a_row_draws_its_parent_in_proportion_to_alpha_times_weight():
    rng = np.random.default_rng(2)
    alpha = mixed_permutations(WEIGHTS.size, rng)
    matrix = sparse.csr_array(alpha)
    draws = [select_by_matrix(matrix, WEIGHTS, rng).ancestors for _ in range(3000)]
    assert_mean(np.eye(WEIGHTS.size)[draws], alpha * WEIGHTS / (alpha @ WEIGHTS)[:, None])


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.asfortranarray, sparse.csr_matrix, sparse.coo_array, sparse.dia_array],
)
def test_every_form_of_a_matrix_gives_the_same_run(convert):
    alpha = mixed_permutations(4, np.random.default_rng(3))
    result = filter_with(convert(alpha))
    np.testing.assert_array_equal(result.estimate, filter_with(alpha).estimate)
    np.testing.assert_array_equal(result.degree, [1, *[np.count_nonzero(alpha) / 4] * 2])


def test_single_precision_is_near_enough():
    thirds = (1 - np.eye(4, dtype=np.float32)) / 3
    assert filter_with(thirds).degree[-1] == 3


@pytest.mark.parametrize(
    ("alpha", "reason"),
    [
        (np.tile([0.7, 0.1, 0.1, 0.1], (4, 1)), "column 0 sums to 2.8.*do not converge"),  # a hub
        (np.tile([0.7, 0.1, 0.1, 0.1], (4, 1)).T, "row 0 sums to 2.8"),
        (sparse.eye_array(4) * 0.999, "row 0 sums to 0.999"),
        (np.zeros((4, 4)), "row 0 sums to 0"),
        (2 * np.eye(4) - 0.25, "negative entry"),
        (np.diag([1, 1, np.nan, 1]), "row 2 sums to nan"),
        (np.eye(4) + 1j, "real numbers"),
        (sparse.eye_array(4) * (1 + 1j), "real numbers"),
        (np.eye(3), r"shape \(4, 4\), not \(3, 3\)"),
        ([0, 0, 1, 1], r"smckit.Groups.*not \(4,\)"),
        ("everyone", "not str"),
        (Groups([0, 1, 1]), "3 labels for 4 particles"),
    ],
)
def test_any_other_alpha_is_refused_with_the_reason_and_the_step(alpha, reason):
    with pytest.raises(PluginError, match=reason) as caught:
        filter_with(alpha)
    assert "step 1" in str(caught.value)


@pytest.mark.parametrize("labels", [[], [0.5, 1.5], [[0, 1]], ["a", "b"], 3])
def test_labels_must_be_a_vector_of_integers(labels):
    with pytest.raises(PluginError, match="one integer label for each particle"):
        Groups(labels)


@pytest.mark.parametrize(
    "labels", [[False, True, False, True], [-5, 10**15, -5, 10**15], np.uint8([0, 3, 0, 3])]
)
def test_only_the_partition_matters(labels):
    expected = filter_with(Groups([0, 1, 0, 1]))
    np.testing.assert_array_equal(filter_with(Groups(labels)).estimate, expected.estimate)


def test_groups_copy_their_labels():
    labels = np.array([0, 0, 1, 1])
    groups = Groups(labels)
    labels[:] = 0
    assert filter_with(groups).degree[-1] == 2


@pytest.mark.parametrize("labels", [[0, 0, 0, 0], [0, 1, 0, 1]])
@pytest.mark.parametrize(
    ("parents", "reason"),
    [
        (lambda n: np.full(n, n), "an index outside"),
        (lambda n: np.full(n, -1), "an index outside"),
        (lambda n: np.full(n, 2**32), "an index outside"),
        (lambda n: np.zeros(n), "not a vector of indices"),
        (lambda n: None, "not a vector of indices"),
        (lambda n: np.zeros(n + 1, int), "set random_size = True"),
    ],
)
def test_a_resamplers_faults_are_named(labels, parents, reason):
    with pytest.raises(PluginError, match=reason):
        filter_with(Groups(labels), resampler=Given(parents))


def test_a_subclass_is_not_bypassed_by_its_parents_fast_path():
    class First(type(RESAMPLERS["systematic"])):
        def resample(self, weights, n, rng):
            return np.zeros(n, int)

    groups = Groups(LABELS)
    children = select_in_groups(groups, partition_of(groups).sizes, WEIGHTS, First(), None)
    np.testing.assert_array_equal(children.ancestors, [0, 1, 0, 3, 1, 0])


@pytest.mark.parametrize(
    ("weights", "options", "reason"),
    [
        ([1.0], {"scheme": "sistematic"}, "systematic"),
        ([1.0, np.nan], {}, "finite weights"),
        ([], {}, "not empty"),
        ([[1.0, 1.0]], {}, "a vector"),
        ([1.0, 1.0], {"borders": [0, 3]}, "groups"),
    ],
)
def test_draw_parents_refuses(weights, options, reason):
    with pytest.raises(OptionError, match=reason):
        draw_parents(weights, 2, np.random.default_rng(0), **options)


def test_draw_parents_converts_what_it_is_given():
    weights, borders = np.float32([1, 9, 0, 9, 0, 9, 1])[::2], np.array([0, 9, 2, 9, 4])[::2]
    parents = draw_parents(weights, [2, 1], np.random.default_rng(0), borders=borders)
    np.testing.assert_array_equal(parents, [0, 0, 3])


@pytest.mark.parametrize("shape", [(5,), (1, 5), (3, 5)])
@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_take_is_indexing_along_the_last_axis(shape, dtype):
    particles = np.random.default_rng(4).integers(-(2**62), 2**62, shape).astype(dtype)
    indices = np.int32([4, 4, 0, 2, 1, 1, 3])
    np.testing.assert_array_equal(take(particles, indices), particles[..., indices], strict=True)


@pytest.mark.parametrize(
    "interaction",
    ["islands(n=1000)", "simple(ess=0.9)", "random(ess=0.9)", "greedy(ess=0.9)", "ring"],
)
def test_nothing_quadratic_is_built_at_a_million_particles(interaction):
    options = {"model": WALK, "data": [2, 1], "interaction": interaction, "seed": 1}
    smckit.log_likelihood(n_particles=1000, **options)  # loads the kernels
    tracemalloc.start()
    try:
        smckit.log_likelihood(n_particles=10**6, **options)
        assert 8 < tracemalloc.get_traced_memory()[1] / 10**6 < 300
    finally:
        tracemalloc.stop()
