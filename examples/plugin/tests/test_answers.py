"""What the general checks cannot know: this scheme's own promise, and this model's likelihood."""

import numpy as np
import pytest
from scipy import stats

import smckit

COUNTS = [31, 44, 58, 49, 70, 41, 52, 47]


@pytest.mark.parametrize("n", [1, 7, 100])
def test_each_count_is_its_expectation_rounded_up_or_down(n):
    pivotal, rng = smckit.create("resampler", "pivotal"), np.random.default_rng(1)
    for weights in rng.dirichlet(np.full(20, 0.3), size=200):
        counts = np.bincount(pivotal.resample(weights, n, rng), minlength=20)
        assert counts.sum() == n
        assert np.abs(counts - n * weights).max() < 1


def test_the_likelihood_agrees_with_quadrature():
    x, width = np.linspace(0, 7, 700, retstep=True)
    moves = stats.norm.pdf(x, (x + 0.8 * (1 - np.exp(x) / 50))[:, None], 0.2) * width
    mass = stats.norm.pdf(x, np.log(50), 0.5) * width
    for count in COUNTS:
        mass = (mass * stats.poisson.pmf(count, np.exp(x))) @ moves
    result = smckit.log_likelihood("ricker", COUNTS, n_particles=10**5, resampler="pivotal", seed=1)
    assert abs(result.log_likelihood - np.log(mass.sum())) < 4 * result.log_likelihood_mcse < 0.1


def test_workers_give_the_same_result():
    options = {"method": "segmented(segments=2)", "resampler": "pivotal", "seed": 1}
    one, two = (smckit.smooth("ricker", COUNTS, n_jobs=n, **options) for n in (1, 2))
    assert one.identical(two)


def test_a_bad_parameter_is_named():
    with pytest.raises(smckit.ModelError, match="capacity"):
        smckit.create("model", "ricker(capacity=0)")
