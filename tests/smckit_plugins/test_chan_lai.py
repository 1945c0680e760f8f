import itertools

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit import ModelError, OptionError, Step
from smckit.distributions import Normal
from tests import oracles
from tests.sketches import WALK, Sketch

FIRST_GENERATION = {"chan-lai": "always", "gilks-berzuini": "always", "sample-splitting": "islands"}


def follow(name, n, history, labels=None):
    """A tracker that has seen these resamplings, and the ancestors in every generation."""
    tracker, lines = smckit.create("variance", name).start(n), np.arange(n)[None]
    for ancestors in history:
        tracker.resampled(ancestors)
        if labels is not None:
            tracker.grouped(labels)
        lines = np.vstack([lines[:, ancestors], np.arange(ancestors.size)])
    return tracker, lines


@pytest.mark.parametrize("sizes", [[30], [30, 30, 30, 30], [30, 34, 25, 31]])
def test_chan_lai_and_gilks_berzuini_are_the_papers_sums(sizes):
    rng = np.random.default_rng(1)
    history = [rng.integers(0, old, new, np.int32) for old, new in itertools.pairwise(sizes)]
    weights, values = rng.dirichlet(np.ones(sizes[-1])), rng.normal(size=(2, sizes[-1]))
    terms = weights * (values - (values @ weights)[:, None])
    for name, generations in (("chan-lai", 1), ("gilks-berzuini", len(sizes))):
        tracker, lines = follow(name, sizes[0], history)
        shared = sum(line[:, None] == line for line in lines[:generations])  # (5.4)
        expected = np.einsum("qk,kl,ql->q", terms, shared, terms)  # (2.9) and (5.5)
        np.testing.assert_allclose(tracker.variance(weights, values), expected)
        families = 1 / np.sum(np.bincount(lines[0], weights) ** 2)
        np.testing.assert_allclose(tracker.diagnostics()["families"], families)


@pytest.mark.parametrize("masses", [[1 / 3] * 3, [0.7, 0.2, 0.1], [1, 1e-30, 1e-40]])
def test_sample_splitting_centres_each_island_on_the_others(masses):
    rng, labels = np.random.default_rng(2), np.arange(24, dtype=np.int32) % 3
    history = [labels + 3 * rng.integers(0, 8, 24, np.int32) for _ in range(3)]
    tracker, lines = follow("sample-splitting", 24, history, labels)
    weights, values = rng.random(24), rng.normal(size=24)
    weights *= (masses / np.bincount(labels, weights))[labels]
    # With equal masses the centres are the paper's plain averages, and this is (5.2).
    centres = np.array([np.average(values, weights=weights * (labels != j)) for j in range(3)])
    expected = np.sum(np.bincount(lines[0], weights * (values - centres[labels])) ** 2)
    assert tracker.variance(weights, values[None]) == pytest.approx(expected)


@pytest.mark.parametrize("variance", ["chan-lai", "sample-splitting"])
@pytest.mark.parametrize("resampler", ["multinomial", "residual-bernoulli"])
def test_the_estimates_average_the_true_squared_error(variance, resampler):
    data, options = (
        [1, 2, np.nan, 3],
        {"interaction": FIRST_GENERATION[variance], "resampler": resampler},
    )
    runs = [
        smckit.filter(WALK, data, seed=seed, variance=variance, **options) for seed in range(300)
    ]
    errors = np.array([run.estimate.values for run in runs]) - oracles.local_level(data).filtered
    oracles.assert_mean(errors**2 - np.array([run.mcse.values for run in runs]) ** 2, 0)


@pytest.mark.parametrize(("variance", "interaction"), FIRST_GENERATION.items())
def test_a_collapsed_genealogy_is_never_reported_as_good(variance, interaction):
    options = {"variance": variance, "interaction": interaction, "resampler": "multinomial"}
    with pytest.warns(smckit.ReliabilityWarning) as caught:
        result = smckit.filter("ar1", np.zeros(900), n_particles=100, seed=1, **options)
    assert len(caught) == 1
    assert result.ess.min() > 20  # so it is the genealogy that the flag speaks of
    assert result.reliable[:2].all()
    assert result.families[-1] < 2.001
    assert not result.reliable[100:].any()


