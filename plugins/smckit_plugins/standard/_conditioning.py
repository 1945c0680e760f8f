"""A normal law of x for each particle, given y = H x + N(0, R)."""

from typing import Any

import numpy as np

from smckit import ModelError
from smckit.distributions import Independent, MultivariateNormal, Normal
from smckit.extend import Array, as_distribution, gaussian_moments, kalman_update


class Update:
    """The laws of one update. Each density has shape (n,), or (1,) if all are alike.

    ``design`` is H, of shape (k, d); ``noise`` is R, (k, k); and ``y`` has shape (k, 1).

    Attributes
    ----------
    exact : bool
        Whether some of y has no noise, so that it has no density given x.
    """

    def __init__(
        self, mean: Array, cov: Array, flat: bool, design: Array, noise: Array, y: Array
    ) -> None:
        if design.shape[1] != len(mean):
            raise ModelError(
                f"the state has {len(mean)} component(s), so linear_observation's H needs as many "
                f"columns; it has {design.shape[1]}."
            )
        self._mean, self._design, self._noise, self._y, self._flat = mean, design, noise, y, flat
        self._matrices = kalman_update(cov, design, noise)
        self._predicted = _times(design, mean)
        self.exact = not (noise.item() if len(y) == 1 else MultivariateNormal(y, noise).has_density)

    def posterior(self) -> Normal | MultivariateNormal:
        """The law of x given y, whose draws have the shape of the prior's."""
        mean, cov = self._posterior_mean(), self._matrices.cov
        return Normal(mean[0], cov[0, 0] ** 0.5) if self._flat else MultivariateNormal(mean, cov)

    def log_predictive(self) -> Array:
        """log p(y). An exact observation of what is already known adds nothing, if it is right."""
        spread, determined = self._matrices.predictive_cov, self._matrices.determined
        if not (self.exact and determined.any()):
            return _logpdf(self._y, self._predicted, spread)
        free = ~determined.reshape(len(spread), -1)
        posterior = self._posterior_mean()
        sizes = abs(self._y) + abs(self._design) @ (abs(posterior) + abs(self._mean))
        right = (abs(self._design @ posterior - self._y) <= 1e-9 * sizes)[~free[:, 0]].all(axis=0)
        alike = (np.ptp(self._predicted, axis=1) <= 1e-9 * sizes.max(axis=1))[~free[:, 0]].all()
        if (free != free[:, :1]).any() or not (right.all() or alike):
            raise ModelError(
                "an observation with no noise must see a part of the state that has just gained "
                'some, or no particle can match it. Give either some noise, or use method="kalman".'
            )
        free = free[:, 0]
        rest = (
            _logpdf(self._y[free], self._predicted[free], spread[free][:, free])
            if free.any()
            else 0.0
        )
        return np.where(right, rest, -np.inf)

    def log_observation(self, x: Array) -> Array:
        """log p(y | x), unless the update is ``exact``."""
        return _logpdf(self._y, _times(self._design, np.atleast_2d(x)), self._noise)

    def describes(self, law: Any, x: Array, seen: Array) -> bool:
        """Whether the ``seen`` components of an observation's law at x are N(H x, R)."""
        moments = gaussian_moments(law)
        if moments is None or len(moments[0]) != len(seen) or moments[1].ndim > 2:
            return False
        x = np.atleast_2d(x)
        misfit = abs(moments[0][seen] - self._design @ x)
        same_noise = np.allclose(moments[1][seen][:, seen], self._noise, rtol=1e-9, atol=0)
        return same_noise and bool((misfit <= 1e-9 * (abs(self._design) @ abs(x))).all())

    def _posterior_mean(self) -> Array:
        surprise, gain = self._y - self._predicted, self._matrices.gain
        return self._mean + (_times(gain, surprise) if gain.ndim == 2 else (gain * surprise).sum(1))


def condition(law: Any, design: Array, noise: Array, y: Array) -> Update | None:
    """The update of a normal ``law``, or None for any other."""
    moments = gaussian_moments(law)
    if moments is None:
        return None
    scalar = len(moments[0]) == 1 and not isinstance(law, MultivariateNormal | Independent)
    flat = scalar and np.ndim(as_distribution(law).moments()[0]) < 2
    return Update(*moments, flat, design, noise, y)


def _times(matrix: Array, x: Array) -> Array:
    if matrix.size > 1:
        return np.dot(matrix, x)
    return x if matrix.item() == 1 else matrix.item() * x


def _logpdf(y: Array, mean: Array, cov: Array) -> Array:
    if len(y) == 1:
        return Normal(mean[0], cov[0, 0] ** 0.5).logpdf(y.item())
    return MultivariateNormal(mean, cov).logpdf(y)
