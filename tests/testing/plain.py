"""Correct plugins with only the required methods. The broken ones are derived from them."""

import numpy as np

import smckit
from smckit.distributions import Normal


class Walk(smckit.Model):
    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


class Halfway:
    """The locally optimal proposal for `Walk`."""

    def initial(self, model, step):
        return None

    def transition(self, model, x, step):
        return Normal((x + step.y) / 2, 0.5**0.5)


class Lazy:
    """Half staying put and half mixing with all, as a dense matrix."""

    def connect(self, weights, step, rng):
        return (np.eye(weights.size) + 1 / weights.size) / 2


class Comb:
    """Systematic resampling."""

    def offset(self, rng):
        return rng.random()

    def resample(self, weights, n, rng):
        edges = np.cumsum(weights)
        return np.searchsorted(edges, (self.offset(rng) + np.arange(n)) / n * edges[-1], "right")


class Founders:
    """The variance from first-generation families. It is its own tracker."""

    def start(self, n_particles):
        tracker = type(self)()
        tracker.founders = np.arange(n_particles)
        return tracker

    def resampled(self, ancestors):
        self.founders = self.founders[ancestors]

    def variance(self, weights, values):
        terms = weights * (values - (values @ weights)[:, None])
        return np.array([(np.bincount(self.founders, row) ** 2).sum() for row in terms])


class Paths:
    """The smoother that follows the last particles' ancestry."""

    def weights(self, stepper):
        return stepper.weights

    def smooth(self, task):
        stepper, history, estimates = task.stepper(), [], task.estimates()
        for step in task.steps():
            stepper.advance(step)
            history.append((step, stepper.particles, stepper.ancestors))
        line = np.arange(stepper.weights.size)
        for step, x, ancestors in reversed(history):
            task.summarise(estimates, step, self.weights(stepper), task.values(x[..., line], step))
            line = line if ancestors is None else ancestors[line]
        return estimates
