"""What fits in this machine's memory."""

import functools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from smckit._base._checks import require_count
from smckit._base._errors import OptionError

MAX_PARTICLES = 2**30  # indices have 32 bits


def require_memory(n_bytes: float, purpose: str) -> None:
    """Raise an `OptionError` if this many bytes cannot fit in the machine's memory."""
    if n_bytes > _memory():
        raise OptionError(
            f"{purpose} would need about {n_bytes / 1e9:,.0f} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.0f} GB. Ask for fewer."
        )


def require_particles(n_particles: Any, *, n_states: int = 1, here: bool = True) -> int:
    """A particle count that fits in memory, if the particles are to be held ``here``."""
    n = require_count("n_particles", n_particles)
    require_memory(here * min(n, 10**30) * (80 + 32 * n_states), f"n_particles={n:,}")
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


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from handing a step's arrays back to the system, to be faulted in at the next.

    It keeps blocks up to the size of the largest that it has freed. This one is never touched.
    """
    np.empty(30 * 2**20, np.uint8)
