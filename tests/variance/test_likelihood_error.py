"""The likelihood's error: against a plain statement of it, and against exact answers."""

import itertools

import numpy as np
import pytest

import smckit
from smckit._variance._likelihood_error import LikelihoodError
from smckit.distributions import Dirac, Normal
from tests import oracles
from tests.sketches import Sketch

pytestmark = pytest.mark.filterwarnings("ignore::smckit.ReliabilityWarning")


def history(sizes, seed=0, inherited=0.05):
    """Each generation's ancestors, and its first and last weights. Fitness is inherited."""
    rng = np.random.default_rng(seed)
    fitness, ancestors, generations = rng.normal(size=sizes[0]), None, []
    for n, n_next in itertools.pairwise([*sizes, 1]):
        born = rng.dirichlet(np.full(n, 50))
        ended = born * np.exp(inherited * fitness + 0.2 * rng.normal(size=n))
        generations.append((ancestors, born, ended / ended.sum()))
        ancestors = rng.choice(n, n_next, p=generations[-1][2]).astype(np.int32)
        fitness = fitness[ancestors]
    return generations


def followed(generations, error=None, first=1):
    error = error or LikelihoodError(generations[0][1])
    for t in range(first, len(generations)):
        error.resampled(generations[t - 1][2], *generations[t][:2], 1.0, t)
    return error


def stated(generations, long):
    """The variance from blocks of one kind, and its effective number of terms."""
    n_pools = min(generations[0][1].size, 1024) if long else 10**9

    def eves(first, last):
        eve = np.arange(generations[first][1].size) % n_pools
        for ancestors, _, _ in generations[first + 1 : last + 1]:
            eve = eve[ancestors]
        return eve

    def increments(first, stop):
        gains = [
            (eves(first, t), generations[t][2] - generations[t][1]) for t in range(first, stop)
        ]
        return sum(np.bincount(eve, gain, 4000) for eve, gain in gains)

    starts = [0]
    for t in range(8, len(generations), 8):
        masses = np.bincount(eves(starts[-1], t), generations[t][1])
        if not long or 1 / (masses @ masses) < 12:
            starts.append(t)
    borders = [*starts, len(generations)]
    spans = list(zip(borders, borders[2:], strict=False)) or [borders]
    windows = np.array([increments(*span) for span in spans])
    overlaps = sum((increments(*span) ** 2).sum() for span in itertools.pairwise(borders[1:-1]))
    return (windows**2).sum() - overlaps, (windows**2).sum() ** 2 / (windows**4).sum()


SIZES = {
    "one step": [100],
    "one block": [100] * 8,
    "two blocks": [100] * 9,
    "many long blocks": [150] * 70,
    "pooled": [3000] * 27,
    "changing size": [150, 140, 170, 155, 190] * 9,
}


@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_the_sums_are_as_stated(sizes):
    generations = history(sizes)
    error, weights = followed(generations), generations[-1][2]
    error.add(0.003)
    (short, terms), (long, long_terms) = stated(generations, False), stated(generations, True)
    if long > short:
        terms = 1 / (1 / terms + (1 - short / long) ** 2 / long_terms)
    assert error.evidence(weights)[:4] == pytest.approx((short, long, 0.003, terms))
    expected = max(short, long) * (1 + 2.5 / max(terms, 6)) + 0.003
    assert error.assess(weights, 100).mcse ** 2 == pytest.approx(expected)


def test_either_kind_of_block_may_give_the_larger_estimate():
    longer = set()
    for seed in range(20):
        generations = history([150] * 40, seed, inherited=0)
        error, weights = followed(generations), generations[-1][2]
        found = error.evidence(weights)
        longer.add(found.long > found.short)
        unwidened = error.assess(weights, 100).mcse ** 2 / (1 + 2.5 / max(found.terms, 6))
        assert unwidened == pytest.approx(max(found.short, found.long))
    assert longer == {False, True}


def assert_honest(model, data, exact, runs, **options):
    results = [smckit.log_likelihood(model, data, seed=seed, **options) for seed in range(runs)]
    gaps = np.array([result.log_likelihood.item() for result in results]) - exact.log_likelihood
    mcse = np.array([result.log_likelihood_mcse.item() for result in results])
    assert np.mean(abs(gaps + mcse**2 / 2) > 1.96 * mcse) < 0.05 + 4 * np.sqrt(0.05 / runs)
    assert 0.8 < np.sqrt(np.mean(mcse**2)) / gaps.std(ddof=1) < 1.45


