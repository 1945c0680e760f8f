"""The part of a smoothed estimate's error that comes from the filter's later particles.

The families at a step account for the filter's error up to there, and for the backward draws. But
the particles of each later step s also decide where the paths go. Given their parents they are
independent, so each parent i adds a term: the paths that its children send to it, less those that
choose it after their moves, each weighted by h = E[quantity − estimate | the state at s].

h is taken to be linear in the state and a few quantities. One regression a leg then carries a
small covariance backwards, whatever the lag. That is exact, as the particles grow, for a
linear-Gaussian model with exact backward draws, and an approximation otherwise.
"""

import numpy as np

from smckit.extend import Array
from smckit_plugins.smoothers._ffbsi_kernels import add_fresh, carry_back, whitened

_QUANTITIES = 4  # beside the state, that h may depend on


class LaterErrors:
    """Call `at` for each leg, from the last to the first."""

    def __init__(self) -> None:
        self._later: Array | None = None
        self._cov, self._has_state = np.zeros((0, 0)), False

    def at(
        self, particles: Array, values: Array, deviations: Array, before: Array, after: Array
    ) -> Array:
        """The variance that later legs add to each row of a leg's ``deviations``, (steps, r, n).

        ``particles`` and ``values`` are those of its first step. The paths chose the particles
        ``before`` their moves, and ``after`` them.
        """
        state, rows = np.atleast_2d(particles), deviations.reshape(-1, deviations.shape[2])
        if self._later is None:
            # Where the quantities begin with the state, their deviations also allow for angles.
            self._has_state = np.array_equal(values[: len(state)], state, equal_nan=True)
        features = deviations[0, : min(len(values), self._has_state * len(state) + _QUANTITIES)]
        white = whitened(features if self._has_state else np.concatenate([state, features]), after)
        variances = np.zeros(len(rows))
        if self._later is None:
            self._cov = np.zeros((len(white), len(white)))
        else:
            add_fresh(before, after, self._later, rows.shape[1], self._cov)
            self._cov = carry_back(rows, after, white, self._later, self._cov, variances)
        self._later = white
        return variances
