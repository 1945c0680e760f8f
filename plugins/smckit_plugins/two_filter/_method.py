"""The method's options, and the order of its work."""

import collections
import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Any

from smckit import ModelError, OptionError, Step
from smckit.extend import Circles, Estimates, Likelihood, Task, require_count, require_memory
from smckit_plugins.two_filter._filters import Backward, Population
from smckit_plugins.two_filter._guide import Guide
from smckit_plugins.two_filter._kalman import NotLinear, kalman_guide
from smckit_plugins.two_filter._meeting import Meeting, joined_likelihood, linear, quadratic
from smckit_plugins.two_filter._smoothing import smooth_rows

_PRIORS = ("auto", "pilot", "kalman")
_ESTIMATES = ("linear", "quadratic")
_FORWARD_SHARE = 0.88  # of the steps: a backward one costs about five forward, and needs a pilot
_MOST_WORKERS = 4  # each repeats much of the filtering, so more would gain little
_MOST_PAIRS = 10**12  # some hours' work
_BY_STEP = ("estimate", "sd", "reliable", "mcse", "quantiles", "quantiles_mcse")


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoFilter:
    """Join a forward and a backward filter, run side by side; it gives ``mcse``.

    Parameters
    ----------
    meet : int, optional
        The index of the step at which the likelihood joins them. By default the two filters take
        about as long, or with Kalman priors or a user's, it is the middle.
    estimate : "linear" or "quadratic"
        Bridge N pairs, or sum over all N² pairs.
    priors : "auto", "pilot", "kalman", a distribution, or ``function(step)`` giving one
        The artificial priors ξ. "auto" is "kalman" for a linear-Gaussian model, else "pilot".
    backward : ``function(x_next, step)``, optional
        The backward proposal. At the last step, ``x_next`` is None.
    bridge : ``function(x_previous, x_next, step)``, optional
        The proposal between a pair. At the first step, ``x_previous`` is None.
    pair_weights : pair of ``function(x, step)`` or None, optional
        Logs of factors that turn the forward and the backward weights into β.
    pilot_particles : int, optional
    """

    meet: int | None = None
    estimate: str = "linear"
    priors: Any = "auto"
    backward: Any = None
    bridge: Any = None
    pair_weights: Any = None
    pilot_particles: int | None = None

    needs_density = True

    def __post_init__(self) -> None:
        for name, least in {"meet": 0, "pilot_particles": 10}.items():
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_count(name, count, least=least))
        if self.estimate not in _ESTIMATES:
            raise OptionError(f"estimate must be one of {_ESTIMATES}; got {self.estimate!r:.60}.")
        given = (
            callable(self.priors) or hasattr(self.priors, "logpdf") or hasattr(self.priors, "rvs")
        )
        if not given and not (isinstance(self.priors, str) and self.priors in _PRIORS):
            raise OptionError(
                f"priors must be one of {_PRIORS}, a distribution, or a function from a step to "
                f"one; got {self.priors!r:.60}."
            )
        pair = (None, None) if self.pair_weights is None else self.pair_weights
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise OptionError("pair_weights must be a pair of functions; either may be None.")
        if not all(f is None or callable(f) for f in (self.backward, self.bridge, *pair)):
            raise OptionError("backward, bridge and each of pair_weights must be a function.")
        if self.estimate == "quadratic" and (self.bridge or self.pair_weights):
            raise OptionError("bridge and pair_weights belong to estimate='linear'.")

    def smooth(self, task: Task) -> Estimates:
        n_steps, n_workers = len(task.series), min(task.n_workers, _MOST_WORKERS)
        self._require_time(task, n_steps - 1)
        # The backward filter's particles, weights and families.
        stored = n_steps * task.n_particles * (8 * len(task.names) + 8)
        require_memory(stored, "Storing the backward filter's particles")
        guide, circles = self._guide(task), Circles(task)
        row = self._meeting_row(task, guide)
        smooth = functools.partial(self._smooth_rows, task, circles, guide, row)
        # An early piece has more of the backward filter to run, which is the dearer one.
        cuts = sorted({round(n_steps * (k / n_workers) ** 1.2) for k in range(n_workers + 1)})
        pieces = list(itertools.starmap(range, itertools.pairwise(cuts)))
        if len(pieces) == 1:
            parts = [smooth(pieces[0])]
        else:
            parts = task.map(smooth, pieces, lambda rows: f"steps {rows[0]} to {rows[-1]}")
        whole = parts[0][0]
        for rows, (part, _) in zip(pieces[1:], parts[1:], strict=True):
            whole.likelihood = whole.likelihood or part.likelihood
            for ours, theirs in zip(_by_step(whole), _by_step(part), strict=True):
                ours[rows.start : rows.stop] = theirs[rows.start : rows.stop]
        for _, doubted in parts:
            whole.reliable[doubted] = False
        return whole

    def log_likelihood(self, task: Task) -> Likelihood:
        self._require_time(task, 1)
        guide, circles = self._guide(task), Circles(task)
        row = self._meeting_row(task, guide)
        runs = {
            "forward": functools.partial(_forward, task, row + (self.estimate != "linear")),
            "backward": functools.partial(self._backward, task, circles, guide, row + 1),
        }
        (before, first), (after, second) = task.map(
            lambda name: runs[name](), list(runs), lambda name: f"the {name} filter"
        )
        meeting = self._meet(task, circles, guide, task.series.step(row), before, after, 1)
        return joined_likelihood(meeting, first, second)

    def _smooth_rows(
        self, task: Task, circles: Circles, guide: Guide, row: int, rows: range
    ) -> tuple[Estimates, list[int]]:
        backward = Backward(task, circles, guide.completed(task, 1, self.pilot_particles))
        meet = functools.partial(self._meet, task, circles, guide)
        return smooth_rows(task, backward, meet, self.estimate == "linear", row, rows)

    def _backward(
        self, task: Task, circles: Circles, guide: Guide, first: int
    ) -> tuple[Population | None, Likelihood]:
        if first == len(task.series):
            return None, Likelihood(0.0, 0.0)
        backward = Backward(task, circles, guide.completed(task, first, self.pilot_particles))
        ((step, stepper),) = collections.deque(backward.run(first), 1)
        x, weights = stepper.particles, stepper.weights
        return Population(x, weights, backward.log_prior(x, step)), stepper.likelihood(weights)

    def _meet(
        self,
        task: Task,
        circles: Circles,
        guide: Guide,
        step: Step,
        before: Any,
        after: Population | None,
        rounds: int,
    ) -> Meeting:
        if self.estimate == "quadratic":
            return quadratic(task, circles, step, before, after)
        return linear(task, circles, guide, step, (before, after), rounds * task.n_particles)

    def _meeting_row(self, task: Task, guide: Guide) -> int:
        last = len(task.series) - 1
        if self.meet is None:
            return int(_FORWARD_SHARE * last) if guide.needs_pilot else last // 2
        if self.meet > last:
            raise OptionError(f"meet is a step's index, from 0 to {last}; got {self.meet}.")
        return self.meet

    def _require_time(self, task: Task, n_meetings: int) -> None:
        pairs = n_meetings * task.n_particles**2
        if self.estimate == "quadratic" and pairs >= _MOST_PAIRS:
            raise OptionError(
                f"estimate='quadratic' would weigh {pairs:.0e} pairs of particles, which takes "
                "hours at the least. Use estimate='linear', or fewer particles."
            )

    def _guide(self, task: Task) -> Guide:
        """The user's choices, then Kalman's. A pilot is left to the backward filter's worker."""
        own = {"backward": self.backward, "bridge": self.bridge, "pair_weights": self.pair_weights}
        own = {name: part for name, part in own.items() if part is not None}
        kind = self.priors if isinstance(self.priors, str) else "pilot"
        if not isinstance(self.priors, str):
            priors = self.priors
            own["prior"] = priors if callable(priors) else lambda step: priors
        try:
            if kind != "pilot":
                return dataclasses.replace(kalman_guide(task), **own)
        except NotLinear as reason:
            if kind == "kalman":
                raise ModelError(
                    f"priors='kalman' needs a linear-Gaussian model, but {reason}. "
                    "Use priors='pilot'."
                ) from None
        return Guide(**own)


def _forward(task: Task, stop: int) -> tuple[Population | None, Likelihood]:
    if not stop:
        return None, Likelihood(0.0, 0.0)
    stepper = task.stepper()
    stepper.run(task.series, 0, stop)
    return Population(stepper.particles, stepper.weights), stepper.likelihood(stepper.weights)


def _by_step(estimates: Estimates) -> list[Any]:
    arrays = [getattr(estimates, name) for name in _BY_STEP]
    return [*(a for a in arrays if a is not None), *(a for _, a in estimates.variables.values())]