@pytest.mark.slow
def test_a_state_that_is_slow_to_forget():
    """Short blocks alone give little more than half the true error."""
    level = {"level_sd": 0.003, "noise_sd": 1.0, "initial_sd": 0.3}
    data = np.random.default_rng(0).normal(0.2, 1, 150)
    model, exact = (
        smckit.create("model", "local-level", **level),
        oracles.local_level(data, **level),
    )
    options = {"interaction": "always", "resampler": "multinomial", "n_particles": 2000}
    assert_honest(model, data, exact, 250, **options)


@pytest.mark.slow
@pytest.mark.parametrize("interaction", ["simple", "ring"])
def test_sparse_interactions(interaction):
    data = np.sin(np.arange(30.0))
    model, exact = "ar1(a=0.9, state_sd=0.5, noise_sd=1)", oracles.ar1(data, 0.9, 0.5, 1.0)
    assert_honest(model, data, exact, 300, interaction=interaction)


def test_the_noise_of_a_random_population_size():
    """With weights this even, it is most of the variance."""
    data = np.ones(8)
    model, exact = "ar1(a=0, state_sd=1, noise_sd=6)", oracles.ar1(data, 0.0, 1.0, 6.0)
    options = {"interaction": "always", "resampler": "residual-bernoulli", "n_particles": 300}
    assert_honest(model, data, exact, 200, **options)


# A constant that gradually turns out to lie far in the prior's tail. No step's ESS is low.
FIXED = Sketch(transition=lambda x, step: Dirac(x), observation=lambda x, step: Normal(x, 3.0))
SURPRISE = np.r_[np.full(10, np.nan), np.full(12, 7.0)]


def test_rare_lineages_make_it_unreliable_though_the_ess_is_healthy():
    runs = [smckit.filter(FIXED, SURPRISE, n_particles=5000, seed=seed) for seed in range(20)]
    with pytest.warns(smckit.ReliabilityWarning, match=r"lineages carry it at time (1\d|2[01])"):
        [smckit.log_likelihood(FIXED, SURPRISE, n_particles=5000, seed=seed) for seed in range(3)]
    assert min(run.ess.min() for run in runs) > 500
    assert sum(run.log_likelihood_reliable.item() for run in runs) <= 3


@pytest.mark.parametrize("at", [3, 11, 19])
@pytest.mark.parametrize("fault", ["tail", "collapse"])
def test_the_step_at_fault_is_named(fault, at):
    generations = history([1000] * 20)
    assert followed(generations).assess(generations[-1][2], 500)[1:] == (True, ())
    weights = generations[at][2]
    weights[7] += 0.15 if fault == "tail" else 9
    weights /= weights.sum()
    least_ess = 1 / (weights @ weights)
    assert (least_ess > 20) == (fault == "tail")
    assert followed(generations).assess(generations[-1][2], least_ess, 19)[1:] == (False, (at,))


def test_one_stray_step_does_not_condemn_a_long_series():
    for n_steps, reliable in [(10, False), (1500, True)]:
        generations = history([1000] * n_steps)
        weights = generations[5][2]
        weights[7] += 0.07
        weights /= weights.sum()
        assert followed(generations).assess(generations[-1][2], 100).reliable == reliable


def test_no_data_leave_no_error_to_doubt():
    result = smckit.log_likelihood("ar1", [np.nan] * 20, interaction="always", seed=1)
    assert result.log_likelihood_mcse < 1e-9
    assert result.log_likelihood_reliable


def test_a_state_is_a_copy_and_resumes_bit_for_bit():
    generations = history(SIZES["changing size"])
    error = followed(generations[:30])
    state, resumed = error.get_state(), LikelihoodError(np.ones(1))
    whole = followed(generations, error, 30).assess(generations[-1][2], 100)
    for _ in range(2):
        resumed.set_state(state)
        assert followed(generations, resumed, 30).assess(generations[-1][2], 100) == whole


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("eve", lambda old: old + 100),
        ("eve", lambda old: old - 100),
        ("eve", lambda old: old * 1.0),
        ("previous_eve", lambda old: old[1:]),
        ("previous_eve", lambda old: old.astype(np.int64) + 2**32),
        ("pools", lambda old: old + 100),
        ("pools", lambda old: old + (100 << 16)),
        ("pooled_increments", lambda old: old[1:]),
        ("increments", lambda old: old * np.nan),
        ("baseline", lambda old: old[None]),
        ("age", lambda old: None),
    ],
)
def test_a_damaged_state_is_refused(key, damage):
    error = followed(history([100] * 20))
    state = error.get_state()
    with pytest.raises(smckit.DataError, match=key):
        error.set_state(state | {key: damage(state[key])})
    np.testing.assert_equal(error.get_state(), state)
