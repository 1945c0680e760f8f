"""The fitters' protocols, by `check_fitter`: the built-in ones, outsiders', and faulty ones."""

import numpy as np
import pytest

import smckit
from smckit.distributions import Beta
from smckit.extend import Draws
from smckit.testing import check_fitter, parametrize_with_checks
from tests.api.fit.outsiders import SMC2, ParticleGibbs


def check_only(name, fitter):
    checks = parametrize_with_checks("fitter", [fitter]).args[1]
    next(check.values[0] for check in checks if check.id.endswith(name))()


@pytest.mark.slow
@pytest.mark.parametrize("name", smckit.available("fitter"))
def test_the_built_in_ones(name):
    check_fitter(name)


@pytest.mark.slow
@pytest.mark.parametrize(("fitter", "draws"), [(ParticleGibbs(), 700), (SMC2(), 400)])
def test_an_outsider_can_write_one(fitter, draws):
    check_fitter(fitter, n_particles=20, draws=draws)


class Sampler:
    def __init__(self, sample):
        self.sample = sample


def prior_alone(posterior):
    return Draws(posterior.sample_prior(posterior.rng(), 2 * posterior.draws).reshape(2, -1, 1))


def forgets_its_stream(posterior):
    rng, points = posterior.rng(), posterior.saved["points"] if posterior.saved else []
    while len(points) < posterior.draws:
        points = [*points, rng.normal(size=(2, 1))]
        posterior.report(len(points) / posterior.draws, {"points": points})
    return Draws(np.swapaxes(points, 0, 1))


class Lazy:
    def maximize(self, search, climb):
        climb.point, climb.progress = np.array([-2.0]), 1


@pytest.mark.parametrize(
    ("fitter", "name"),
    [
        (Sampler(prior_alone), "matches_the_exact_posterior"),
        (Sampler(forgets_its_stream), "resumes_to_the_same_bits"),
        (Sampler(lambda p: Draws(np.random.rand(2, p.draws, 1))), "repeats_with_a_seed"),
        (Lazy(), "comes_near_the_maximum"),
    ],
)
def test_a_fault_is_caught(fitter, name):
    with pytest.raises(AssertionError, match=rf"{name}: (?!it raised)"):
        check_only(name, fitter)


def test_a_broken_protocol_is_named():
    for found, words in [(None, "must return Draws"), (Draws(np.zeros((5, 1))), "must have shape")]:
        with pytest.raises(smckit.PluginError, match=words):
            smckit.fit("ar1", [1], priors={"a": Beta(2, 2)}, fitter=Sampler(lambda _, f=found: f))
    idle = type("Idle", (), {"maximize": lambda self, search, climb: None})()
    with pytest.raises(smckit.PluginError, match="must raise `progress`"):
        smckit.maximize("ar1", [1], bounds={"a": (0, 1)}, fitter=idle)
