"""The proposal for the parameters, and how warm-up shapes it."""

import math
from typing import Any

import numpy as np

from smckit.extend import Array

_SEARCH_ACCEPTANCE = 0.3
_WALK = 2.4  # over √d, in posterior standard deviations
_SHORT_SHARE, _SHORT = 0.15, 0.3  # some steps are short, for where the posterior narrows
_DEGREES, _WIDENING = 5.0, 1.1  # of the Student t of the independent draws
_FEW_INDEPENDENT, _MANY_INDEPENDENT = 0.1, 0.75
_STORED = {  # the keys of a progress file, which never change, and the attributes that they hold
    "widths": "_widths",
    "centre": "_centre",
    "factor": "_factor",
    "inverse": "_inverse",
    "independent_share": "_independent_share",
    "tried": "_tried",
    "travelled": "_travelled",
}


class Proposal:
    """A mixture of two moves: a random-walk step, and an independent draw.

    The latter can cross a posterior that is near normal in one move, and is wasted on one that is
    not, so warm-up tries both and then favours the one that went further.
    """

    def __init__(self, spreads: Array) -> None:
        self._widths = spreads.copy()  # of the search's moves, one parameter at a time
        self._centre = np.zeros(spreads.size)
        self._factor, self._inverse = np.diag(spreads), np.diag(1 / spreads)
        self._independent_share = 0.0
        self._tried, self._travelled = np.zeros(2), np.zeros(2)

    @property
    def centre(self) -> Array:
        """The mean of the points that the moves were last fitted to."""
        return self._centre

    def get_state(self) -> dict[str, Any]:
        return {key: np.copy(getattr(self, name)) for key, name in _STORED.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        for key, name in _STORED.items():
            setattr(self, name, state[key].copy())
        self._independent_share = float(self._independent_share)

    def search(self, point: Array, turn: int, rng: np.random.Generator) -> Array:
        """Move the one parameter whose turn it is."""
        moved, k = point.copy(), turn % point.size
        moved[k] += self._widths[k] * rng.standard_normal()
        return moved

    def learn_width(self, turn: int, probability: float) -> None:
        """Widen or narrow that parameter's moves, after one with this chance of acceptance."""
        sweeps, k = divmod(turn, self._widths.size)
        self._widths[k] *= math.exp(
            (probability - _SEARCH_ACCEPTANCE) * 2 / (1 + sweeps / 10) ** 0.7
        )

    def learn_shape(self, points: Array) -> None:
        """Fit the moves to recent points, (m, d). With few distinct ones, the widths stand in."""
        moves = np.diff(points, axis=0).any(axis=1).sum()
        self._centre = points.mean(axis=0)
        scaled = (points - self._centre) / self._widths
        seen, unit = scaled.T @ scaled / len(points), np.eye(self._widths.size)
        cov = (moves * seen + 3 * unit / _WALK**2) / (moves + 3)
        factor = np.linalg.cholesky(cov + 1e-12 * cov.trace() * unit)
        self._factor = self._widths[:, None] * factor
        self._inverse = np.linalg.inv(factor) / self._widths

    def try_independent(self) -> None:
        """Make half the moves independent, and start to compare the two kinds."""
        self._independent_share = 0.5
        self._tried, self._travelled = np.zeros(2), np.zeros(2)

    def learn_travel(self, independent: bool, move: Array, probability: float) -> None:
        """Note how far a move was expected to go."""
        self._tried[int(independent)] += 1
        self._travelled[int(independent)] += probability * self._squared_length(move)

    def settle(self) -> None:
        """Fix the share of independent moves."""
        steps, draws = self._travelled / np.maximum(self._tried, 1)
        self._independent_share = _MANY_INDEPENDENT if draws > steps else _FEW_INDEPENDENT

    def draw(self, point: Array, rng: np.random.Generator) -> tuple[Array, float, bool]:
        """A new point, log q(old | new) − log q(new | old), and whether it is independent."""
        noise = self._factor @ rng.standard_normal(point.size)
        if rng.random() < self._independent_share:
            new = self._centre + _WIDENING * math.sqrt(_DEGREES / rng.chisquare(_DEGREES)) * noise
            return new, self._t_density(point) - self._t_density(new), True
        length = _WALK / math.sqrt(point.size) * (_SHORT if rng.random() < _SHORT_SHARE else 1.0)
        return point + length * noise, 0.0, False

    def _t_density(self, point: Array) -> float:
        distance = self._squared_length(point - self._centre) / _WIDENING**2
        return -(_DEGREES + point.size) / 2 * math.log1p(distance / _DEGREES)

    def _squared_length(self, move: Array) -> float:
        whitened = self._inverse @ move
        return float(whitened @ whitened)