@pytest.mark.parametrize("variance", smckit.available("variance"))
def test_a_standard_error_of_zero_is_never_reported_as_good(variance):
    rare = {"rare": lambda x, step: x > 10}
    options = {"variance": variance, "interaction": "islands", "quantities": rare}
    result = smckit.filter(WALK, [0, 0, 0], seed=1, **options)
    assert (result.mcse.sel(quantity="rare") == 0).all()
    assert not result.reliable.sel(quantity="rare").any()
    assert result.reliable.sel(quantity="level").all()


@pytest.mark.parametrize(
    ("interaction", "reason"),
    [
        ("always", "resamples all particles together"),
        ("islands(n=1)", "resamples all particles together"),
        ("ring", "gives a matrix"),
        ("random(ess=0.9)", "changes its groups"),
    ],
)
def test_sample_splitting_needs_islands(interaction, reason):
    with pytest.raises(OptionError, match=reason):
        smckit.filter(WALK, [1, 2, 3], seed=1, variance="sample-splitting", interaction=interaction)


@pytest.mark.parametrize(("variance", "interaction"), FIRST_GENERATION.items())
def test_a_population_of_random_size_resumes_bit_for_bit(variance, interaction, tmp_path):
    options = {"variance": variance, "interaction": interaction, "resampler": "residual-bernoulli"}
    data = [1, 2, np.nan, 0, 1, 2]
    online = smckit.Filter(WALK, seed=1, **options)
    online.update(data[:3])
    online.save(tmp_path / "filter")
    resumed = smckit.Filter.load(tmp_path / "filter", WALK).update(data[3:])
    assert resumed.equals(smckit.filter(WALK, data, seed=1, **options).isel(time=slice(3, None)))


def test_sample_splitting_with_occasional_resampling():
    data, options = np.sin(range(10)), {"interaction": "islands(n=2, ess=0.5)", "n_particles": 500}
    runs = [
        smckit.filter(WALK, data, seed=seed, variance="sample-splitting", **options)
        for seed in range(200)
    ]
    assert set(runs[0].degree.values[1:]) == {1, 250}
    errors = np.array([run.estimate.values for run in runs]) - oracles.local_level(data).filtered
    oracles.assert_mean(errors**2 - np.array([run.mcse.values for run in runs]) ** 2, 0)


def test_islands_resample_by_the_weights_within_them():
    islands, step = smckit.create("interaction", "islands(ess=0.6)"), Step(index=1, time=1, y=0.0)
    assert islands.connect(np.array([0.49, 0.49, 0.01, 0.01]), step, None) is None
    assert islands.connect(np.array([0.49, 0.01, 0.49, 0.01]), step, None) is not None


FAR = np.array([5.0, 6.0, 4.5, 5.5])  # from zero, so that the likelihood's error matters
HIGH = {"initial_mean": 5.0}


