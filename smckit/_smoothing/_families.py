"""A filter's families at each step, kept for a smoother that gives its particles new weights."""

import copy
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._engine._recorder import Tracking
from smckit._kernels.weights import effective_size
from smckit._run._task import Task
from smckit._variance._reliability import RECOVERY, heavy_tailed, is_reliable

_AFTERMATH = 1.4 * RECOVERY  # generations: a smoother's errors are smaller than a filter's
_HANDFUL = 5.0  # particles: a collapse on to fewer lasts that long
_UNEVEN = 0.1  # of the particles: with a larger effective number, no tail is heavy


@dataclass(eq=False, slots=True)
class Families:
    """One step's families, as the task's variance estimator saw them.

    Attributes
    ----------
    after_collapse, before_collapse : bool
        Whether the filter's weights fell on a handful of particles not long before, or after.
    """

    tracking: Any
    generations: float
    after_collapse: bool
    before_collapse: bool = False

    def release(self) -> None:
        """Free the tracker, and keep only the flags."""
        self.tracking = None

    def assess(self, weights: Array, deviations: Array | None) -> tuple[Array | None, Any]:
        """The variance of each row's mean under these normalised weights, and whether to trust it.

        ``deviations`` is (r, n). There are no variances if it is None, or the task wants none.
        """
        ess = effective_size(weights)
        if self.after_collapse or (ess < _UNEVEN * weights.size and heavy_tailed(weights)):
            ess = 0.0
        if self.tracking is None or deviations is None:
            return None, is_reliable(ess)
        variances, diagnostics = self.tracking.variance(weights, deviations)
        return variances, is_reliable(ess, diagnostics.get("families", np.inf))


class FamilyLog:
    """Follows one stepper. Steps between two resamplings share one copy of the tracker."""

    def __init__(self, task: Task) -> None:
        self._tracking = task.tracking()
        self._copy: Tracking | None = None
        self._recent: deque[Families] = deque()
        self._doubted_until = -np.inf

    def follow(self, stepper: Any, *, keep: bool = True) -> Families:
        """Give it the stepper after each step, or each item of a trace.

        Without ``keep``, the result can give no variances.
        """
        tracking = self._tracking
        tracking.follow(stepper)
        if tracking.tracker is not None and (stepper.ancestors is not None or not self._recent):
            # An estimator that adapts does so to the filter's own weights and states.
            tracking.variance(stepper.weights, np.array(stepper.particles, float, ndmin=2))
            self._copy = None
        if keep and self._copy is None and tracking.tracker is not None:
            self._copy = copy.deepcopy(tracking)
        families = Families(
            self._copy if keep else None, stepper.generations, not tracking.recovered
        )
        if stepper.least_ess < _HANDFUL:
            self._doubted_until = stepper.generations + _AFTERMATH
        families.after_collapse |= stepper.generations < self._doubted_until
        while self._recent and self._recent[0].generations < stepper.generations - RECOVERY:
            self._recent.popleft()
        if families.after_collapse and not is_reliable(stepper.least_ess):
            families.before_collapse = True
            while self._recent:
                self._recent.pop().before_collapse = True
        self._recent.append(families)
        return families
