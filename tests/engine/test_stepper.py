"""The stepper, as the author of a smoother uses it."""

import numpy as np
import pytest
from scipy import special, stats

import smckit
from smckit.distributions import Dirac, Normal, Uniform
from smckit.extend import Stepper, observation_logpdf, transition_logpdf
from tests import oracles
from tests.oracles import assert_mean, assert_unbiased
from tests.sketches import WALK, Sketch

NAN = np.nan
Y = [0.5, 2.0, NAN, 3.0, 1.0, 2.5]


def steps(data=Y, first=0):
    return [smckit.Step(index=t, time=t, y=float(y)) for t, y in enumerate(data, first)]


def make(model=WALK, n=200, seed=1, **options):
    return Stepper(model, n_particles=n, rng=np.random.default_rng(seed), **options)


def run(data=Y, first=0, **options):
    stepper = make(**options)
    for step in steps(data, first):
        stepper.advance(step)
    return stepper


class Halfway:
    """Proposes between the parent and the observation, and notes the steps that it sees."""

    def __init__(self):
        self.seen = []

    def initial(self, model, step):
        return None

    def transition(self, model, x, step):
        self.seen.append(step.index)
        return Normal(x if np.isnan(step.y) else (x + step.y) / 2, 0.9)


class LookingAhead(Halfway):
    def look_ahead(self, model, x, step):
        return 5 + stats.norm.logpdf(step.y, x, 2)


@pytest.mark.parametrize("interaction", ["adaptive", "always", "never"])
@pytest.mark.parametrize("proposal", ["bootstrap", Halfway(), LookingAhead()])
def test_each_step_is_the_textbooks(interaction, proposal):
    stepper, n, total = make(interaction=interaction, proposal=proposal), 200, 0.0
    for step in steps():
        before, log_weights = stepper.particles, stepper.log_weights
        stepper.advance(step)
        x, ancestors, observed = stepper.particles, stepper.ancestors, not np.isnan(step.y)
        if ancestors is not None:
            ahead = np.zeros(n)
            if observed and isinstance(proposal, LookingAhead):
                ahead = proposal.look_ahead(None, before, step)
            log_weights = special.logsumexp(log_weights + ahead) - np.log(n) - ahead[ancestors]
            before = before[ancestors]
        if observed:
            log_weights = log_weights + stats.norm.logpdf(step.y, x)
        if observed and step.index and proposal != "bootstrap":
            log_weights += stats.norm.logpdf(x, before)
            log_weights -= stats.norm.logpdf(x, (before + step.y) / 2, 0.9)
        total += special.logsumexp(log_weights)
        weights = special.softmax(log_weights)
        np.testing.assert_allclose(stepper.weights, weights, rtol=1e-10)
        np.testing.assert_allclose(stepper.log_weights, np.log(weights))
        assert stepper.log_likelihood == pytest.approx(total, rel=1e-12)
        assert stepper.ess == pytest.approx(1 / (weights @ weights))
        assert stepper.degree == (1 if ancestors is None else n)


@pytest.mark.parametrize("proposal", [Halfway, LookingAhead])
def test_guided_likelihoods_are_unbiased(proposal):
    runs = [run(n=30, seed=seed, proposal=proposal()).log_likelihood for seed in range(400)]
    assert_unbiased(runs, oracles.local_level(Y).log_likelihood)


@pytest.mark.parametrize(("guide_missing", "seen"), [(False, [1, 3]), (True, [1, 2, 3])])
def test_a_proposal_skips_missing_rows_unless_asked(guide_missing, seen):
    run(Y[:4], proposal=(proposal := Halfway()), guide_missing=guide_missing)
    assert proposal.seen == seen


def test_it_starts_from_any_law_at_any_step():
    exact = oracles.local_level(Y)
    start = stats.norm(exact.filtered[2, 0], np.sqrt(exact.filtered_sd[2, 0] ** 2 + 1))
    runs = [run(Y[3:], first=3, start=start, seed=seed) for seed in range(200)]
    assert_unbiased([each.log_likelihood for each in runs], exact.log_predictive[3:].sum())
    assert_mean([each.weights @ each.particles for each in runs], exact.filtered[-1, 0])


