"""The Monte Carlo variance of a filter's log-likelihood, from its own run.

A particle's increment is the weight that it has gained since the last resampling. At each
resampling, and at the end, it is added to that of its family: the particles with its Eve index.
The sum of the families' squared increments estimates the variance, until too few families are left.
So new Eves are named after each block of generations. With V(p→q) that sum for Eves at p whose
families are followed until q, blocks that start at p, q and r add V(p→r) − V(q→r): the first one's
own variance, with its effect on the second.

**Memory.** Short blocks give a steady estimate, but cut off a state that is slow to forget. Long
blocks last for as long as enough families do, which is the whole series given enough particles, but
are noisier. As in ALVar, the larger estimate is taken. Families are nearly independent, so those of
long blocks are pooled into a thousand sums, which leaves the expectation as it is.

**Heavy tails.** (Σ c²)² / Σ c⁴, over the increments c, is the effective number of terms in the
variance. When rare lineages carry the likelihood it stays small however many particles there are,
and a run that missed the largest of them is too low and claims too small an error. On a long series
a heavy tail counts by its share of the variance. A variance from few terms is itself uncertain, so
it is widened, much as Student's t widens an interval.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import DataError
from smckit._base._protocols import Array
from smckit._kernels import likelihood_error as kernels
from smckit._kernels.direct import Direct
from smckit._variance._reliability import (
    LARGEST_WINDOW_MCSE,
    LEAST_ESS,
    LEAST_LIKELIHOOD_TERMS,
    likelihood_is_reliable,
)

WIDENING = 2.5  # the variance grows by this, over the effective number of its terms
_POOL_BASE = 1 << kernels.POOL_BITS
_ROUNDING = 1e-20  # a variance below this comes from weights that never changed

_open_windows = Direct(kernels.open_windows)

# The keys of a stored state, which outlive any name in the code.
_INT_KEYS = {"eve": kernels.EVE, "previous_eve": kernels.PREVIOUS_EVE}
_FLOAT_KEYS = {
    "baseline": kernels.BASELINE,
    "increments": kernels.INCREMENTS,
    "previous_increments": kernels.PREVIOUS_INCREMENTS,
}
_TALLY_KEYS = {
    "short_variance": kernels.SHORT,
    "short_squares": kernels.SHORT + 1,
    "short_fourths": kernels.SHORT + 2,
    "long_variance": kernels.LONG,
    "long_squares": kernels.LONG + 1,
    "long_fourths": kernels.LONG + 2,
    "age": kernels.AGE,
    "blocks": kernels.BLOCKS,
    "long_blocks": kernels.LONG_BLOCKS,
    "noise": kernels.NOISE,
    "largest": kernels.LARGEST,
    "index": kernels.INDEX,
    "least_ess": kernels.LEAST_ESS,
    "least_ess_index": kernels.LEAST_ESS_INDEX,
    "fourth": kernels.FOURTH,
    "steepest": kernels.STEEPEST,
    "steepest_index": kernels.STEEPEST_INDEX,
}


class Evidence(NamedTuple):
    """What a run says of its own variance."""

    short: float  # the estimate from short blocks
    long: float  # from long ones
    noise: float  # the rest, from `LikelihoodError.add`
    terms: float  # the effective number behind the larger estimate
    largest: float  # the variance in one short window
    rise: float  # in the sum of fourth powers, since the last resampling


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
        self.arrays = _blank(weights.size, min(weights.size, kernels.MOST_POOLS))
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
        self.arrays[2][kernels.NOISE] += variance

    def assess(self, weights: Array, least_ess: float, index: int | None = None) -> Assessment:
        """The error if the run ended with these weights, given its least effective sample size.

        ``index`` is that of the last step; by default, the step after the last resampling.
        """
        found, tally = self.evidence(weights), self.arrays[2]
        widening = 1 + WIDENING / max(found.terms, LEAST_LIKELIHOOD_TERMS)  # fewer are unreliable
        mcse = math.sqrt(max(found.short, found.long) * widening + found.noise)
        last, steps = tally[kernels.INDEX] if index is None else index, set()
        if least_ess < LEAST_ESS:
            earlier = tally[kernels.LEAST_ESS] < LEAST_ESS
            steps.add(int(tally[kernels.LEAST_ESS_INDEX] if earlier else last))
        if found.terms < LEAST_LIKELIHOOD_TERMS or found.largest > LARGEST_WINDOW_MCSE**2:
            earlier = tally[kernels.STEEPEST] > found.rise
            steps.add(int(tally[kernels.STEEPEST_INDEX] if earlier else last))
        reliable = not steps and likelihood_is_reliable(mcse, least_ess)
        return Assessment(mcse, reliable, tuple(sorted(steps)))

    def evidence(self, weights: Array) -> Evidence:
        """What `assess` judges by."""
        self._make_room(weights.size)
        tally = self.arrays[2][: kernels.TALLIES].tolist()
        latest = _open_windows(np.ascontiguousarray(weights, np.float64).ravel(), *self.arrays)
        short, doubt = _estimate(tally[kernels.SHORT : kernels.SHORT + 3], *latest[:2])
        long, long_doubt = _estimate(tally[kernels.LONG : kernels.LONG + 3], *latest[2:4])
        if long > short:
            doubt += long_doubt * (1 - short / long) ** 2
        return Evidence(
            short,
            long,
            tally[kernels.NOISE],
            max(1 / doubt, 1.0) if doubt > 0 else math.inf,
            max(tally[kernels.LARGEST], latest[0]),
            latest[4] - tally[kernels.FOURTH],
        )

    def get_state(self) -> dict[str, Any]:
        """A copy of all that it holds."""
        ints, floats, tally = self.arrays
        ints, floats = ints[: kernels.SPARE].copy(), floats.copy()
        numbers = tally[: kernels.TALLIES].tolist()
        state: dict[str, Any] = {key: numbers[entry] for key, entry in _TALLY_KEYS.items()}
        state |= {key: ints[row] for key, row in _INT_KEYS.items()}
        state["pools"] = ints[kernels.POOLS]
        state["pooled_increments"] = tally[kernels.TALLIES :].copy()
        return state | {key: floats[row] for key, row in _FLOAT_KEYS.items()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Undo `get_state`, of any release. A damaged state raises `DataError`."""
        if not isinstance(state, Mapping):
            raise _damaged("state", "is not a mapping")
        if "credits" in state:
            state = _from_version_1(state)
        width, pooled = _vector(state, "eve", "i").size, _vector(state, "pooled_increments", "f")
        n_pools, odd = divmod(pooled.size, 2)
        if odd or n_pools > kernels.MOST_POOLS:
            raise _damaged("pooled_increments", f"cannot have {pooled.size} entries")
        ints, floats, tally = arrays = _blank(width, n_pools)
        pools = _vector(state, "pools", "i", width)
        if pools.min() < 0 or np.max(np.divmod(pools.astype(np.int64), _POOL_BASE)) >= n_pools:
            raise _damaged("pools", f"has an index outside 0 to {n_pools - 1}")
        ints[kernels.POOLS], tally[kernels.TALLIES :] = pools, pooled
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


