"""Each term of each error estimate, on a problem where leaving it out would show."""

import itertools

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.distributions import Normal
from smckit.extend import Task
from smckit_plugins.segmented import _blocks, _errors
from tests import oracles
from tests.smckit_plugins.smoothing import problems

PRODUCT = {"product": lambda x_previous, x, step: x_previous * x}


def smoother(name, **options):
    return smckit.create("smoother", name, **options)


def runs_of(method, model, y, replicates, **options):
    """The method's own results, without the cost of labelling them."""
    task = Task.create(model, y, seed=0, **options)
    return [method(task.replicate(number)) for number in range(replicates)]


def test_segmented_errors_are_theorem_3_summed_over_every_whole_path(monkeypatch):
    monkeypatch.setattr(_errors, "_NEGLIGIBLE", 0.0)
    made, all_pieces = [], _blocks.all_pieces
    monkeypatch.setattr(_blocks, "all_pieces", lambda r: made.append(all_pieces(r)) or made[0])
    model, y, _ = problems.short()
    method = smoother("segmented", segments=3, junction="exact", start=Normal(1.0, 1.5))
    options = {"n_particles": 9, "interaction": "always", "path_quantities": PRODUCT}
    (found,) = runs_of(method.smooth, model, y, 1, **options)
    segments = list(made[0].segments.values())
    choices = np.array(list(itertools.product(range(9), repeat=3))).T
    x = np.concatenate([s.values[:, 0, k] for s, k in zip(segments, choices, strict=True)])
    weights = np.prod([s.weights[k] for s, k in zip(segments, choices, strict=True)], axis=0)
    for t in (2, 4):
        weights *= stats.norm.pdf(x[t], 0.8 * x[t - 1], 0.6) / stats.norm.pdf(x[t], 1.0, 1.5)
    weights /= weights.sum()
    psi = np.vstack([x, (x[:-1] * x[1:]).sum(axis=0)])
    terms = weights * (psi - (psi @ weights)[:, None])
    variances = [
        sum((np.bincount(s.families[k], row) ** 2).sum() for s, k in zip(segments, choices))  # noqa: B905
        for row in terms
    ]
    np.testing.assert_allclose([*found.estimate[:, 0], *found.total], psi @ weights, rtol=1e-5)
    claimed = np.square([*found.mcse[:, 0], *found.total_mcse])
    np.testing.assert_allclose(claimed, variances, rtol=1e-4, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        # A start or a prior that lies to one side leaves most of the error to the joining.
        smoother("segmented", segments=2, junction="exact", start=Normal(-1.0, 1.3)),
        smoother(
            "segmented", segments=2, junction="subsampled", predecessors=3, start=Normal(0, 1)
        ),
        smoother(
            "two-filter", meet=0, priors=Normal(-1.0, 1.3), backward=lambda x, s: Normal(-1, 1.3)
        ),
        smoother(
            "two-filter",
            meet=0,
            estimate="quadratic",
            priors=Normal(-1.0, 1.3),
            backward=lambda x, step: Normal(-1.0, 1.3),
        ),
    ],
    ids=["junction", "subsampling", "bridges", "all pairs"],
)
def test_the_likelihoods_error_counts_the_joining(method):
    model = smckit.create("model", "ar1", a=0.8, state_sd=0.6, noise_sd=3)
    assert_likelihoods_error(
        runs_of(method.log_likelihood, model, [1.0, 1.0], 400, n_particles=300)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["segmented(segments=2, start='prior')", "two-filter(meet=4)"])
def test_the_likelihoods_error_counts_the_filters(method):
    model = smckit.create("model", "ar1", a=0.2, state_sd=1, noise_sd=0.5)
    y, method = np.tile([1.5, -1.0], 4), smoother(method)
    assert_likelihoods_error(runs_of(method.log_likelihood, model, y, 400, n_particles=300))


def assert_likelihoods_error(runs):
    claimed, spread = np.mean([run.mcse**2 for run in runs]), np.var([run.value for run in runs])
    assert claimed / spread == pytest.approx(1, abs=0.28)  # the spread is uncertain by 7%


def claimed_over_actual(method, replicates=150, n_particles=400, **options):
    """For a slow state, on whose estimates the particles of many steps bear."""
    model = smckit.create("model", "ar1", a=0.9, state_sd=0.4, noise_sd=0.8)
    y = np.array([0.5, 1.2, 0.1, -0.6, 0.4, 1.1, 0.2, -0.3, 0.6, 0.0])
    options |= {"n_particles": n_particles, "resampler": "multinomial"}
    runs = runs_of(method.smooth, model, y, replicates, **options)
    errors = np.array([run.estimate for run in runs]) - oracles.ar1(y, 0.9, 0.4, 0.8).smoothed
    return np.mean([run.mcse**2 for run in runs]) / np.mean(errors**2)


@pytest.mark.slow
def test_ffbsis_totals_count_the_paths_that_stay_together():
    model, y, _ = problems.nile()
    options = {"path_quantities": {"level": lambda x_previous, x, step: x}, "variance": None}
    runs = runs_of(smoother("ffbsi", moves=1).smooth, model, y[:50], 300, **options)
    claimed, spread = np.mean([r.total_mcse**2 for r in runs]), np.var([r.total for r in runs])
    assert claimed / spread == pytest.approx(1, abs=0.33)  # the spread is uncertain by 8%


@pytest.mark.slow
def test_ffbsis_errors_count_the_later_particles():
    """A late surprise leaves a fifth of the earlier states' variance to them."""
    model, y = smckit.create("model", "ar1", a=0.9, state_sd=0.6, noise_sd=1), [0.0, 0, 0, 0, 3]
    options = {"interaction": "always", "resampler": "multinomial"}
    runs = runs_of(smoother("ffbsi", every=1, moves=8).smooth, model, y, 1500, **options)
    errors = np.array([run.estimate for run in runs]) - oracles.ar1(y, 0.9, 0.6, 1).smoothed
    ratio = np.mean([run.mcse[:4] ** 2 for run in runs]) / np.mean(errors[:, :4] ** 2)
    assert ratio == pytest.approx(1, abs=0.14)  # the squared error is uncertain by 3%


WIDE = {
    "priors": Normal(0.0, 1.5),
    "backward": lambda x, step: Normal(0.0, 1.5) if x is None else Normal(x, 0.6),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (smoother("ffbsi", every=1, moves=8), {"interaction": "always"}),
        (smoother("ffbsi", every=1, moves=8), {}),
        (smoother("two-filter", **WIDE), {}),
        (smoother("two-filter"), {}),
        (smoother("two-filter", estimate="quadratic", **WIDE), {"n_particles": 250}),
        (
            smoother(
                "segmented", segments=10, start="prior", junction="subsampled", predecessors=6
            ),
            {},
        ),
    ],
    ids=["ffbsi always", "ffbsi", "bridges", "kalman", "all pairs", "subsampling"],
)
def test_claimed_variance_of_the_states_is_their_squared_error(method, options):
    # 250 runs of ten correlated steps leave the squared error uncertain by 5%.
    assert claimed_over_actual(method, 250, **options) == pytest.approx(1, abs=0.2)
