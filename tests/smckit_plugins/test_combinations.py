"""Proposals, interactions, resamplers and variance estimators are chosen independently."""

import itertools

import numpy as np
import pytest

import smckit
from smckit import Groups, Step
from smckit.distributions import Normal, StudentT
from smckit.extend import Stepper
from tests import oracles
from tests.sketches import WALK


class Guided:
    """A user's proposal: heavy tails, a third of the way to the observation."""

    def initial(self, model, step):
        return StudentT(5, step.y / 3, 1.0)

    def transition(self, model, x, step):
        return StudentT(5, x + (step.y - x) / 3, 1.0)


class Auxiliary:
    """A user's look-ahead, which is only roughly the predictive density."""

    def initial(self, model, step):
        return None

    def transition(self, model, x, step):
        return None

    def look_ahead(self, model, x, step):
        return Normal(x + 0.3, 1.8).logpdf(step.y)


class Shifts:
    """A user's dense α, which is not symmetric."""

    def connect(self, weights, step, rng):
        identity = np.eye(weights.size)
        return 0.7 * identity + 0.3 * np.roll(identity, step.index, axis=1)


class ByWeight:
    """A user's groups: unequal, unsorted, and chosen from the weights."""

    def connect(self, weights, step, rng):
        return Groups(np.minimum(weights.argsort().argsort() % 4, 2))


PROPOSALS = ["bootstrap", "optimal", "fully-adapted", Guided(), Auxiliary()]
INTERACTIONS = [
    *("adaptive(ess=0.7)", "always", "never", "every(steps=2)", "cv(threshold=0.5)"),
    *("simple(ess=0.8)", "random(ess=0.8)", "greedy(ess=0.8)", "islands(n=3)", "ring"),
    *(Shifts(), ByWeight(), "linked-islands(n=3, every=2, ess=0.95)"),
]
RESAMPLERS = list(smckit.available("resampler"))
GAPS = [1.0, np.nan, 2.0, 0.5, np.nan]


def label(part):
    return part.partition("(")[0] if isinstance(part, str) else type(part).__name__


def combinations():
    """Each part by itself, the pairs that most easily go wrong, and a sample of the rest."""
    chosen = [("bootstrap", interaction, "systematic") for interaction in INTERACTIONS]
    chosen += [("bootstrap", "always", resampler) for resampler in RESAMPLERS]
    chosen += [(proposal, "always", "systematic") for proposal in PROPOSALS]
    chosen += [(PROPOSALS[-1], rule, "residual-bernoulli") for rule in INTERACTIONS[7:9]]
    rest = [c for c in itertools.product(PROPOSALS, INTERACTIONS, RESAMPLERS) if c not in chosen]
    chosen += [rest[k] for k in np.random.default_rng(0).choice(len(rest), 12, replace=False)]
    return list(dict.fromkeys(chosen))


def test_every_built_in_is_listed_here():
    assert set(map(label, INTERACTIONS)) >= set(smckit.available("interaction"))
    # The bearings' own proposal is tested with its model.
    assert {*map(label, PROPOSALS), "bearings-first-step"} >= set(smckit.available("proposal"))


@pytest.mark.parametrize(("proposal", "interaction", "resampler"), combinations(), ids=label)
def test_the_likelihood_is_unbiased_with_seven_particles(proposal, interaction, resampler):
    given = {
        "model": WALK,
        "proposal": proposal,
        "interaction": interaction,
        "resampler": resampler,
    }
    parts = {k: smckit.create(k, v) if isinstance(v, str) else v for k, v in given.items()}
    steps = [Step(index=t, time=t, y=y) for t, y in enumerate(GAPS[:-1])]
    exact, rng, runs = oracles.local_level(GAPS[:-1]), np.random.default_rng(1), []
    for _ in range(3000 if interaction == "never" else 1500):
        stepper = Stepper(n_particles=7, rng=rng, **parts)
        for step in steps:
            stepper.advance(step)
        runs.append((stepper.log_likelihood, stepper.weights @ stepper.particles))
    log_likelihoods, means = np.transpose(runs)
    oracles.assert_unbiased(log_likelihoods, exact.log_likelihood)
    # So is the likelihood times the estimate, which shows that weights stay with their particles.
    oracles.assert_mean(means * np.exp(log_likelihoods - exact.log_likelihood), exact.filtered[-1])


@pytest.mark.parametrize("interaction", INTERACTIONS, ids=label)
def test_no_weight_is_lost_when_a_step_does_not_resample(interaction):
    n = 1000 if isinstance(interaction, Shifts) else 20_000
    result = smckit.filter(WALK, [1, 2, 3], n_particles=n, seed=1, interaction=interaction)
    oracles.assert_close(result.log_likelihood, -5.231598, result.log_likelihood_mcse)
    oracles.assert_close(result.estimate[:, 0], [0.5, 1.4, 2.384615], result.mcse[:, 0])
    assert result.mcse.max() < 3 / np.sqrt(n)


@pytest.mark.parametrize("proposal", PROPOSALS, ids=label)
@pytest.mark.parametrize(
    ("data", "log_likelihood", "means"),
    [
        ([1, None, 3], -3.953689, [0.5, 0.5, 2.285714]),
        ([None, 2, None], -2.134911, [0, 4 / 3, 4 / 3]),
    ],
)
def test_proposals_skip_missing_rows(proposal, data, log_likelihood, means):
    options = {"proposal": proposal, "interaction": "always", "resampler": "residual-bernoulli"}
    result = smckit.filter(WALK, data, n_particles=20_000, seed=2, **options)
    oracles.assert_close(result.log_likelihood, log_likelihood, result.log_likelihood_mcse)
    oracles.assert_close(result.estimate[:, 0], means, result.mcse[:, 0])
    assert (result.log_predictive[np.isnan(np.array(data, float))] == 0).all()


@pytest.mark.parametrize("variance", smckit.available("variance"))
@pytest.mark.parametrize("interaction", INTERACTIONS, ids=label)
def test_every_combination_is_right_or_refused_with_a_reason(variance, interaction):
    exact, n = oracles.local_level(GAPS), 200 if isinstance(interaction, Shifts) else 1500
    for seed, (proposal, resampler) in enumerate(itertools.product(PROPOSALS, RESAMPLERS)):
        options = {"proposal": proposal, "interaction": interaction, "resampler": resampler}
        try:
            result = smckit.filter(
                WALK, GAPS, n_particles=n, seed=seed, variance=variance, **options
            )
        except smckit.OptionError as error:
            reason = str(error)
        else:
            # Five standard errors, since there are thousands of comparisons.
            oracles.assert_close(result.estimate.values, exact.filtered, result.mcse.values, 5)
            assert result.mcse.values.max() < 8 / np.sqrt(n)
            continue
        assert variance == "sample-splitting"
        assert label(interaction) not in ("islands", "never")
        assert 'Use interaction="islands(n=2)"' in reason


@pytest.mark.parametrize("n_particles", [1, 2, 3])
@pytest.mark.parametrize("interaction", INTERACTIONS, ids=label)
def test_the_smallest_populations_run_and_are_not_trusted(n_particles, interaction):
    interaction = "islands(n=1)" if label(interaction) == "islands" else interaction
    options = {"n_particles": n_particles, "interaction": interaction, "proposal": "fully-adapted"}
    for resampler in RESAMPLERS:
        result = smckit.filter(WALK, GAPS, seed=1, resampler=resampler, **options)
        assert np.isfinite(result.estimate.values).all()
        assert not result.reliable.values.any()
