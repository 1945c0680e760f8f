"""The segments and their junctions, each made when it is first wanted.

Every one has a random stream of its own, so two workers that make the same piece agree to the bit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smckit import FilterError
from smckit.extend import Array, Circles, Junction, Task
from smckit_plugins.segmented._kernels import add_to_families, feature_variances
from smckit_plugins.segmented._segment import Plan, Segment, filter_segment

KEPT_PAIRS = 64  # for each particle; more are evaluated again at each use
_JUNCTIONS = 2**20  # a stream's key, clear of the runs'


class Recipe(NamedTuple):
    """All that decides the pieces. ``options`` are those of a `Junction`."""

    task: Task
    circles: Circles
    plans: list[Plan]
    run: int
    smoothing: bool
    options: dict[str, Any]

    def segment(self, plan: Plan) -> Segment:
        return filter_segment(self.task, self.circles, self.run, self.smoothing, plan)


class Pieces:
    """Junction m leads into segment m, from the ends of segment m − 1 under their own weights."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.task, self.plans = recipe, recipe.task, recipe.plans
        self.segments: dict[int, Segment] = {}
        self._junctions: dict[int, Junction] = {}

    def segment(self, m: int) -> Segment:
        if m not in self.segments:
            self.segments[m] = self.recipe.segment(self.plans[m])
        return self.segments[m]

    def junction(self, m: int) -> Junction:
        if m not in self._junctions:
            before, plan, recipe = self.segment(m - 1), self.plans[m], self.recipe
            self._junctions[m] = Junction(
                *(recipe.circles, before.ends, before.weights, self.segment(m).starts),
                self.task.series.step(plan.first),
                rng=self.task.rng(_JUNCTIONS, recipe.run, m),
                keep=KEPT_PAIRS * plan.n_particles,
                **recipe.options,
            )
        return self._junctions[m]

    def forget_before(self, first: int) -> None:
        """Free the earlier pieces."""
        for made in (self.segments, self._junctions):
            for m in [m for m in made if m < first]:
                del made[m]

    def gains(self, m: int, junction: Junction) -> tuple[Array, float]:
        """Σ weight × p(start | end) / r_m(start) for each start, over a factor given as its log."""
        log_ratio = junction.log_density - self.segment(m).log_start
        if (top := log_ratio.max()) == -np.inf:
            step = self.task.series.step(self.plans[m].first)
            raise FilterError(
                f"No pair of particles can cross the junction into segment {m}, at step "
                f"{step.index} (time {step.time}). Check the data there, or try more particles, "
                "fewer segments, junction='exact', or a start nearer to the state.",
                step.index,
                step.time,
            )
        return np.exp(log_ratio - top), top

    def earlier(self, m: int, tolerance: float) -> Iterator[int]:
        """Segment m, and then backwards those whose starts bear on its own.

        That is, their correlation with some component of its start is above ``tolerance``.
        """
        segment = self.segment(m)
        table = segment.by_family(segment.weights)[:, None] * _features(segment.starts)
        wanted = tolerance**2 * _spread(table)
        yield m
        while m:
            junction = self.junction(m)
            by_end = junction.spread(table * self.gains(m, junction)[0][:, None])
            segment = self.segment(m := m - 1)
            table = np.zeros((segment.starts.shape[-1], by_end.shape[1]))
            add_to_families(segment.families, by_end, 0, table)
            table /= table[:, 0].sum() or 1.0
            if not (_spread(table) > wanted).any():
                return
            yield m

    def later(self, m: int, tolerance: float) -> Iterator[int]:
        """Segment m, and then those whose starts depend on its end."""
        segment = self.segment(m)
        by_end = _features(segment.ends)
        wanted = tolerance**2 * _spread(segment.weights[:, None] * by_end)
        yield m
        while m + 1 < len(self.plans):
            junction, segment = self.junction(m := m + 1), self.segment(m)
            by_start = junction.average(by_end) * self.gains(m, junction)[0][:, None]
            table = by_start * segment.by_family(segment.weights)[:, None]
            if not (_spread(table) > wanted).any():
                return
            by_end = by_start.take(segment.families, axis=0) / (table[:, 0].sum() or 1.0)
            yield m


def _features(x: Array) -> Array:
    """A column of ones, then each component, measured from one particle's."""
    table = np.atleast_2d(x)
    features = np.ones((table.shape[1], len(table) + 1))
    features[:, 1:] = (table - table[:, :1]).T
    return features


def _spread(table: Array) -> Array:
    """The variance of each feature, from rows of a weight and then weight × features."""
    total = table[:, 0].sum()
    return feature_variances(table / total if total > 0 else table)
