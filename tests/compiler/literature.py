"""Forty models of tracking, finance, ecology and pharmacokinetics, in their natural style.

They follow the textbook form of each model. The parameter values are only plausible ones.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

import smckit
from smckit import distributions as d
from smckit.distributions import Dirac, Independent, Joint, Mixture, MultivariateNormal, Normal

MODELS = []


def model(kind):
    MODELS.append(kind := dataclass(frozen=True)(kind))
    return kind


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def column(*values):
    return np.array(values, float)[:, None]


# Tracking.


@model
class Radar(smckit.Model):
    q: float = 0.1

    def initial(self, step):
        return MultivariateNormal([20, 1, 10, 0.5], np.diag([1, 0.1, 1, 0.1]))

    def transition(self, x, step):
        dt = step.dt
        F = np.eye(4)
        F[0, 1] = F[2, 3] = dt
        block = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        return MultivariateNormal(F @ x, self.q * linalg.block_diag(block, block))

    def observation(self, x, step):
        return Normal([np.hypot(x[0], x[2]), np.arctan2(x[2], x[0])], column(1.0, 0.05))


@model
class CoordinatedTurn(smckit.Model):
    def initial(self, step):
        return Normal(column(0, 1, 0, 0, 0.1), column(1, 0.1, 1, 0.1, 0.02))

    def transition(self, x, step):
        px, vx, py, vy, w = x
        s, c = np.sin(w * step.dt), np.cos(w * step.dt)
        straight = np.abs(w) < 1e-6
        safe = np.where(straight, 1.0, w)
        a, b = np.where(straight, step.dt, s / safe), np.where(straight, 0.0, (1 - c) / safe)
        mean = np.array(
            [px + a * vx - b * vy, c * vx - s * vy, py + b * vx + a * vy, s * vx + c * vy, w]
        )
        return Normal(mean, column(0.1, 0.05, 0.1, 0.05, 0.01))

    def observation(self, x, step):
        return Normal(x[[0, 2]], 1.0)


@model
class Singer(smckit.Model):
    tau: float = 5.0

    def initial(self, step):
        return MultivariateNormal(np.zeros(3), np.eye(3))

    def transition(self, x, step):
        drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / self.tau]])
        return MultivariateNormal(linalg.expm(drift * step.dt) @ x, 0.05 * step.dt * np.eye(3))

    def observation(self, x, step):
        return Normal(x[0], 2.0)


@model
class Manoeuvres(smckit.Model):
    switch = np.array([[0.8, 0.1, 0.1], [0.3, 0.7, 0.0], [0.3, 0.0, 0.7]])
    push = np.array([0.0, 0.5, -0.5])

    def initial(self, step):
        return Independent(d.Categorical([1, 0, 0]), Normal(0, 1), Normal(0, 0.3))

    def transition(self, x, step):
        mode = x[0].astype(int)
        return Joint(
            d.Categorical(self.switch[mode].T),
            lambda k: Normal([x[1] + x[2] * step.dt, x[2] + self.push[k] * step.dt], 0.2),
        )

    def observation(self, x, step):
        return Mixture([0.9, 0.1], [Normal(x[1], 1.0), d.Uniform(-200, 200)])


@model
class TerrainNavigation(smckit.Model):
    heights = np.add.outer(np.sin(np.arange(40) / 4), np.cos(np.arange(40) / 3)) * 5

    def initial(self, step):
        return d.Uniform(column(5, 5), column(10, 10))

    def transition(self, x, step):
        return Normal(x + step.inputs["u"] * step.dt, 0.3)

    def observation(self, x, step):
        cell = np.clip(np.floor(x).astype(int), 0, 38)
        (i, j), (s, t), h = cell, x - cell, self.heights
        low, high = (1 - t) * h[i, j] + t * h[i, j + 1], (1 - t) * h[i + 1, j] + t * h[i + 1, j + 1]
        return Normal((1 - s) * low + s * high, 1.5)


@model
class SignalStrength(smckit.Model):
    beacons = np.array([[0.0, 0.0], [10.0, 0.0], [5.0, 9.0]])

    def initial(self, step):
        return Normal(column(5, 4), 1.0)

    def transition(self, x, step):
        return Normal(x, 0.4 * math.sqrt(step.dt))

    def observation(self, x, step):
        distances = np.linalg.norm(x[None] - self.beacons[:, :, None], axis=1)
        return Normal(-40 - 20 * np.log10(distances + 0.1), 4.0)


@model
class Unicycle(smckit.Model):
    states = ("x", "y", smckit.Angle("heading"))

    def initial(self, step):
        return Normal(np.zeros((3, 1)), 0.2)

    @smckit.simulator
    def transition(self, x, step, rng):
        speed = rng.normal(1.0, 0.1) * step.dt
        heading = wrap(x[2] + rng.normal(0.2 * step.inputs["u"], 0.05))
        return x[0] + speed * np.cos(heading), x[1] + speed * np.sin(heading), heading

    def observation(self, x, step):
        dx, dy = 5 - x[0], 8 - x[1]
        return Independent(
            Normal(np.hypot(dx, dy), 0.5), stats.vonmises(20, np.arctan2(dy, dx) - x[2])
        )


@model
class Reentry(smckit.Model):
    def initial(self, step):
        return Normal(column(60, -3, 0.02), column(1, 0.1, 0.002))

    def transition(self, x, step):
        def slope(s):
            return np.array(
                [s[1], np.exp(-s[0] / 20) * s[1] ** 2 * s[2] - 0.01, np.zeros_like(s[2])]
            )

        h = step.dt
        k1 = slope(x)
        k2 = slope(x + h / 2 * k1)
        k3 = slope(x + h / 2 * k2)
        return Normal(x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3)), column(0.1, 0.01, 0))

    def observation(self, x, step):
        return d.StudentT(4, np.sqrt(30**2 + (x[0] - 30) ** 2), 0.5)


@model
class BouncingBall(smckit.Model):
    def initial(self, step):
        return Normal(column(4, 0), 0.3)

    def transition(self, x, step):
        new = x.copy()
        height, speed = new
        speed -= 0.98 * step.dt
        height += speed * step.dt
        below = height < 0
        height[below] *= -1
        speed[below] = -0.8 * speed[below]
        return Normal(new, 0.1)

    def observation(self, x, step):
        return stats.laplace(x[0], 0.7)


@model
class TrackBeforeDetect(smckit.Model):
    pixels = np.arange(6.0)

    def initial(self, step):
        return Independent(d.Bernoulli(0.5), Normal(2.5, 1.0))

    def transition(self, x, step):
        return Independent(d.Bernoulli(np.where(x[0] == 1, 0.9, 0.1)), Normal(x[1], 0.3))

    def observation(self, x, step):
        glow = np.exp(-0.5 * np.subtract.outer(self.pixels, x[1]) ** 2)
        return stats.rayleigh(scale=np.sqrt(1 + 4 * x[0] * glow))


# Finance.


class Volatility(smckit.Model):
    mu, phi, sigma = -1.0, 0.95, 0.2

    def initial(self, step):
        return Normal(self.mu, self.sigma / math.sqrt(1 - self.phi**2))

    def transition(self, x, step):
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)

    def observation(self, x, step):
        return Normal(0.0, np.exp(x / 2))


@model
class Leverage(Volatility):
    rho: float = -0.5

    def transition(self, x, step):
        if np.isnan(step.y_previous).any():
            return super().transition(x, step)
        shock = step.y_previous * np.exp(-x / 2)
        mean = super().transition(x, step).loc + self.rho * self.sigma * shock
        return Normal(mean, self.sigma * np.sqrt(1 - self.rho**2))


@model
class HeavyTails(Volatility):
    def observation(self, x, step):
        return stats.t(df=5, loc=0.05 * np.exp(x), scale=np.exp(x / 2))


@model
class Jumps(Volatility):
    def observation(self, x, step):
        counts = np.arange(4)
        weights = stats.poisson.pmf(counts, 0.1 * max(step.dt, 1))
        parts = [Normal(-0.5 * k, np.sqrt(np.exp(x) + k)) for k in counts]
        return Mixture(weights / weights.sum(), parts)


@model
class Heston(smckit.Model):
    clock = smckit.Clock(max_dt=0.25)

    def initial(self, step):
        return d.Gamma(4.0, 0.05)

    @smckit.simulator
    def transition(self, v, step, rng):
        positive = np.maximum(v, 0)
        return (
            v + 0.5 * (0.2 - positive) * step.dt + 0.2 * np.sqrt(positive * step.dt) * rng.normal()
        )

    def observation(self, v, step):
        return Normal(-v / 2, np.sqrt(np.clip(v, 1e-3, None)))


class SquareRootStep:
    def __init__(self, rate, dt, kappa=0.3, theta=0.05, sigma=0.1):
        self.c = sigma**2 * (1 - np.exp(-kappa * dt)) / (4 * kappa)
        self.df, self.centre = 4 * kappa * theta / sigma**2, rate * np.exp(-kappa * dt) / self.c

    def sample(self, rng, n):
        return self.c * rng.noncentral_chisquare(self.df, self.centre, n)


@model
class CoxIngersollRoss(smckit.Model):
    def initial(self, step):
        return stats.gamma(6, scale=0.05 / 6)

    def transition(self, x, step):
        return SquareRootStep(x, step.dt)

    def observation(self, x, step):
        maturities = column(1, 5)
        return Normal(0.05 + (x - 0.05) * -np.expm1(-0.3 * maturities) / (0.3 * maturities), 0.01)


@model
class NelsonSiegel(smckit.Model):
    def initial(self, step):
        return stats.multivariate_normal([4, -1, 0], 0.1 * np.eye(3))

    def transition(self, x, step):
        mean = column(4, -1, 0)
        return MultivariateNormal(mean + np.diag([0.99, 0.9, 0.8]) @ (x - mean), 0.02 * np.eye(3))

    def observation(self, x, step):
        t = 0.6 * np.array([0.5, 2, 10])
        slope = (1 - np.exp(-t)) / t
        loadings = np.column_stack([np.ones(3), slope, slope - np.exp(-t)])
        return Normal(np.einsum("mk,kn->mn", loadings, x), 0.4)


@model
class Merton(smckit.Model):
    def initial(self, step):
        return d.LogNormal(math.log(100), 0.05)

    def transition(self, x, step):
        return stats.lognorm(s=0.04 * step.dt**0.5, scale=x)

    def observation(self, x, step):
        left = 3 - step.time / 12
        d1 = (np.log(x / 80) + (0.03 + 0.02) * left) / (0.2 * np.sqrt(left))
        d2 = d1 - 0.2 * np.sqrt(left)
        return Normal(x * stats.norm.cdf(d1) - 80 * np.exp(-0.03 * left) * stats.norm.cdf(d2), 3.0)


@model
class Defaults(smckit.Model):
    def initial(self, step):
        return stats.norm()

    def transition(self, x, step):
        return stats.norm(0.8 * x, 0.6)

    def observation(self, x, step):
        thresholds = stats.norm.ppf([0.01, 0.05])[:, None]
        return d.Binomial(column(400, 150), special.ndtr((thresholds - 0.3 * x) / np.sqrt(0.91)))


@model
class Multifractal(smckit.Model):
    def initial(self, step):
        return d.Bernoulli(np.full((4, 1), 0.5))

    def transition(self, x, step):
        flips = (1 - 0.5 ** (3.0 ** np.arange(-3, 1)))[:, None] / 2
        return d.Bernoulli(np.where(x == 1, 1 - flips, flips))

    def observation(self, x, step):
        return Normal(0.0, np.sqrt(np.array([0.6, 1.4])[x].prod(axis=0)))


@model
class DynamicCorrelation(smckit.Model):
    def initial(self, step):
        return Normal(np.zeros((3, 1)), 0.3)

    def transition(self, x, step):
        return Normal(0.95 * x, 0.1)

    def observation(self, x, step):
        s1, s2, rho = np.exp(x[0]), np.exp(x[1]), np.tanh(x[2])
        cov = np.empty((2, 2, x.shape[1]))
        cov[0, 0], cov[1, 1] = s1**2, s2**2
        cov[0, 1] = cov[1, 0] = rho * s1 * s2
        return MultivariateNormal(np.zeros(2), cov)


# Ecology.


@model
class Ricker(smckit.Model):
    def initial(self, step):
        return d.LogNormal(1.0, 0.3)

    def transition(self, x, step):
        return d.LogNormal(1.8 + np.log(x) - x, 0.3)

    def observation(self, x, step):
        return d.Poisson(5 * x)


@model
class ThetaLogistic(smckit.Model):
    theta: float = 1.3

    def initial(self, step):
        return Normal(4.0, 0.3)

    def transition(self, x, step):
        return Normal(x + 0.4 * (1 - (np.exp(x) / 80) ** self.theta), 0.15)

    def observation(self, x, step):
        mean = np.exp(x)
        return stats.nbinom(8, 8 / (8 + mean))


@model
class SurplusProduction(smckit.Model):
    catches = tuple(20 + 2.0 * k for k in range(30))

    def initial(self, step):
        return d.LogNormal(0.0, 0.05)

    def transition(self, x, step):
        left = x + 0.3 * x * (1 - x) - self.catches[step.index - 1] / 500
        return d.LogNormal(np.log(np.fmax(left, 0.001)), 0.07)

    def observation(self, x, step):
        return d.LogNormal(np.log(100 * x), 0.2)


@model
class AgeStructured(smckit.Model):
    survival, fecundity = np.array([0.4, 0.7, 0.8]), np.array([0.0, 0.6, 0.9])

    def initial(self, step):
        return d.Poisson(column(40, 20, 40))

    @smckit.simulator
    def transition(self, x, step, rng):
        alive = rng.binomial(x, self.survival[:, None])
        new = np.zeros_like(x)
        new[0] = rng.poisson(self.fecundity @ x / (1 + x.sum(axis=0) / 500))
        new[1:] = alive[:-1]
        new[-1] += alive[-1]
        return new

    def observation(self, x, step):
        return d.Poisson(0.5 * x[1:].sum(axis=0) + 0.1)


@model
class Blowflies(smckit.Model):
    def initial(self, step):
        return d.Poisson(np.full((5, 1), 400.0))

    @smckit.simulator
    def transition(self, x, step, rng):
        born = rng.poisson(3 * x[-1] * np.exp(-x[-1] / 300) * rng.gamma(10, 0.1))
        survived = rng.binomial(x[0], np.exp(-0.3 * rng.gamma(10, 0.1)))
        history = np.roll(x, 1, axis=0)
        history[0] = born + survived
        return history

    def observation(self, x, step):
        return d.NegativeBinomial(10, mean=x[0])


@model
class PredatorPrey(smckit.Model):
    def initial(self, step):
        return d.LogNormal(np.log(column(30, 5)), 0.1)

    def transition(self, x, step):
        prey, predators = x.copy()
        for _ in range(8):
            eaten = 0.03 * prey * predators / (1 + 0.002 * prey)
            prey += (0.4 * prey - eaten) * step.dt / 8
            predators += (0.5 * eaten - 0.5 * predators) * step.dt / 8
        return d.LogNormal(np.log([prey, predators]), 0.05)

    def observation(self, x, step):
        return d.Gamma(10.0, x / 10)


@model
class Occupancy(smckit.Model):
    def initial(self, step):
        return stats.binom(40, 0.5)

    @smckit.simulator
    def transition(self, x, step, rng):
        colonised = special.expit(-1 + 0.5 * step.inputs["u"] + x / 40)
        return rng.binomial(x, 0.8) + rng.binomial(40 - x, colonised)

    def observation(self, x, step):
        return Mixture([0.1, 0.9], [Dirac(0), d.Binomial(x, 0.4)])


class HurdleGamma:
    def __init__(self, present, mean):
        self.present, self.mean = present, mean

    def sample(self, rng, n):
        return np.where(rng.random(n) < self.present, rng.gamma(2.0, self.mean / 2, n), 0.0)

    def logpdf(self, y):
        if y == 0:
            return np.log1p(-self.present)
        return np.log(self.present) + stats.gamma.logpdf(y, 2.0, scale=self.mean / 2)


@model
class TrawlSurvey(smckit.Model):
    def initial(self, step):
        return Normal(0.0, 0.5)

    def transition(self, x, step):
        return Normal(0.8 * x + 0.2 * math.sin(2 * math.pi * step.time / 12), 0.3)

    def observation(self, x, step):
        return HurdleGamma(1 - np.exp(-np.exp(x)), np.exp(x))


@model
class Movement(smckit.Model):
    def initial(self, step):
        return d.Categorical([0.5, 0.3, 0.2])

    def transition(self, x, step):
        scores = 2 * np.eye(3)[:, x] + column(0, 0.5, -0.5) * step.inputs["u"]
        return d.Categorical(special.softmax(scores, axis=0))

    def observation(self, x, step):
        lengths = stats.weibull_min(np.take([1.0, 1.5, 2.5], x), scale=np.choose(x, [0.2, 1, 3]))
        return Independent(lengths, d.VonMises(0.0, 0.5 + 2 * x))


@model
class Community(smckit.Model):
    interactions = np.array([[0.7, -0.1, 0], [0.1, 0.6, -0.1], [0, 0.2, 0.5]])

    def initial(self, step):
        return Normal(np.zeros((3, 1)), 0.4)

    def transition(self, x, step):
        return Normal((x.T @ self.interactions.T).T + 0.1, 0.25)

    def observation(self, x, step):
        shares = np.exp(x - x.max(axis=0))
        shares /= shares.sum(axis=0, keepdims=True)
        return d.Multinomial(20, shares)


# Pharmacokinetics and pharmacodynamics.


class Oral(smckit.Model):
    ka, ke = 1.1, 0.25

    def initial(self, step):
        return d.LogNormal(np.log(column(10, 1)), 0.2)

    def observation(self, x, step):
        return Normal(x[1], np.sqrt(0.3**2 + (0.2 * x[1]) ** 2))


@model
class OneCompartment(Oral):
    def transition(self, x, step):
        gut, plasma = x.copy()
        gut += step.inputs["dose"]
        a, e = math.exp(-self.ka * step.dt), math.exp(-self.ke * step.dt)
        plasma = plasma * e + gut * self.ka / (self.ka - self.ke) * (e - a)
        return d.LogNormal(np.log(np.stack([gut * a, plasma])), 0.1)


@model
class TwoCompartments(Oral):
    def transition(self, x, step):
        rates = np.array([[-0.3, 0.2], [0.3, -0.2 - self.ke]])
        inflow = np.linalg.solve(rates, [0.0, step.inputs["dose"] / step.dt])[:, None]
        mean = linalg.expm(rates * step.dt).dot(x + inflow) - inflow
        return d.LogNormal(np.log(mean), 0.1)


@model
class MichaelisMenten(Oral):
    def transition(self, x, step):
        gut, plasma = x[0] + step.inputs["dose"], x[1]
        n_steps = int(np.ceil(step.dt / 0.25))
        h = step.dt / n_steps
        for _ in range(n_steps):
            absorbed = self.ka * gut * h
            gut, plasma = gut - absorbed, plasma + absorbed - 2 * plasma / (3 + plasma) * h
        return d.LogNormal(np.log(np.vstack((gut, plasma))), 0.1)


class Censored:
    def __init__(self, mean, sd, limit):
        self.law, self.limit = stats.norm(mean, sd), limit

    def sample(self, rng, n):
        return np.maximum(self.law.rvs(size=n, random_state=rng), self.limit)

    def logpdf(self, y):
        return self.law.logcdf(self.limit) if y <= self.limit else self.law.logpdf(y)


@model
class BelowQuantification(OneCompartment):
    def observation(self, x, step):
        return Censored(x[1], 0.8, limit=3.0)


@model
class EffectScores(OneCompartment):
    def observation(self, x, step):
        effect = 4 * x[1] ** 1.7 / (5**1.7 + x[1] ** 1.7)
        below = special.expit(column(0.5, 2, 3.5) - effect)
        return d.Categorical(np.diff(below, axis=0, prepend=0, append=1))


@model
class TabulatedResponse(OneCompartment):
    def observation(self, x, step):
        response = np.interp(x[1], [0, 1, 2, 4, 8, 16, 32, 64], [0, 5, 12, 30, 55, 75, 88, 92])
        return stats.truncnorm(-response / 10, (100 - response) / 10, loc=response, scale=10)


@model
class Transit(smckit.Model):
    def initial(self, step):
        return Normal(np.ones((5, 1)), 0.05)

    def transition(self, x, step):
        change = np.zeros(x.shape)
        kill = 0.05 * step.inputs["dose"]
        change[0] = 0.3 * x[0] * ((1 - kill) * (1 / np.abs(x[-1])) ** 0.17 - 1)
        for i in range(1, len(x)):
            change[i] = 0.3 * (x[i - 1] - x[i])
        return Normal(x + change * step.dt, 0.02)

    def observation(self, x, step):
        return Normal(5 * x[-1], 0.5)


@model
class MinimalGlucose(smckit.Model):
    clock = smckit.Clock(start=0, max_dt=0.5)

    def initial(self, step):
        return Normal(column(250, 0), column(10, 0.001))

    def transition(self, x, step):
        glucose, action = x
        insulin = np.interp(step.time, [0, 2, 6, 20], [10, 90, 40, 10])
        drift = np.array(
            [-(0.03 + action) * glucose + 0.03 * 90, -0.2 * action + 1e-4 * (insulin - 10)]
        )
        return Normal(x + drift * step.dt, column(2, 0.001) * np.sqrt(step.dt))

    def observation(self, x, step):
        return Normal(x[0], 0.04 * np.abs(x[0]))


@model
class Adherence(Oral):
    @smckit.simulator
    def transition(self, x, step, rng):
        gut, plasma = x
        if step.inputs["dose"] > 0:
            gut = gut + step.inputs["dose"] * (rng.random() < 0.8) * rng.beta(8, 2)
        absorbed = gut * (1 - np.exp(-self.ka * step.dt))
        cleared = np.exp(-self.ke * rng.lognormal(0, 0.2) * step.dt)
        return gut - absorbed, plasma * cleared + absorbed


@model
class ImplicitTumour(smckit.Model):
    def initial(self, step):
        return Normal(2.0, 0.2)

    def transition(self, x, step):
        from scipy.optimize import newton

        rate = 0.2 - 0.03 * step.inputs["dose"]
        new = newton(lambda v: v - x - step.dt * rate * v / (1 + v * v / 25) ** 0.5, np.array(x))
        return Normal(new, 0.1)

    def observation(self, x, step):
        return Normal(x, 0.5)
