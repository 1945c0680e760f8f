"""The choices that decide the method's efficiency. Its likelihood is unbiased for all of them."""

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
    prior : function(step)
        ξ.
    backward : function(x_next, step)
        The backward proposal; ``x_next`` is None at the last step.
    bridge : function(x_previous, x_next, step), optional
        q of equation (3). None, or a result of None, leaves it to the forward proposal.
    pair_weights : two functions(x, step), each optional
        log β less the filter's log weight, for the forward and for the backward particles.
    """

    prior: Callable[[Step], Any]
    backward: Callable[[Any, Step], Any]
    bridge: Callable[[Any, Array, Step], Any] | None = None
    pair_weights: tuple[Any, Any] = (None, None)


def pilot_guide(task: Task, first: int, n_particles: int | None) -> Guide:
    """From the step ``first``: a pilot's predictive laws, and its regressions on the next state."""
    pilot = Pilot(task, range(first, len(task.series)), n_particles=n_particles)

    def backward(x_next: Array | None, step: Step) -> Any:
        return pilot.filtered(step.index) if x_next is None else pilot.backward(step.index, x_next)

    return Guide(lambda step: pilot.predictive(step.index), backward)