def _estimate(past: list[float], squares: float, fourths: float) -> tuple[float, float]:
    """A variance and the reciprocal of its number of terms, from past windows and the last."""
    variance, all_squares = max(past[0], 0.0) + squares, past[1] + squares
    return variance, (past[2] + fourths) / all_squares**2 if all_squares > _ROUNDING else 0.0


def _first_pools(width: int, n_pools: int) -> Array:
    """Until the first long block ends, it stands in for the one before it too."""
    return np.resize(np.arange(n_pools, dtype=np.int32) * np.int32(_POOL_BASE + 1), width)


def _blank(width: int, n_pools: int) -> tuple[Array, Array, Array]:
    ints = np.zeros((kernels.INT_ROWS, width), np.int32)
    ints[kernels.EVE] = np.arange(width, dtype=np.int32)
    ints[kernels.POOLS] = _first_pools(width, n_pools)
    tally = np.zeros(kernels.TALLIES + 2 * n_pools)
    tally[kernels.LEAST_ESS] = width
    return ints, np.zeros((kernels.FLOAT_ROWS, width)), tally


def _from_version_1(old: Mapping[str, Any]) -> dict[str, Any]:
    """The first release sized each array to its own generation, and had only short blocks."""
    n = _vector(old, "families", "i").size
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
    n_pools, total = min(width, kernels.MOST_POOLS), _number(old, "total")
    state |= {"pools": _first_pools(width, n_pools), "pooled_increments": np.zeros(2 * n_pools)}
    state |= dict.fromkeys(["short_variance", "short_squares", "long_variance"], total)
    return state | {"largest": _number(old, "worst")}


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
