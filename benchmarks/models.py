"""The benchmark's models, written as a user would write them, and their data."""

from dataclasses import asdict, dataclass, field

import numpy as np

import smckit
from smckit.distributions import MultivariateNormal, Normal


@dataclass(frozen=True)
class Volatility(smckit.Model):
    phi: float = 0.975
    sigma: float = 0.165
    beta: float = 0.641

    states = ("log_variance",)

    def initial(self, step):
        return Normal(0.0, self.sigma / np.sqrt(1 - self.phi**2))

    def transition(self, x, step):
        return Normal(self.phi * x, self.sigma)

    def observation(self, x, step):
        return Normal(0.0, self.beta * np.exp(x / 2))


def _per_axis(block):
    return field(default_factory=lambda: np.kron(np.eye(2), block))


@dataclass(frozen=True)
class Tracking(smckit.Model):
    """A target of nearly constant velocity in the plane, whose position is seen through noise."""

    F: np.ndarray = _per_axis([[1.0, 1.0], [0.0, 1.0]])
    Q: np.ndarray = _per_axis(0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]]))
    H: np.ndarray = _per_axis([[1.0, 0.0]])
    R: np.ndarray = _per_axis([[1.0]])

    states = ("east", "east_speed", "north", "north_speed")

    def initial(self, step):
        return MultivariateNormal(np.zeros(4), np.eye(4))

    def transition(self, x, step):
        return MultivariateNormal(self.F @ x, self.Q)

    def observation(self, x, step):
        return MultivariateNormal(self.H @ x, self.R)


def daily_returns(n_steps):
    """The first daily returns of the S&P 500 from 1999, in per cent, as `arch` ships them."""
    from arch.data import sp500

    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[:n_steps]


def simulated(model, n_steps):
    return smckit.simulate(model, n_steps, seed=0).observation.to_numpy()


def problem(model, data):
    """The model and data, as a peer's script takes them."""
    return {"model": type(model).__name__, "parameters": asdict(model), "data": data}
