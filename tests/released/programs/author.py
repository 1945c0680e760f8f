"""Against 2b9b163: a plugin of each kind, with only the methods that its protocol requires."""

import numpy as np

import smckit
from smckit import extend
from smckit.distributions import Normal


class Wide:
    def initial(self, model, step):
        return None

    def transition(self, model, x, step):
        return Normal(model.a * x, 2.0)


class Halves:
    def connect(self, weights, step, rng):
        return smckit.Groups(np.arange(weights.size) % 2) if step.index % 2 else None


class Choice:
    def resample(self, weights, n, rng):
        return rng.choice(weights.size, n, p=weights)


class Origins(extend.Genealogy):
    def variance(self, weights, values):
        return self.at_lag(weights, values, self.generations)[0]


class ByOrigin:
    def start(self, n_particles):
        return Origins(n_particles)


class Marginal:
    needs_density = True

    def smooth(self, task):
        stepper, history = task.stepper(), []
        for step in task.steps():
            stepper.advance(step)
            history.append((step, stepper.particles, stepper.weights))
        estimates, weights = task.estimates(), stepper.weights
        for step, x, _ in reversed(history):
            task.summarise(estimates, step, weights, task.values(x, step))
            estimates.reliable[step.index] = extend.is_reliable(extend.effective_size(weights))
            if step.index > 0:
                _, previous, filtered = history[step.index - 1]
                junction = extend.Junction(task.model, previous, filtered, x, step, exact=True)
                weights = junction.spread(weights[:, None])[:, 0]
        estimates.likelihood = stepper.likelihood()
        return estimates


model, y = smckit.create("model", "ar1(a=0.5, state_sd=1, noise_sd=1)"), [0.5, 1.0, 0.2]
cov = 0.5 ** abs(np.subtract.outer(range(3), range(3))) / 0.75
exact = cov @ np.linalg.solve(cov + np.eye(3), y)

parts = {"proposal": Wide(), "interaction": Halves(), "resampler": Choice()}
result = smckit.filter(model, y, n_particles=5000, variance=ByOrigin(), seed=1, **parts)
assert abs(result.estimate[-1, 0] - exact[-1]) < 5 * result.mcse[-1, 0]
result = smckit.smooth(model, y, method=Marginal(), n_particles=1000, seed=1)
assert abs(result.estimate[:, 0] - exact).max() < 0.15
assert result.reliable.all()

stepper = extend.Stepper(model, n_particles=5000, rng=np.random.default_rng(1), **parts)
kept = []
for index, value in enumerate(y):
    step = smckit.Step(index, index, float(index > 0), value)
    stepper.advance(step)
    kept.append((stepper.particles, stepper.particles.copy()))
    assert np.allclose(np.exp(stepper.log_weights), stepper.weights)
assert all(np.array_equal(*pair) for pair in kept)
assert (stepper.ancestors, stepper.degree, stepper.labels.size) == (None, 1.0, 5000)
assert stepper.generations > 0
assert stepper.least_ess == stepper.ess
assert stepper.likelihood().value == stepper.log_likelihood
assert extend.observation_logpdf(model, stepper.particles, step).shape == (5000,)
assert extend.transition_logpdf(model, kept[1][0], kept[2][0], step).shape == (5000,)
