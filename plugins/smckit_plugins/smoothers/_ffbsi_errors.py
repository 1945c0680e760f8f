"""The part of a smoothed estimate's error that comes from the filter's later particles.

The families at a step account for the filter's error up to there, and for the backward draws. But
the particles of each later step s also decide where the paths go. Given their parents they are
independent, so each parent i adds a term: the paths that its children send to it, less those that
choose it after their moves, each weighted by h = E[quantity − estimate | the state at s].

h is taken to be linear in the state and a few quantities. One regression a step then carries a
small covariance backwards, whatever the lag. That is exact, as the particles grow, for a
linear-Gaussian model with exact backward draws, and an approximation otherwise.
"""

import numpy as np

from smckit.extend import Array
from smckit_plugins.smoothers._ffbsi_kernels import add_fresh, carry_back, whitened

_QUANTITIES = 4  # beside the state, that h may depend on


class LaterErrors:
    """Call `add` at each step, from the last to the first."""

    def __init__(self, particles: Array, values: Array) -> None:
        state = np.atleast_2d(particles)
        # Where the quantities begin with the state, their deviations also allow for angles.
        self._has_state = np.array_equal(values[: len(state)], state, equal_nan=True)
        self._rows = min(len(values), self._has_state * len(state) + _QUANTITIES)
        size = self._rows + (not self._has_state) * len(state)
        self._later: Array | None = None
        self._cov = np.zeros((size, size))

    def add(
        self, variances: Array, particles: Array, deviations: Array, before: Array, after: Array
    ) -> None:
        """Add to the ``variances`` of the particles' ``deviations``.

        The paths chose the particles ``before`` their moves at this step, and ``after`` them.
        """
        features = deviations[: self._rows]
        if not self._has_state:
            features = np.concatenate([np.atleast_2d(particles), features])
        white = whitened(features, after)
        if self._later is not None:
            add_fresh(before, after, self._later, deviations.shape[1], self._cov)
            self._cov = carry_back(deviations, after, white, self._later, self._cov, variances)
        self._later = white
