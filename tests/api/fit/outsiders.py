"""Two fitters as an outsider would write them, from public names alone."""

import dataclasses

import numpy as np

from smckit.extend import Draws, draw_parents, effective_size
from smckit.extend import observation_logpdf as log_g
from smckit.extend import transition_logpdf as log_f


class ParticleGibbs:
    """Andrieu, Doucet and Holenstein (2010), with Metropolis steps for the parameters."""

    def sample(self, posterior):
        chains = posterior.map(lambda k: self.chain(posterior, k), range(posterior.chains))
        return Draws(np.array(chains)[:, posterior.warmup :])

    def chain(self, posterior, number):
        rng, points, path = posterior.rng(number), [], None
        point, steps = posterior.sample_prior(rng, 1)[:, 0], list(posterior.series[0].steps())

        def log_joint(point):
            (model,) = posterior.models(point)
            terms = zip([None, *path], path, steps, strict=False)
            density = sum(log_f(model, a, b, step) + log_g(model, b, step) for a, b, step in terms)
            return posterior.log_prior(point) + density.item()

        for _ in range(posterior.warmup + posterior.draws):
            (task,) = posterior.tasks(point, posterior.n_particles, rng)
            path = self.conditional_path(task.stepper(), steps, path, rng)
            proposed = point + 1.5 * rng.standard_normal(point.size)
            if np.log(rng.random()) < log_joint(proposed) - log_joint(point):
                point = proposed
            points.append(point)
        return points

    def conditional_path(self, stepper, steps, pinned, rng):
        rows = []
        for step in steps:
            stepper.advance(step, pinned=pinned and pinned[step.index][..., 0])
            rows.append((stepper.particles, stepper.ancestors))
        chosen, path = draw_parents(stepper.weights, 1, rng), []
        for particles, ancestors in reversed(rows):
            path.append(particles[..., chosen])
            chosen = chosen if ancestors is None else ancestors[chosen]
        return path[::-1]


class SMC2:
    """Chopin, Jacob and Papaspiliopoulos (2013). Each chain is an independent population."""

    def sample(self, posterior):
        chains = posterior.map(lambda k: self.population(posterior, k), range(posterior.chains))
        return Draws(np.array(chains))

    def population(self, posterior, number):
        rng, m, (series,) = posterior.rng(number), posterior.draws, posterior.series

        def new_filter(point, n_rows):
            stepper = posterior.tasks(point, posterior.n_particles, rng)[0].stepper()
            stepper.run(series, 0, n_rows)
            return stepper

        points = posterior.sample_prior(rng, m).T
        filters, weights = [new_filter(point, 0) for point in points], np.full(m, 1 / m)
        for step in series.steps():
            for stepper in filters:
                stepper.advance(step)
            weights = weights * np.exp([stepper.log_predictive for stepper in filters])
            weights /= weights.sum()
            if effective_size(weights) > m / 2 and step.index < len(series) - 1:
                continue
            parents = rng.permutation(draw_parents(weights, m, rng))
            points, weights, old = points[parents], np.full(m, 1 / m), filters
            spread, filters = 2 * points.std(axis=0), []
            for k, parent in enumerate(parents):
                proposed = points[k] + spread * rng.standard_normal(spread.size)
                stepper = new_filter(proposed, step.index + 1)
                gain = stepper.log_likelihood + posterior.log_prior(proposed)
                gain -= old[parent].log_likelihood + posterior.log_prior(points[k])
                if np.log(rng.random()) < gain:
                    points[k] = proposed
                else:  # the parent's filter, on a stream of its own
                    stepper = new_filter(points[k], 0)
                    stepper.state = dataclasses.replace(old[parent].state, rng_state=None)
                filters.append(stepper)
        return points
