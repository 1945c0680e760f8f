"""Random streams. All of a run's randomness follows from one integer and a key."""

import enum
import numbers
from typing import Any

import numpy as np

from smckit._base._errors import OptionError


@enum.unique
class Key(enum.IntEnum):
    """The first word of each use's key, so that no two share a stream. A filter's key is empty."""

    QUANTILES = 1
    SIMULATE = 2  # so that no particle starts on the truth when a filter gets the same seed
    FORECAST = 3
    METHOD = 4  # a plugin's own keys follow it
    PROBE = 5
    REPLICATE = 6
    CHECK = 100  # apart from the trials of `smckit.testing`, which count from 0
    PILOT = 2**16  # after `METHOD`, and clear of the keys that methods choose for themselves


def reduce_seed(seed: Any) -> int:
    """The one integer from which all of a run's randomness follows."""
    if seed is None:
        seed = np.random.SeedSequence()
    if isinstance(seed, np.random.SeedSequence):
        return int.from_bytes(seed.generate_state(4).astype("<u4").tobytes(), "little")
    if isinstance(seed, np.random.Generator):
        return int.from_bytes(seed.bytes(16), "little")
    if isinstance(seed, str) and seed.isdecimal():  # as a result's attrs hold it
        return int(seed)
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return int(seed)
    raise OptionError(
        f"seed must be an integer from 0, a SeedSequence, a Generator or None; got {seed!r:.60}."
    )


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random stream named by ``key``, independent of every other from this seed."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
