"""The Monte Carlo variance of a filter's log-likelihood, from its own run.

A particle's increment is the weight that it has gained since the last resampling. At each
resampling, and at the end, it is added to that of its family: the particles with its Eve index.
The sum of the families' squared increments estimates the variance, until too few families are left.
So new Eves are named every block of generations: with V(p→q) that sum for Eves at p whose families
are followed until q, each block adds V(p→p+2B) − V(p+B→p+2B), which is its own variance with its
effect on the next block.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import DataError
from smckit._base._protocols import Array
from smckit._kernels import likelihood_error as kernels
from smckit._kernels.likelihood_error import BLOCK
from smckit._variance._reliability import LEAST_ESS, likelihood_is_reliable

__all__ = ["BLOCK", "Assessment", "LikelihoodError"]

# The keys of a stored state, which outlive any name in the code.
_INT_KEYS = {"eve": kernels.EVE, "previous_eve": kernels.PREVIOUS_EVE}
_FLOAT_KEYS = {
    "baseline": kernels.BASELINE,
    "increments": kernels.INCREMENTS,
    "previous_increments": kernels.PREVIOUS_INCREMENTS,
}
_TALLY_KEYS = {
    "age": kernels.AGE,
    "blocks": kernels.BLOCKS,
    "variance": kernels.VARIANCE,
    "largest": kernels.LARGEST,
    "index": kernels.INDEX,
    "least_ess": kernels.LEAST_ESS,
    "least_ess_index": kernels.LEAST_ESS_INDEX,
}


class Assessment(NamedTuple):
    """A log-likelihood's standard error, and the indices of the steps that make it unreliable.

    There are none if it is reliable, or if the error is only too large as a whole.
    """

    mcse: float
    reliable: bool
    steps: tuple[int, ...]


class LikelihoodError:
    """Follows the families of a population that starts with these normalised weights.

    Attributes
    ----------
    arrays : (int32 matrix, float64 matrix, float64 vector)
        All its state: the last three arguments of `note_resampling`, which changes them in place.
        `set_state`, and a population that grows, replace them.
    """

    def __init__(self, weights: Array) -> None:
        self.arrays = _blank(weights.size)
        self.arrays[1][kernels.BASELINE] = weights

    def resampled(
        self, before: Array, ancestors: Array, after: Array, generations: float, index: int = 0
    ) -> None:
        """Take note of a resampling on entering a step, from the normalised weights around it.

        The caller vouches that there is one ancestor, in range, for each of ``after``.
        """
        self._make_room(max(before.size, after.size))
        kernels.resampled(before, ancestors, after, generations, index, *self.arrays)

    def add(self, variance: float) -> None:
        """Add noise that no family accounts for."""
        self.arrays[2][kernels.VARIANCE] += variance

    def assess(self, weights: Array, least_ess: float, index: int | None = None) -> Assessment:
        """The error if the run ended with these weights, given its least effective sample size.

        ``index`` is that of the last step; by default, the step after the last resampling.
        """
        tally = self.arrays[2]
        mcse, largest = map(math.sqrt, self.variances(weights))
        reliable, steps = likelihood_is_reliable(mcse, least_ess, largest), []
        if least_ess < LEAST_ESS:
            last = int(tally[kernels.INDEX]) if index is None else index
            earlier = tally[kernels.LEAST_ESS] < LEAST_ESS
            steps.append(int(tally[kernels.LEAST_ESS_INDEX]) if earlier else last)
        return Assessment(mcse, reliable, tuple(steps))

    def variances(self, weights: Array) -> tuple[float, float]:
        """The variance so far, with the largest that arose within two blocks."""
        self._make_room(weights.size)
        tally, latest = self.arrays[2].tolist(), kernels.open_variance(weights, *self.arrays)
        return max(tally[kernels.VARIANCE], 0.0) + latest, max(tally[kernels.LARGEST], latest)

    def get_state(self) -> dict[str, Any]:
        """A copy of all that it holds."""
        ints, floats, tally = self.arrays
        state: dict[str, Any] = {key: float(tally[entry]) for key, entry in _TALLY_KEYS.items()}
        state |= {key: ints[row].copy() for key, row in _INT_KEYS.items()}
        return state | {key: floats[row].copy() for key, row in _FLOAT_KEYS.items()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Undo `get_state`, of any release. A damaged state raises `DataError`."""
        if not isinstance(state, Mapping):
            raise _damaged("state", "is not a mapping")
        if "credits" in state:
            state = _from_version_1(state)
        width = _vector(state, "eve", "i").size
        ints, floats, tally = arrays = _blank(width)
        for key, row in _INT_KEYS.items():
            indices = _vector(state, key, "i", width)
            if not 0 <= indices.min() <= indices.max() < width:
                raise _damaged(key, f"has an index outside 0 to {width - 1}")
            ints[row] = indices
        for key, row in _FLOAT_KEYS.items():
            floats[row] = _vector(state, key, "f", width)
        for key, entry in _TALLY_KEYS.items():
            tally[entry] = _number(state, key)
        self.arrays = arrays

    def _make_room(self, n: int) -> None:
        ints, floats, tally = self.arrays
        if (width := ints.shape[1]) < n:
            more = ((0, 0), (0, n + n // 16 - width))
            self.arrays = np.pad(ints, more), np.pad(floats, more), tally


def _blank(width: int) -> tuple[Array, Array, Array]:
    ints, tally = np.zeros((kernels.INT_ROWS, width), np.int32), np.zeros(kernels.TALLIES)
    ints[kernels.EVE], tally[kernels.LEAST_ESS] = np.arange(width, dtype=np.int32), width
    return ints, np.zeros((kernels.FLOAT_ROWS, width)), tally


def _from_version_1(old: Mapping[str, Any]) -> dict[str, Any]:
    """The first release sized each array to its own generation, and kept no step indices."""
    n = _vector(old, "families", "i").size
    old = {"baseline": np.full(n, 1 / n), "age": 0.0, **old}
    rows = {
        "eve": _vector(old, "families", "i"),
        "baseline": _vector(old, "baseline", "f", n),
        "increments": _vector(old, "credits", "f"),
        "previous_eve": np.zeros(1, np.int32),
        "previous_increments": np.zeros(1),
    }
    if blocks := old.get("elders") is not None:
        rows["previous_eve"] = _vector(old, "elders", "i", rows["increments"].size)
        rows["previous_increments"] = _vector(old, "elder_credits", "f")
    width = max(row.size for row in rows.values())
    state: dict[str, Any] = dict.fromkeys(_TALLY_KEYS, 0.0)
    state |= {key: np.pad(row, (0, width - row.size)) for key, row in rows.items()}
    state |= {"age": _number(old, "age"), "blocks": float(blocks), "least_ess": float(n)}
    return state | {"variance": _number(old, "total"), "largest": _number(old, "worst")}


def _vector(state: Mapping[str, Any], key: str, kind: str, size: int | None = None) -> Array:
    value = state.get(key)
    if not (isinstance(value, np.ndarray) and value.dtype.kind == kind and value.ndim == 1):
        raise _damaged(key, f"is not a vector of {'integers' if kind == 'i' else 'floats'}")
    if not value.size or value.size != (size or value.size):
        raise _damaged(key, f"has {value.size} entries, not {size or 'one or more'}")
    if kind == "f" and not np.isfinite(value).all():
        raise _damaged(key, "is not finite")
    return value


def _number(state: Mapping[str, Any], key: str) -> float:
    value = state.get(key)
    if not (isinstance(value, int | float | np.integer | np.floating) and math.isfinite(value)):
        raise _damaged(key, "is not a finite number")
    return float(value)


def _damaged(key: str, fault: str) -> DataError:
    return DataError(f"The saved state is damaged: the likelihood error's {key!r} {fault}.")
