"""The method's options, and the order of its work."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import ModelError, OptionError, Step
from smckit.extend import (
    Estimates,
    Likelihood,
    Task,
    effective_size,
    is_reliable,
    likelihood_is_reliable,
    require_count,
    require_memory,
)
from smckit_plugins.two_filter._filters import Run, run_filter
from smckit_plugins.two_filter._guide import Guide, pilot_guide
from smckit_plugins.two_filter._kalman import NotLinear, kalman_guide
from smckit_plugins.two_filter._meeting import Meeting, linear, quadratic

_PRIORS = ("auto", "pilot", "kalman")
_ESTIMATES = ("linear", "quadratic")
_WANTED_ESS, _MOST_ROUNDS = 0.5, 16


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoFilter:
    """Join a forward and a backward filter, run side by side; smoothing gives no ``mcse``.

    Parameters
    ----------
    meet : int, optional
        The index of the step at which the likelihood joins them; by default the middle.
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
        stored = 2 * len(task.series) * task.n_particles * (8 * len(task.names) + 4)
        require_memory(stored, "Storing both filters' particles")
        meet, guide, forward, backward = self._filter(task, smoothing=True)
        estimates = task.estimates()
        for step in task.steps():
            meeting = self._meet(task, guide, step, forward, backward)
            if step.index == meet:
                estimates.likelihood = _likelihood(meeting, forward, backward)
            # Where few pairs fit, draw more. That choice would bias only a likelihood.
            shortfall = _WANTED_ESS * task.n_particles / effective_size(meeting.states.weights)
            if self.estimate == "linear" and shortfall > 2:
                rounds = min(int(shortfall), _MOST_ROUNDS)
                meeting = self._meet(task, guide, step, forward, backward, rounds)
            particles, weights = meeting.states
            task.summarise(estimates, step, weights, task.values(particles, step))
            sides = [forward.ess.get(step.index - 1), backward.ess.get(step.index + 1)]
            estimates.reliable[step.index] = is_reliable(
                min([effective_size(weights), *filter(None, sides)])
            )
        for name, run in {"forward_ess": forward, "backward_ess": backward}.items():
            ess = [run.ess.get(row, np.nan) for row in range(len(task.series))]
            estimates.variables[name] = (("time",), np.array(ess))
        return estimates

    def log_likelihood(self, task: Task) -> Likelihood:
        meet, guide, forward, backward = self._filter(task, smoothing=False)
        meeting = self._meet(task, guide, task.series.step(meet), forward, backward)
        return _likelihood(meeting, forward, backward)

    def _filter(self, task: Task, smoothing: bool) -> tuple[int, Guide, Run, Run]:
        last = len(task.series) - 1
        meet = last // 2 if self.meet is None else self.meet
        if meet > last:
            raise OptionError(f"meet is a step's index, from 0 to {last}; got {meet}.")
        left, right = (last, 0) if smoothing else (meet, meet)
        guide, reach = self._guide(task, right + 1), self._forward_reach
        runs = {
            "forward": (None, range(left + reach + 1), meet + reach),
            "backward": (guide, range(last, right, -1), meet + 1),
        }
        forward, backward = task.map(
            functools.partial(_run, task, smoothing),
            list(runs.items()),
            lambda item: f"the {item[0]} filter",
        )
        return meet, guide, forward, backward

    @property
    def _forward_reach(self) -> int:
        """The forward filter's last step, from the meeting's: a bridge takes that step itself."""
        return -1 if self.estimate == "linear" else 0

    def _meet(
        self, task: Task, guide: Guide, step: Step, forward: Run, backward: Run, rounds: int = 1
    ) -> Meeting:
        before: Any = forward.populations.get(step.index + self._forward_reach)
        after = backward.populations.get(step.index + 1)
        if self.estimate == "quadratic":
            return quadratic(task, guide, step, before, after)
        return linear(task, guide, step, before, after, rounds * task.n_particles)

    def _guide(self, task: Task, first: int) -> Guide:
        own = {"backward": self.backward, "bridge": self.bridge, "pair_weights": self.pair_weights}
        own = {name: part for name, part in own.items() if part is not None}
        kind = self.priors if isinstance(self.priors, str) else "pilot"
        if not isinstance(self.priors, str):
            priors = self.priors
            own["prior"] = priors if callable(priors) else lambda step: priors
        if {"prior", "backward"} <= own.keys():
            return Guide(**own)
        try:
            if kind != "pilot":
                return dataclasses.replace(kalman_guide(task), **own)
        except NotLinear as reason:
            if kind == "kalman":
                raise ModelError(
                    f"priors='kalman' needs a linear-Gaussian model, but {reason}. "
                    "Use priors='pilot'."
                ) from None
        return dataclasses.replace(pilot_guide(task, first, self.pilot_particles), **own)


def _run(task: Task, smoothing: bool, item: tuple[str, Any]) -> Run:
    guide, rows, meeting = item[1]
    return run_filter(task, guide, rows, meeting, smoothing)


def _likelihood(meeting: Meeting, *runs: Run) -> Likelihood:
    parts = [run.likelihood for run in runs]
    mcse = math.sqrt(max(sum((part.mcse or 0.0) ** 2 for part in parts) + meeting.variance, 0.0))
    ess, joining = effective_size(meeting.states.weights), math.sqrt(max(meeting.variance, 0.0))
    reliable = likelihood_is_reliable(mcse, ess, joining)
    value = meeting.log_factor + sum(part.value for part in parts)
    return Likelihood(value, mcse, reliable and all(part.reliable for part in parts))
