"""The method's options, and the order of its work."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import OptionError
from smckit.extend import (
    Array,
    Circles,
    Estimates,
    Likelihood,
    Task,
    likelihood_is_reliable,
    require_count,
)
from smckit_plugins.segmented._blocks import Report, all_pieces, require_room, smooth_blocks
from smckit_plugins.segmented._chain import Chain, Factor
from smckit_plugins.segmented._cuts import borders, start_densities
from smckit_plugins.segmented._pieces import Recipe
from smckit_plugins.segmented._segment import Plan

_STARTS = ("pilot", "warm-up", "prior")
_EXACT = {"auto": None, "exact": True, "subsampled": False}
_LEAST_SHARE = 0.1  # of n_particles, for a segment that the target hardly depends on
_MAIN_RUN, _FIRST_RUN = 0, 1
_TRUSTED_STEPS = 0.9  # the share of them that a total's error must rest on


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
    first_proposal : a distribution, or ``function(step)`` giving one, optional
        Draw each later segment's first particles from it, and weight them by ``start`` over it.
    """

    segments: Any = None
    start: Any = "pilot"
    junction: str = "auto"
    predecessors: int | None = None
    pilot_particles: int | None = None
    allocate: Any = None
    first_proposal: Any = None

    needs_density = True
    path_quantities = True
    own_variance = True
    default_rank = 3

    def __post_init__(self) -> None:
        if isinstance(self.segments, list | tuple | np.ndarray):
            for length in self.segments:
                require_count("A segment's length", length)
        elif self.segments is not None:
            require_count("segments", self.segments)
        for name, least in {"predecessors": 1, "pilot_particles": 10}.items():
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_count(name, count, least=least))
        if not (self.first_proposal is None or _gives_a_law(self.first_proposal)):
            raise OptionError(
                "first_proposal must be a distribution, or a function from a step to one; got "
                f"{self.first_proposal!r:.60}."
            )
        if not _gives_a_law(self.start) and not (
            isinstance(self.start, str) and self.start in _STARTS
        ):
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
        recipe = self._recipe(task, smoothing=True)
        reports = smooth_blocks(recipe)
        estimates = task.estimates()
        for name in reports[0].by_step:
            setattr(estimates, name, np.concatenate([report.by_step[name] for report in reports]))
        if task.path_names:
            _add_totals(estimates, reports)
        factors = [factor for report in reports for factor in report.factors]
        estimates.likelihood = _likelihood(recipe, factors)
        return estimates

    def log_likelihood(self, task: Task) -> Likelihood:
        recipe = self._recipe(task, smoothing=False)
        return _likelihood(recipe, _factors(recipe))

    def _recipe(self, task: Task, smoothing: bool) -> Recipe:
        watched = self._watched(task)
        cuts = borders(task, self.segments, smoothing)
        if smoothing or watched:
            require_room(task, cuts)
        starts = [None, *start_densities(task, self.start, cuts[1:-1], self.pilot_particles)]
        plans = [
            Plan(m, first, stop, task.n_particles, starts[m], self.first_proposal)
            for m, (first, stop) in enumerate(itertools.pairwise(cuts))
        ]
        options = {"exact": _EXACT[self.junction], "predecessors": self.predecessors}
        recipe = Recipe(task, Circles(task), plans, _MAIN_RUN, smoothing, options)
        if self.allocate is None:
            return recipe
        trial = recipe._replace(run=_FIRST_RUN, smoothing=watched is not None)
        if watched is None:
            variances = _variances(_factors(trial))
        else:
            variances = np.zeros(len(plans))
            for report in smooth_blocks(trial, watched):
                variances[list(report.shares)] += list(report.shares.values())
        counts = allocation(variances, task.n_particles)
        return recipe._replace(
            plans=[plan._replace(n_particles=n) for plan, n in zip(plans, counts, strict=True)]
        )

    def _watched(self, task: Task) -> tuple[int, int] | None:
        if not isinstance(self.allocate, list | tuple):
            return None
        name, time = self.allocate
        if name not in task.names:
            raise OptionError(f"allocate names {name!r}, but the quantities are {task.names}.")
        try:
            (row,) = np.arange(len(task.series))[task.series.times.get_loc(time)].ravel()
        except (KeyError, TypeError, ValueError):
            raise OptionError(f"allocate names the time {time!r}, which no one step has.") from None
        return int(row), task.names.index(name)


def _gives_a_law(option: Any) -> bool:
    return callable(option) or hasattr(option, "sample") or hasattr(option, "rvs")


def _factors(recipe: Recipe) -> list[Factor]:
    chain = Chain(all_pieces(recipe), range(len(recipe.plans)))
    return list(map(chain.factor, chain.span))


def _variances(factors: list[Factor]) -> Array:
    """What each segment adds to the variance of the log-likelihood."""
    return np.array([max(factor.variance + factor.joining, 0.0) for factor in factors])


def _likelihood(recipe: Recipe, factors: list[Factor]) -> Likelihood:
    """The estimate, and a table of the segments."""
    variances, plans = _variances(factors), recipe.plans
    values, _, joining, ess, sound = zip(*factors, strict=True)
    mcse = math.sqrt(variances.sum())
    starts = recipe.task.series.times[[plan.first for plan in plans]]
    table = {
        "segment_start": (starts.tz_convert(None) if getattr(starts, "tz", None) else starts),
        "segment_particles": [plan.n_particles for plan in plans],
        "segment_share": variances / (variances.sum() or 1.0),
    }
    return Likelihood(
        math.fsum(values),
        mcse,
        all(sound) and likelihood_is_reliable(mcse, min(ess), math.sqrt(max(*joining, 0.0))),
        {name: (("segment",), column) for name, column in table.items()},
        {"segment": (("segment",), np.arange(len(plans)))},
    )


def _add_totals(estimates: Estimates, reports: list[Report]) -> None:
    total, variance = np.sum([report.totals for report in reports if report.totals], axis=0)
    trusted = np.concatenate([report.trusted for report in reports]).mean() >= _TRUSTED_STEPS
    estimates.total, estimates.total_mcse = total, np.sqrt(variance)
    sound = trusted and not any(report.collapsed for report in reports)
    estimates.total_reliable = sound & (variance > 0)


def allocation(variances: Array, n_particles: int) -> list[int]:
    """K_m in proportion to σ_m (section 3.3.3), above a floor, and ``n_particles`` on average."""
    floor = min(max(int(_LEAST_SHARE * n_particles), 50), n_particles)
    sds = np.sqrt(variances) if variances.any() else np.ones(variances.size)
    spare = (n_particles - floor) * variances.size
    return (
        (floor + np.diff(np.rint(spare * sds.cumsum() / sds.sum()), prepend=0)).astype(int).tolist()
    )