@pytest.mark.parametrize("interaction", ["always", "ring(neighbours=2)", "islands(n=4)"])
@pytest.mark.parametrize("start", [Normal(0.0, 1.0), Normal(np.zeros((3, 1)), 1.0)])
def test_its_arrays_trace_the_paths_and_outlast_later_steps(interaction, start):
    model = Sketch(
        transition=lambda x, step: Dirac(x + 1),
        observation=lambda x, step: Normal(np.atleast_2d(x)[0], 2.0),
    )
    stepper, kept = make(model, start=start, interaction=interaction), []
    for step in steps():
        before = stepper.particles
        stepper.advance(step)
        if step.index:
            np.testing.assert_array_equal(stepper.particles, before[..., stepper.ancestors] + 1)
            for name in ("particles", "weights", "log_weights", "ancestors"):
                kept.append((getattr(stepper, name), getattr(stepper, name).copy()))
    for array, then in kept:
        assert not array.flags.writeable
        np.testing.assert_array_equal(array, then)


def test_a_samplers_own_buffer_is_left_to_it():
    class Reusing:
        buffer = np.empty(200)

        def sample(self, rng, n):
            return rng.standard_normal(out=self.buffer)

    stepper = run(Y[:1], start=Reusing())
    Reusing.buffer[:] = 0
    assert stepper.particles.all()


def test_final_weights_count_as_one_more_weighting():
    stepper = run(Y[:2], interaction="never")
    final = special.softmax(stepper.log_weights + stepper.particles)
    # The error is that of importance sampling, widened a little as few terms stand behind it.
    assert 1 <= stepper.likelihood(final).mcse / np.linalg.norm(final - 1 / 200) < 1.2
    assert stepper.likelihood(final).mcse != pytest.approx(stepper.likelihood().mcse, rel=0.2)
    with pytest.raises(smckit.PluginError, match="shape"):
        stepper.likelihood(final[1:])


def test_a_proposal_cannot_serve_a_transition_with_no_density():
    with pytest.raises(smckit.ModelError, match=r"transition has no density .*bootstrap"):
        run(model=Sketch(transition=lambda x, step: Dirac(x)), proposal=Halfway())


def test_a_draw_that_the_transition_rules_out_is_exempt_from_the_observation():
    model = Sketch(
        initial=lambda step: Uniform(0.1, 1.0),
        transition=lambda x, step: Uniform(0.0, 3.0),
        observation=lambda x, step: Normal(0.0, x),
    )
    stepper = run(Y[:2], model=model, proposal=Halfway())
    assert (stepper.particles < 0).any()
    assert not stepper.weights[stepper.particles < 0].any()


@pytest.mark.parametrize(
    ("value", "error"),
    [(NAN, smckit.ModelError), (np.zeros(3), smckit.ModelError), (-np.inf, smckit.FilterError)],
)
def test_a_faulty_look_ahead(value, error):
    proposal = Halfway()
    proposal.look_ahead = lambda model, x, step: value
    with pytest.raises(error, match="step 1"):
        run(proposal=proposal)


def test_densities_for_smoothers():
    x, (first, second, missing) = np.array([0.5, 1.0, NAN]), steps()[:3]
    weights, logpdf = np.array([0.5, 0.5, 0.0]), stats.norm.logpdf
    np.testing.assert_allclose(
        observation_logpdf(Sketch(), x, second, weights=weights), [*logpdf(2, x[:2]), -np.inf]
    )
    np.testing.assert_array_equal(observation_logpdf(Sketch(), x, missing), 0)
    np.testing.assert_allclose(transition_logpdf(Sketch(), None, x[:2], first), logpdf(x[:2]))
    np.testing.assert_allclose(transition_logpdf(Sketch(), -x[:2], x[:2], second), logpdf([1, 2]))
    with pytest.raises(smckit.ModelError, match=r"Sketch\.transition gave .* NaN"):
        transition_logpdf(Sketch(), x, x, second)