def whole_paths(seed, known=True, **options):
    exact = oracles.local_level(FAR, **HIGH).log_likelihood
    method = smckit.create("smoother", "chan-lai", exact_log_likelihood=exact if known else None)
    model = smckit.create("model", "local-level", **HIGH)
    return smckit.smooth(model, FAR, method=method, seed=seed, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smckit.ReliabilityWarning")
def test_the_unbiased_estimator_is_so_with_two_particles():
    options = {"n_particles": 2, "quantities": {"square": lambda x, step: (x - 5) ** 2}}
    truth = oracles.local_level(FAR, **HIGH)
    exact = (truth.smoothed_sd**2 + (truth.smoothed - 5) ** 2).mean()
    unbiased, usual = (
        [whole_paths(seed, known, **options).estimate.values[:, 1].mean() for seed in range(400)]
        for known in (True, False)
    )
    oracles.assert_mean(unbiased, exact)
    with pytest.raises(AssertionError):
        oracles.assert_mean(usual, exact)


def test_the_unbiased_estimator_and_its_error_are_3_1_and_3_14():
    m, drawn, picked = 50, [], []

    def observation(x, step):
        drawn.append(x)
        return Normal(x, 1.0)

    class Multinomial:
        def resample(self, weights, n, rng):
            picked.append(rng.choice(n, n, p=weights))
            return picked[-1]

    data, options = [0.5, 1.0, 2.0], {"interaction": "always", "resampler": Multinomial()}
    known = oracles.local_level(data).log_likelihood
    method = smckit.create("smoother", "chan-lai", exact_log_likelihood=known)
    model = Sketch(observation=observation)
    result = smckit.smooth(model, data, method=method, n_particles=m, seed=1, **options)
    origins, H, L, counts = np.arange(m), np.ones(m), np.full(m, np.exp(-known)), np.ones(m)
    for x, y, parents in itertools.zip_longest(drawn[-3:], data, picked):
        w = stats.norm.pdf(y, x)
        L = L * w
        if parents is not None:
            counts += np.bincount(origins, np.bincount(parents, minlength=m) - w / w.mean(), m)
            origins, H, L = origins[parents], (H * w.mean() / w)[parents], L[parents]
    estimate = np.mean(L * x * H)
    variance = np.mean((np.bincount(origins, L * x * H, m) - counts * estimate) ** 2)
    assert result.estimate[-1].item() == pytest.approx(estimate)
    assert result.mcse[-1].item() == pytest.approx(np.sqrt(variance / m))


def test_the_unbiased_estimators_errors_hold_with_occasional_resampling():
    options = {"path_quantities": {"sum": lambda x_previous, x, step: x}, "n_particles": 400}
    runs = [whole_paths(seed, **options) for seed in range(150)]
    exact = oracles.local_level(FAR, **HIGH).smoothed
    for name, error, truth in [
        ("estimate", "mcse", exact),
        ("total", "total_mcse", exact[1:].sum()),
    ]:
        gaps = np.array([run[name].values for run in runs]) - truth
        oracles.assert_mean(gaps**2 - np.array([run[error].values for run in runs]) ** 2, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"interaction": "islands"},
        {"interaction": "always", "proposal": "fully-adapted"},
        {"interaction": "always", "resampler": "residual-bernoulli"},
    ],
)
def test_the_unbiased_estimator_refuses_what_its_error_does_not_cover(options):
    with pytest.raises(OptionError, match="resample together"):
        whole_paths(1, **options)


def test_a_wrong_exact_likelihood_is_refused():
    with pytest.raises(OptionError, match="all its constants"):
        smckit.smooth(WALK, [1, 2], method="chan-lai(exact_log_likelihood=-1000)", seed=1)


@pytest.mark.parametrize("threshold", [0, 0.5, 2, np.inf])
def test_cv_resamples_when_the_ess_is_at_most_n_over_one_plus_c(threshold):
    interaction = smckit.create("interaction", "cv", threshold=threshold)
    result = smckit.filter(WALK, np.sin(range(30)), seed=1, interaction=interaction)
    np.testing.assert_array_equal(result.degree[1:] > 1, result.ess[:-1] <= 1000 / (1 + threshold))


def test_a_negative_threshold_is_refused():
    with pytest.raises(OptionError, match="threshold must be"):
        smckit.create("interaction", "cv(threshold=-1)")


def test_the_random_size_stays_near_the_nominal_count():
    online = smckit.Filter(
        WALK, n_particles=100, seed=1, interaction="always", resampler="residual-bernoulli"
    )
    sizes = []
    for _ in range(100):
        online.update([0, 0, 0, 0])
        sizes.append(online.weights.size)
    oracles.assert_mean(sizes, 100)
    assert 2 < np.std(sizes) < 6  # each of about 100 coins adds at most 1/4 to the variance


