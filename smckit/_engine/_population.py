"""The arrays that the loop works on, and what is read from them at the end."""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._trace import Layout
from smckit._data._results import Likelihood
from smckit._engine import _loop
from smckit._engine._loop import LANES
from smckit._kernels.tiles import TILE, aligned
from smckit._variance._likelihood_error import LikelihoodError
from smckit._variance._reliability import likelihood_is_reliable


class Population:
    """n particles with their weights and families, before the first step."""

    def __init__(self, n: int, layout: Layout) -> None:
        self.n, self._layout = n, layout
        size, tiles = -(-n // LANES) * LANES, -(-n // TILE)
        memory = aligned(2 * size + tiles * layout.size * TILE)
        self.log_weights, self.weights = memory[:size], memory[size : 2 * size]
        self.state = memory[2 * size :].reshape(tiles, layout.size, TILE)
        self.log_weights[n:] = -math.inf
        self.lineage = np.zeros((3, size + LANES), np.int32)
        self.lineage[_loop.FAMILIES, :n] = np.arange(n)
        self.credits = np.zeros((2, n))
        self.tally = np.zeros(_loop.BLOCKS + 1)
        self.tally[_loop.LOG_TOTAL], self.tally[_loop.WORST_ESS] = math.log(n), n

    def normalised_weights(self) -> Array:
        """Of shape (n,)."""
        return self.weights[: self.n] / self.tally[_loop.TOTAL]

    def living(self) -> Any:
        """The particles whose weight is not zero, in the shape that a model takes."""
        rows = self.state.transpose(1, 0, 2).reshape(self._layout.size, -1)[:, : self.n]
        rows = rows[:, self.log_weights[: self.n] != -math.inf]
        if self._layout.whole and np.isfinite(rows).all():
            rows = rows.astype(np.int64)
        return rows if self._layout.stacked else rows[0]

    def likelihood(self) -> Likelihood:
        """The estimate, with the error and the verdict that the NumPy engine would give it."""
        n, tally = self.n, self.tally.tolist()
        error = LikelihoodError(np.full(n, 1 / n))
        families, elders = self.lineage[_loop.FAMILIES :, :n]
        state = {"total": tally[_loop.VARIANCE], "worst": tally[_loop.WORST_STRETCH]}
        state |= {"families": families, "credits": self.credits[0]}
        if tally[_loop.BLOCKS]:
            state |= {"elders": elders, "elder_credits": self.credits[1]}
        error.set_state(state)
        mcse, stretch_mcse = map(math.sqrt, error.variances(self.normalised_weights()))
        reliable = likelihood_is_reliable(mcse, tally[_loop.WORST_ESS], stretch_mcse)
        return Likelihood(tally[_loop.LOG_LIKELIHOOD], mcse, reliable)
