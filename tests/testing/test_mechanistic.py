import numpy as np
import pandas as pd
import pytest

import smckit
from smckit import Clock
from smckit.distributions import Normal
from smckit.testing import check_model, check_proposal
from tests.mechanisms import Diffusion, Household, SimulatedDiffusion

CLOCK = Clock(start=0, max_dt=0.5)
DATED = smckit.interpolated(pd.Series([0.0, 1.0], pd.to_datetime(["2020-01-01", "2020-01-03"])))


def test_sound_models_pass():
    check_model(Household())
    check_model(Diffusion(Clock(max_dt=0.2)), inputs=DATED)
    check_model(Diffusion(Clock(start="2020-01-02")), inputs=[DATED])
    tied = pd.DataFrame({"other": 1.0}, index=[1.5, 1.5, 2.0])
    check_model(SimulatedDiffusion(Clock(start=0, ties=True)), inputs=tied)


def test_a_proposal_is_checked_under_a_clock():
    class Linear(Diffusion):
        def linear_observation(self, step):
            return 1.0, 0.36

    check_proposal("optimal", Linear(Clock()), inputs=DATED)


@pytest.mark.parametrize("pooled", [np.mean, lambda x: np.sum(x) / 1e3, lambda x: x[0]])
def test_a_simulator_that_mixes_particles_fails(pooled):
    class Mixes(Diffusion):
        @smckit.simulator
        def transition(self, x, step, rng):
            return rng.normal(pooled(x), 0.3)

    with pytest.raises(AssertionError, match="treats_particles_apart"):
        check_model(Mixes(CLOCK))


def test_a_simulator_that_writes_to_its_state_fails():
    class Writes(Diffusion):
        @smckit.simulator
        def transition(self, x, step, rng):
            x += rng.normal()
            return x

    with pytest.raises(AssertionError, match="leaves_arguments_unchanged"):
        check_model(Writes(CLOCK))


def test_a_sub_steps_density_is_compared_with_its_draws():
    class Wide(Normal):
        def sample(self, rng, n):
            return self.loc + 1.3 * self.scale * rng.standard_normal(n)

    class Disagrees(Diffusion):
        def transition(self, x, step):
            return Wide(x, np.sqrt(step.dt))

    with pytest.raises(AssertionError, match="sampler_matches_density"):
        check_model(Disagrees(CLOCK))
