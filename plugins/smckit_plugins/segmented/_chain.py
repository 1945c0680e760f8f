"""The segments, joined: a Markov chain whose states are whole paths of a segment."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from smckit import FilterError
from smckit.extend import Array, Junction, Likelihood, Task, likelihood_is_reliable
from smckit_plugins.segmented._segment import Segment

# Pairs that are kept for the backward pass, and not evaluated again: for each particle, and in all.
_KEPT, _MOST_KEPT = 64, 2**24


class Chain:
    """Making one runs the forward pass, which evaluates the likelihood (3.3).

    Attributes
    ----------
    junctions : dict
        Entry m leads into segment m.
    probabilities : dict
        Entry m is P_m, each path's smoothing probability, once `backward` has come to it.
    noise : dict
        Entry m is the variance of P_m that comes from subsampling the next junction, likewise.
    """

    def __init__(self, task: Task, segments: list[Segment], run: int, **options: Any) -> None:
        self.segments = segments
        self.junctions: dict[int, Junction] = {}
        self.noise: dict[int, Array] = {}
        self._by_family: dict[int, Array] = {}
        self._times = task.series.times
        self._log_likelihood = sum(segment.likelihood.value for segment in segments)
        forward, rng, spare = segments[0].weights, task.rng(run), _MOST_KEPT
        for m, segment in enumerate(segments[1:], 1):
            first = segment.plan.first
            step = task.series.step(first)
            junction = self.junctions[m] = Junction(
                *(task.model, segments[m - 1].ends, forward, segment.starts, step),
                rng=rng,
                keep=min(_KEPT * segment.plan.n_particles, spare),
                **options,
            )
            spare -= junction.n_kept
            log_ratio = junction.log_density - segment.log_start
            if (top := log_ratio.max()) == -np.inf:
                raise FilterError(
                    f"No pair of particles can cross the junction into segment {m}, at step "
                    f"{first} (time {step.time}). Check the data there, or try more particles, "
                    "fewer segments, junction='exact', or a start nearer to the state.",
                    first,
                    step.time,
                )
            forward = segment.weights * np.exp(log_ratio - top).take(segment.families)
            self._log_likelihood += top + math.log(total := forward.sum())
            forward /= total
        self.probabilities = {len(segments) - 1: forward}

    def backward(self) -> Iterator[int]:
        """The backward pass, from which follows (3.5). It yields each m once P_m is known."""
        for m in reversed(range(len(self.segments))):
            yield m
            if m:
                shares, junction = self.by_family(m), self.junctions[m]
                masses, noise = junction.spread(np.array([shares, shares**2 * junction.noise]).T).T
                self.probabilities[m - 1], self.noise[m - 1] = masses / masses.sum(), noise.copy()

    def by_family(self, m: int) -> Array:
        """P_m, summed over each family."""
        if m not in self._by_family:
            self._by_family[m] = self.segments[m].by_family(self.probabilities[m])
        return self._by_family[m]

    def variances(self) -> Array:
        """What each segment adds to the variance of the log-likelihood.

        That is its own filter's variance, and the change that its two junctions make to the sum
        of its families' squared weights. The noise of subsampling is part of those weights, on
        both sides of a junction, so it is taken off on one.
        """
        own = np.array([segment.likelihood.mcse or 0.0 for segment in self.segments]) ** 2
        return (own + self._changes).clip(0)

    @functools.cached_property
    def _changes(self) -> Array:
        if 0 not in self.probabilities:
            for _ in self.backward():
                pass
        changes = np.empty(len(self.segments))
        for m, segment in enumerate(self.segments):
            joined, alone = self.by_family(m), segment.by_family(segment.weights)
            changes[m] = (joined**2 - alone**2).sum() - np.sum(self.noise.get(m, 0.0))
        return changes

    def likelihood(self) -> Likelihood:
        """The estimate, and a table of the segments."""
        variances, plans = self.variances(), [segment.plan for segment in self.segments]
        mcse = math.sqrt(variances.sum())
        least_ess = min(1 / (p * p).sum() for p in self.probabilities.values())
        worst = math.sqrt(max(self._changes.max(), 0.0))
        sound = all(segment.likelihood.reliable for segment in self.segments)
        starts = self._times[[plan.first for plan in plans]]
        table = {
            "segment_start": (starts.tz_convert(None) if getattr(starts, "tz", None) else starts),
            "segment_particles": [plan.n_particles for plan in plans],
            "segment_share": variances / (variances.sum() or 1.0),
        }
        return Likelihood(
            self._log_likelihood,
            mcse,
            sound and likelihood_is_reliable(mcse, least_ess, worst),
            {name: (("segment",), column) for name, column in table.items()},
            {"segment": (("segment",), np.arange(len(plans)))},
        )
