"""The bootstrap proposal."""

from dataclasses import dataclass

from smckit.extend import Unguided


@dataclass(frozen=True)
class Bootstrap(Unguided):
    """Propose from the model itself, which then needs no transition density."""
