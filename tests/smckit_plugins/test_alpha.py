import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smckit
from smckit import OptionError, Step
from smckit.distributions import Dirac, Uniform
from smckit.extend import Stepper
from tests import oracles
from tests.sketches import WALK, Sketch

RULES = ["simple", "random", "greedy"]


def connect(spec, weights, rng=None, **options):
    interaction = smckit.create("interaction", spec, **options)
    return interaction.connect(weights, Step(index=1), rng or np.random.default_rng(0))


def partition(groups, n):
    labels = np.arange(n) if groups is None else groups.labels
    return {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels}


def pooled_ess(weights, blocks):
    return 1 / sum(weights[list(block)].sum() ** 2 / len(block) for block in blocks)


def algorithm_4(weights, tau, rule):
    """The paper's own steps, for a power of two."""
    blocks, means = [frozenset([i]) for i in range(weights.size)], weights
    while means.mean() ** 2 / np.mean(means**2) < tau:
        first, second = np.arange(means.size).reshape(-1, 2).T
        if rule == "greedy":
            rising, half = means.argsort(), means.size // 2
            first, second = rising[::-1][:half], rising[:half]
        blocks = [blocks[i] | blocks[j] for i, j in zip(first, second, strict=True)]
        means = means[first] / 2 + means[second] / 2
    return set(blocks)


@pytest.mark.parametrize("rule", ["simple", "greedy"])
@pytest.mark.parametrize("n", [2, 16, 256])
def test_at_powers_of_two_it_is_the_papers_algorithm(rule, n):
    rng = np.random.default_rng(n)
    for _ in range(30):
        weights, tau = rng.dirichlet(np.full(n, rng.choice([0.5, 2, 20]))), rng.uniform(0.3, 0.999)
        assert partition(connect(rule, weights, ess=tau), n) == algorithm_4(weights, tau, rule)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([0.0, 1.0, 1e-300]) | st.floats(1e-9, 1), max_size=70),
    st.integers(0, 70),
    st.sampled_from(RULES),
    st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1),
)
def test_the_ess_ends_at_or_above_its_floor_for_any_number_of_particles(others, place, rule, tau):
    weights = np.array([*others[:place], 1.0, *others[place:]]) / (1 + sum(others))
    groups, floor = connect(rule, weights, ess=tau), tau * weights.size
    assert pooled_ess(weights, partition(groups, weights.size)) >= floor * (1 - 1e-12)
    if 1 / np.sum(weights**2) > floor * (1 + 1e-12):
        assert groups is None


@pytest.mark.parametrize("rule", RULES)
def test_a_thousand_particles_merge_no_further_than_they_must(rule):
    weights = np.random.default_rng(1).dirichlet(np.ones(1000))  # an ESS near 500; pairs give 667
    assert {len(block) for block in partition(connect(rule, weights, ess=0.6), 1000)} == {2}


def test_random_pairs_are_uniform():
    rng, weights = np.random.default_rng(2), np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
    labels = np.array([connect("random(ess=0.6)", weights, rng).labels for _ in range(1500)])
    oracles.assert_mean(labels[:, :, None] == labels[:, None], 0.2 + 0.8 * np.eye(6))


def test_degree_falls_from_simple_to_random_to_greedy():
    data = smckit.simulate("ar1", 200, seed=1).observation
    runs = [smckit.filter("ar1", data, seed=1, interaction=rule) for rule in ["adaptive", *RULES]]
    adaptive, simple, random, greedy = (run.degree.median().item() for run in runs)
    assert 1 < greedy <= random < simple < 100
    assert set(runs[0].degree.values) == {1, 1000} >= {adaptive}


def test_islands_are_of_nearly_equal_size():
    labels = connect("islands(n=3)", np.full(11, 1 / 11)).labels
    assert sorted(np.bincount(labels)) == [3, 4, 4]


@pytest.mark.parametrize("resampler", ["systematic", "residual-bernoulli"])
def test_islands_never_mix_and_keep_asking_for_their_first_size(resampler):
    options = {"interaction": "islands(n=3)", "resampler": resampler}
    stepper = Stepper("ar1(noise_sd=2)", n_particles=90, rng=np.random.default_rng(3), **options)
    homes, sizes = np.arange(90) // 30, []
    for t in range(300):
        stepper.advance(Step(index=t, y=0.0))
        if t:
            homes = homes[stepper.ancestors]
            np.testing.assert_array_equal(stepper.labels, homes)
            sizes.append(np.bincount(homes))
    oracles.assert_mean(sizes, 30)  # each size has mean 30 whatever went before
    assert np.ptp(sizes) == 0 if resampler == "systematic" else 0 < np.ptp(sizes) < 25


@pytest.mark.parametrize("resampler", smckit.available("resampler"))
@pytest.mark.parametrize("variance", ["alvar", "sample-splitting"])
def test_an_island_whose_weights_are_all_zero_stays_at_zero(resampler, variance):
    places = np.repeat([50.0, 0.0, 0.5], 100) + np.linspace(0, 0.1, 300)
    model = Sketch(
        initial=lambda step: Dirac(places),
        transition=lambda x, step: Dirac(x),
        observation=lambda x, step: Uniform(x - 1, x + 1),
    )
    options = {"interaction": "islands(n=3)", "resampler": resampler, "variance": variance}
    result = smckit.filter(model, [0, 0, 0, 0], n_particles=300, seed=1, **options)
    assert np.isfinite(result.mcse).all()
    assert result.log_likelihood == pytest.approx(np.log(2 / 3 / 2**4))
    np.testing.assert_allclose(result.estimate, places[100:].mean(), atol=0.015)


@pytest.mark.parametrize("neighbours", [1, 2])
def test_a_ring_joins_each_particle_to_its_neighbours(neighbours):
    alpha = connect("ring", np.full(7, 1 / 7), neighbours=neighbours).toarray()
    gaps = abs(np.arange(7) - np.arange(7)[:, None])
    np.testing.assert_allclose(
        alpha, (np.minimum(gaps, 7 - gaps) <= neighbours) / (2 * neighbours + 1)
    )


def test_a_ring_that_reaches_all_the_way_round_is_one_group():
    assert len(partition(connect("ring(neighbours=3)", np.full(6, 1 / 6)), 6)) == 1


@pytest.mark.parametrize(
    ("interaction", "n_particles", "reason"),
    [
        ("greedy(ess=600)", 1000, "a fraction of the particles"),
        ("simple(ess=-0.1)", 1000, "at least 0"),
        ("random(ess='half')", 1000, "finite number"),
        ("islands(n=0)", 1000, "the number of islands"),
        ("islands(n=2.5)", 1000, "whole number"),
        ("islands(n=11)", 10, "10 particles cannot fill 11 islands"),
        ("ring(neighbours=0)", 1000, "at least 1"),
        ("ring(neighbours=400000)", 10**6, "GB of memory"),
    ],
)
def test_refusals(interaction, n_particles, reason):
    with pytest.raises(OptionError, match=reason):
        smckit.log_likelihood(WALK, [1, 2], n_particles=n_particles, interaction=interaction)
