"""The method's options, and the order of its work."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import OptionError
from smckit.extend import Array, Estimates, Likelihood, Task, require_count, require_memory
from smckit_plugins.segmented._chain import Chain
from smckit_plugins.segmented._errors import StateErrors
from smckit_plugins.segmented._layout import borders, start_densities
from smckit_plugins.segmented._segment import Plan, filter_segment
from smckit_plugins.segmented._totals import path_totals

_STARTS = ("pilot", "warm-up", "prior")
_EXACT = {"auto": None, "exact": True, "subsampled": False}
_LEAST_SHARE = 0.1  # of n_particles, for a segment that the target hardly depends on
_MAIN_RUN, _FIRST_RUN = 0, 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Segmented:
    """Filter pieces of the series apart, in parallel, and join them; it gives ``mcse``.

    Parameters
    ----------
    segments : int, or a list of lengths, optional
        By default short ones for smoothing, and long ones for the likelihood.
    start : "pilot", "warm-up", "prior", a distribution, or ``function(step)`` giving one
        Each segment's first particles come from it. It must cover every reachable state.
    junction : "auto", "exact" or "subsampled"
        "auto" is exact only where that is no dearer, so it stays linear in the particles.
    predecessors : int, optional
        For each start of a subsampled junction.
    pilot_particles : int, optional
    allocate : "log_likelihood", or a pair (quantity, time), optional
        Make a first run, then share out the same total of particles to suit this target.
    """

    segments: Any = None
    start: Any = "pilot"
    junction: str = "auto"
    predecessors: int | None = None
    pilot_particles: int | None = None
    allocate: Any = None

    needs_density = True
    path_quantities = True

    def __post_init__(self) -> None:
        if isinstance(self.segments, list | tuple | np.ndarray):
            for length in self.segments:
                require_count("A segment's length", length)
        elif self.segments is not None:
            require_count("segments", self.segments)
        for name, least in {"predecessors": 1, "pilot_particles": 10}.items():
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_count(name, count, least=least))
        given = callable(self.start) or hasattr(self.start, "sample") or hasattr(self.start, "rvs")
        if not given and not (isinstance(self.start, str) and self.start in _STARTS):
            raise OptionError(
                f"start must be one of {_STARTS}, a distribution, or a function from a step to "
                f"one; got {self.start!r:.60}."
            )
        if self.junction not in list(_EXACT):
            raise OptionError(f"junction must be one of {tuple(_EXACT)}; got {self.junction!r}.")
        paired = isinstance(self.allocate, list | tuple) and len(self.allocate) == 2
        if not paired and self.allocate not in (None, "log_likelihood"):
            raise OptionError(
                "allocate must be 'log_likelihood' or a pair such as ('level', 1899); got "
                f"{self.allocate!r:.60}."
            )

    def smooth(self, task: Task) -> Estimates:
        chain = self._run(task, smoothing=True)
        estimates = StateErrors(task, chain, task.variance is not None).estimates
        if task.path_names:
            estimates.total, estimates.total_mcse = path_totals(task, chain)
        estimates.likelihood = chain.likelihood()
        return estimates

    def log_likelihood(self, task: Task) -> Likelihood:
        return self._run(task, smoothing=False).likelihood()

    def _run(self, task: Task, smoothing: bool) -> Chain:
        watched = self._watched_column(task)
        if smoothing:
            nodes = len(task.series) * task.n_particles * len(task.names)
            require_memory(8 * nodes, "Storing the paths of every segment")
        cuts = borders(task, self.segments, smoothing)
        starts = [None, *start_densities(task, self.start, cuts[1:-1], self.pilot_particles)]
        plans = [
            Plan(m, first, stop, task.n_particles, starts[m])
            for m, (first, stop) in enumerate(itertools.pairwise(cuts))
        ]
        if self.allocate is not None:
            trial = self._join(task, plans, _FIRST_RUN, watched is not None)
            variances = (
                trial.variances()
                if watched is None
                else StateErrors(task, trial, True, watched).shares
            )
            counts = allocation(variances, task.n_particles)
            plans = [plan._replace(n_particles=n) for plan, n in zip(plans, counts, strict=True)]
            del trial
        return self._join(task, plans, _MAIN_RUN, smoothing)

    def _join(self, task: Task, plans: list[Plan], run: int, smoothing: bool) -> Chain:
        times = task.series.times
        segments = task.map(
            functools.partial(filter_segment, task, run, smoothing),
            plans,
            lambda p: f"segment {p.number} (time {times[p.first]} to {times[p.stop - 1]})",
        )
        exact = _EXACT[self.junction]
        return Chain(task, segments, run, exact=exact, predecessors=self.predecessors)

    def _watched_column(self, task: Task) -> int | None:
        if not isinstance(self.allocate, list | tuple):
            return None
        name, time = self.allocate
        if name not in task.names:
            raise OptionError(f"allocate names {name!r}, but the quantities are {task.names}.")
        try:
            (row,) = np.arange(len(task.series))[task.series.times.get_loc(time)].ravel()
        except (KeyError, TypeError, ValueError):
            raise OptionError(f"allocate names the time {time!r}, which no one step has.") from None
        return int(row) * len(task.names) + task.names.index(name)


def allocation(variances: Array, n_particles: int) -> list[int]:
    """K_m in proportion to σ_m (section 3.3.3), above a floor, and ``n_particles`` on average."""
    floor = min(max(int(_LEAST_SHARE * n_particles), 50), n_particles)
    sds = np.sqrt(variances) if variances.any() else np.ones(variances.size)
    spare = (n_particles - floor) * variances.size
    return (
        (floor + np.diff(np.rint(spare * sds.cumsum() / sds.sum()), prepend=0)).astype(int).tolist()
    )
