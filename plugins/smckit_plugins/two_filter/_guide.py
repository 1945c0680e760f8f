"""The choices that decide the method's efficiency. Its likelihood is unbiased for all of them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from smckit import Step
from smckit.extend import Array, Pilot, Task


@dataclass(frozen=True)
class Guide:
    """Each function gets the step at which its law or its pair's middle state lies.

    Attributes
    ----------
    prior : function(step), optional
        ξ. This and the next are left to a pilot if they are None.
    backward : function(x_next, step), optional
        The backward proposal; ``x_next`` is None at the last step.
    bridge : function(x_previous, x_next, step), optional
        q of equation (3). None, or a result of None, leaves it to the forward proposal.
    pair_weights : two functions(x, step), each optional
        log β less the filter's log weight, for the forward and for the backward particles.
    """

    prior: Callable[[Step], Any] | None = None
    backward: Callable[[Any, Step], Any] | None = None
    bridge: Callable[[Any, Array, Step], Any] | None = None
    pair_weights: tuple[Any, Any] = (None, None)

    @property
    def needs_pilot(self) -> bool:
        return self.prior is None or self.backward is None

    def completed(self, task: Task, first: int, n_particles: int | None) -> "Guide":
        """With a pilot's predictive laws, and its regressions on the next state, from ``first``."""
        if not self.needs_pilot:
            return self
        pilot = Pilot(task, range(first, len(task.series)), n_particles=n_particles)

        def prior(step: Step) -> Any:
            return pilot.predictive(step.index)

        def backward(x_next: Array | None, step: Step) -> Any:
            row = step.index
            return pilot.filtered(row) if x_next is None else pilot.backward(row, x_next)

        return dataclasses.replace(
            self, prior=self.prior or prior, backward=self.backward or backward
        )
