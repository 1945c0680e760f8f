"""The protocol of `maximize`'s fitters: they are handed a `Search`, and move a `Climb` on."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from smckit._api._fit._problem import Problem
from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._api._maximize._box import FAR, Box
from smckit._api._maximize._swarm import Swarm
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream

_TRIALS = 24  # points at which a model must be defined, if a swarm is to roam the box


class Search(Problem):
    """One call of `maximize`, or one value of a `profile`: a `Problem` within a box.

    A point's numbers are the logits of how far across the box each value lies, going by its
    logarithm where the range is positive and spans a factor of ten or more.

    Attributes
    ----------
    box : Box
        Its ``low`` and ``high`` have shape (p,).
    bootstrap : bool
        Whether the user left the likelihood to the bootstrap filter.
    """

    def __init__(self, setting: Setting, unknowns: Unknowns, box: Box) -> None:
        super().__init__(setting, unknowns, box)
        self.box, self.bootstrap = box, setting.plain
        self._swarms: dict[bool, list[Swarm] | None] = {}

    def sample_box(self, rng: np.random.Generator, n: int) -> Array:
        """n points spread evenly over the box, (p, n)."""
        return rng.logistic(size=(len(self.labels), n)).clip(-FAR, FAR)

    def swarms(self) -> list[Swarm] | None:
        """A `Swarm` for each series, or None if the model cannot give each particle its own values.

        That is so if it branches on a parameter, or is not defined all over the box.
        """
        if self.compiled not in self._swarms:
            self._swarms[self.compiled] = self._make_swarms()
        return self._swarms[self.compiled]

    def holding(self, number: int, value: float) -> "Search":
        """The search over all the numbers but one, which is held at a value."""
        others = np.arange(len(self.labels)) != number
        return Search(self._setting, self._unknowns.holding(number, value), self.box[others])

    def _make_swarms(self) -> list[Swarm] | None:
        points, swarms = self.sample_box(stream(0, Key.PROBE), _TRIALS), []
        for k, numbers in enumerate(self.of_series):
            if not numbers.size:
                continue
            try:
                swarms.append(Swarm(self._unknowns, k, self.series[k], self.box[numbers].values))
            except (ValueError, ArithmeticError):
                return None
            if not swarms[-1].works(self.compiled, points[numbers]):
                return None
        return swarms


@dataclass
class Climb:
    """One start of a search, which a fitter moves on in place.

    Attributes
    ----------
    rng : numpy.random.Generator
        The start's own stream.
    point : ndarray of shape (p,)
        The best guess so far. At first, a random point of the box.
    covariance : ndarray of shape (p, p), or None
        If known, the shape of the likelihood's peak. Its scale need not be right.
    progress : float
        The share of the climb that is done. At 1 it ends.
    state : dict
        What else the fitter carries: numbers, strings, arrays, lists and dicts. At first, empty.
    """

    rng: np.random.Generator
    point: Array
    covariance: Array | None = None
    progress: float = 0.0
    state: dict[str, Any] = field(default_factory=dict)


class Maximizer(Protocol):
    """A fitter for `maximize` and `profile`. It need only come near the top, which they polish.

    Optional: ``suitability(search)``, a number. ``fitter="auto"`` takes the fitter with the
    greatest, and never one that lacks the method or returns 0.
    """

    def maximize(self, search: Search, climb: Climb, /) -> None:
        """Take one iteration. Between two, the climb may be saved, or move to another worker."""
