"""The bootstrap proposal."""

from dataclasses import dataclass
from typing import Any

from smckit import Step
from smckit.extend import Array


@dataclass(frozen=True)
class Bootstrap:
    """Propose from the model itself, which then needs no transition density."""

    def initial(self, model: Any, step: Step) -> None:
        return None

    def transition(self, model: Any, x: Array, step: Step) -> None:
        return None