@pytest.mark.parametrize("gap", [[], [np.nan]])
def test_the_realised_size_over_the_request_enters_the_likelihood(gap):
    # Leaving this factor out is a bias too small for an average over runs to show.
    model = Sketch(observation=lambda x, step: Normal(0.0 if step.index else x, 1.0))
    options = {"n_particles": 20, "interaction": "always", "resampler": "residual-bernoulli"}
    sizes = set()
    for seed in range(10):
        online = smckit.Filter(model, seed=seed, **options)
        online.update(1.0)
        share = 1.0
        for y in [*gap, 0.0]:
            gain = online.update([y]).log_predictive.item()
            share *= online.weights.size / 20
        assert gain == pytest.approx(stats.norm.logpdf(0) + np.log(share))
        sizes.add(online.weights.size)
    assert len(sizes) > 1


def enumerate_changes(y, rho, xi):
    """The last level's mean and sd, and the log-likelihood, over every set of change points."""
    seen, rows = ~np.isnan(y), []
    for changes in itertools.product([0, 1], repeat=len(y) - 1):
        regimes = np.cumsum([0, *changes])
        cov = xi * (regimes[:, None] == regimes)
        spread, cross = cov[seen][:, seen] + np.eye(seen.sum()), cov[-1, seen]
        chance = np.prod(np.where(changes, rho, 1 - rho))
        chance *= stats.multivariate_normal(cov=spread).pdf(y[seen])
        gain = np.linalg.solve(spread, cross)
        rows.append((chance, gain @ y[seen], xi - gain @ cross))
    chances, means, variances = np.transpose(rows)
    mean, square = np.average([means, means**2 + variances], axis=1, weights=chances)
    return mean, np.sqrt(square - mean**2), np.log(chances.sum())


def test_mean_shift_agrees_with_enumeration():
    data = np.array([0.5, 2.5, np.nan, 3, -1.5, -2, np.nan])
    means, sds, likelihoods = np.transpose(
        [enumerate_changes(data[:t], 0.2, 2) for t in range(1, 8)]
    )
    result = smckit.filter("mean-shift(rho=0.2, xi=2)", data, n_particles=50_000, seed=1)
    level = result.sel(quantity="level")
    oracles.assert_close(level.estimate, means, level.mcse)
    oracles.assert_close(result.log_likelihood, likelihoods[-1], result.log_likelihood_mcse)
    np.testing.assert_allclose(level.sd, sds, rtol=0.01)
    assert level.mcse.max() < 0.005


def test_mean_shift_agrees_with_its_recursion_on_a_long_series():
    rho, data = 0.01, smckit.simulate("mean-shift", 300, seed=1).observation.values
    log_chances, levels = np.zeros(1), []
    for t, y in enumerate(data):  # entry c is for a latest change at step c
        sums, spans = np.cumsum(data[t::-1])[::-1], np.arange(t + 1, 0, -1)
        log_chances += stats.norm.logpdf(y, (sums - y) / spans, np.sqrt(1 + 1 / spans))
        log_chances -= np.logaddexp.reduce(log_chances)
        levels.append(np.exp(log_chances) @ (sums / (spans + 1)))
        log_chances = np.append(log_chances + np.log1p(-rho), np.log(rho))
    result = smckit.filter("mean-shift", data, n_particles=5000, seed=1).sel(quantity="level")
    oracles.assert_close(result.estimate, levels, result.mcse)
    assert result.mcse.median() < 0.005


def test_mean_shift_simulates_the_papers_series():
    y = smckit.simulate("mean-shift(rho=0.3, xi=2)", 6000, seed=1).observation.values
    blocks = y.reshape(60, 100)  # nearly independent
    for lag, covariance in enumerate([3, 2 * 0.7, 2 * 0.7**2]):
        oracles.assert_mean((blocks[:, lag:] * blocks[:, : 100 - lag]).mean(axis=1), covariance)


