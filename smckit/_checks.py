"""Checks on the options that users pass."""

import functools
import math
import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np

from smckit._errors import OptionError, SmcError

MAX_PARTICLES = 2**30  # indices have 32 bits


def require_count(name: str, value: Any, *, least: int = 1) -> int:
    """``value`` as an int, or an `OptionError` unless it is a whole number from ``least``."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise OptionError(f"{name} must be a whole number, at least {least}; got {value!r:.60}.")
    return int(value)


def require_number(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    strict: bool = False,
    error: type[SmcError] = OptionError,
) -> float:
    """``value`` as a float, or ``error`` unless it is finite and between ``low`` and ``high``.

    With ``strict``, it may not equal either.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (not strict and math.isfinite(number) and number in (low, high)):
            return number
    limits = [f"{'above' if strict else 'at least'} {low:g}"] * (low > -math.inf)
    limits += [f"{'below' if strict else 'at most'} {high:g}"] * (high < math.inf)
    wanted = f"a finite number{', ' * bool(limits)}{' and '.join(limits)}"
    raise error(f"{name} must be {wanted}; got {value!r:.60}.")


def require_memory(n_bytes: float, purpose: str) -> None:
    """Raise an `OptionError` if this many bytes cannot fit in the machine's memory."""
    if n_bytes > _memory():
        raise OptionError(
            f"{purpose} would need about {n_bytes / 1e9:,.0f} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.0f} GB. Ask for fewer."
        )


def require_particles(n_particles: Any, *, n_states: int = 1) -> int:
    """A particle count that fits in memory."""
    n = require_count("n_particles", n_particles)
    require_memory(min(n, 10**30) * (80 + 32 * n_states), f"n_particles={n:,}")
    if n > MAX_PARTICLES:
        raise OptionError(f"n_particles may be at most {MAX_PARTICLES:,}.")
    return n


@functools.cache
def _memory() -> float:
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's own limit
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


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