def test_mean_shift_forecasts_a_level_that_decays():
    online = smckit.Filter("mean-shift(rho=0.2, xi=2)", n_particles=20_000, seed=1)
    online.update([2.0, 3.0])
    level = online.forecast(3).sel(quantity="level")
    now = enumerate_changes(np.array([2.0, 3.0]), 0.2, 2)[0]
    oracles.assert_close(level.estimate, now * 0.8 ** np.arange(1, 4), level.mcse)


def test_mean_shift_takes_one_column():
    with pytest.raises(ModelError, match="Check the data's columns"):
        smckit.filter("mean-shift", [[1, 2], [3, 4]])


def test_the_ship_moves_as_in_the_paper():
    model, x = smckit.create("model", "bearings-only"), np.tile([[1.0], [2], [3], [4]], 20_000)
    moves = model.transition(x, Step()).sample(np.random.default_rng(1), 20_000)
    kicks = (moves - [[3], [2], [7], [4]]) / 0.001
    np.testing.assert_allclose(kicks[::2], kicks[1::2] / 2, atol=1e-6)
    oracles.assert_mean(np.einsum("in,jn->nij", kicks[1::2], kicks[1::2]), np.eye(2))


def test_the_first_step_has_the_papers_weight_up_to_a_constant():
    model, step = smckit.create("model", "bearings-only"), Step(y=-0.4)
    law = smckit.create("proposal", "bearings-first-step").initial(model, step)
    state = law.sample(np.random.default_rng(1), 50)
    ours = model.initial(step).logpdf(state) + model.observation(state, step).logpdf(step.y)
    x, y, r = state[0], state[2], state[2] / state[0]
    mu, tau = 0.4 * r / (0.36 + r**2), 0.09 / (0.36 + r**2)
    exponent = -(x**2) / 0.5 - (y - 0.4) ** 2 / 0.18 + (x - mu) ** 2 / tau / 2
    paper = np.log(abs(x) * np.sqrt(tau) * (1 + r**2)) + exponent
    assert np.ptp(ours - law.logpdf(state) - paper) < 1e-8


@pytest.mark.parametrize(("bearing", "noise_sd"), [(-0.4, 0.005), (1.5, 0.3), (0.2, 2.0)])
def test_the_first_step_gives_the_exact_likelihood_and_position(bearing, noise_sd):
    # Quadrature over the angle and the signed distance, whose Jacobian is that distance.
    angle, distance = np.meshgrid(
        (np.arange(2000) + 0.5) * np.pi / 2000 - np.pi / 2, np.linspace(-4, 4, 400), sparse=True
    )
    x, y = distance * np.cos(angle), distance * np.sin(angle)
    mass = stats.norm(0, 0.5).pdf(x) * stats.norm(0.4, 0.3).pdf(y) * abs(distance)
    mass *= stats.norm(angle, noise_sd).pdf(bearing) * (np.pi / 2000) * (8 / 399)
    model = smckit.create("model", "bearings-only", noise_sd=noise_sd)
    options = {"n_particles": 20_000, "seed": 1, "proposal": "bearings-first-step"}
    result = smckit.filter(model, [bearing], **options).isel(time=0).sel(quantity=["x", "y"])
    oracles.assert_close(result.log_likelihood, np.log(mass.sum()), result.log_likelihood_mcse)
    position = [np.sum(mass * x) / mass.sum(), np.sum(mass * y) / mass.sum()]
    oracles.assert_close(result.estimate, position, result.mcse)
    assert result.log_likelihood_mcse < 0.02


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (
            lambda: smckit.filter(WALK, [1], proposal="bearings-first-step"),
            "only the bearings-only",
        ),
        (lambda: smckit.smooth("bearings-only", [0.1, 0.1, 0.1], method="ffbsi"), "density"),
    ],
)
def test_refusals_around_bearings(call, reason):
    with pytest.raises(smckit.SmcError, match=reason):
        call()
