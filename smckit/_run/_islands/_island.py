"""What a worker does: take one island from a link to the next, and report on each row."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from smckit._base._errors import FilterError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data._results import blank_estimates
from smckit._data._series import Series
from smckit._engine._selection import draw_parents, equal_weights
from smckit._engine._settings import Settings
from smckit._engine._state import StepperState
from smckit._engine._stepper import Stepper
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import per_particle
from smckit._evaluate._summary import Summary, angle_rows
from smckit._kernels.take import take
from smckit._run._islands._families import Runs, blocks_per_island, level_cut_at
from smckit._run._islands._quantiles import Sketch, sketch
from smckit._run._islands._rule import IslandRule, island_sizes
from smckit.distributions._members import moments

_LONGEST_LEG = 256  # rows, which bounds the size of a report


class Island(NamedTuple):
    """An island between two legs. One that no particle survives on is None."""

    state: StepperState
    runs: Runs


@dataclass(frozen=True, eq=False)
class Job:
    """What all the legs of one call share. ``summarises`` is false for a likelihood alone."""

    settings: Settings
    rule: IslandRule
    evaluator: Evaluator
    series: Series
    summarises: bool

    def span_from(self, first: int) -> range:
        """The rows of the leg that starts here: up to the next link. It is empty at the end."""
        until_link = self.rule.every - (self.series.past.n_steps + first) % self.rule.every
        return range(first, min(first + min(until_link, _LONGEST_LEG), len(self.series)))


class Leg(NamedTuple):
    """The rows that one island takes next.

    Attributes
    ----------
    sources, shares : lists
        The islands that it is drawn from, with their weights. There are none at the first row.
    pools : bool
        Whether it is drawn afresh from them. If not, its one source is itself.
    numpy : bool
        Whether the compiled engine has been given up.
    """

    island: int
    rows: range
    sources: list[int]
    shares: list[float]
    pools: bool
    numpy: bool


class Row(NamedTuple):
    """An island after one row, in its own normalised weights.

    ``sums`` has a column for each row of ``pools``: the weight before the row, the weight after it,
    and the weighted deviations of the quantities and of the quantiles' indicators.
    """

    log_gain: float
    ess: float
    least_ess: float
    degree: float
    generations: float
    pools: Array
    sums: Array
    mean: Any = None
    sd: Any = None
    sketch: Sketch | None = None


class Report(NamedTuple):
    """A leg's rows, which stop short at the ``failure``; and where compiled code stopped."""

    rows: list[Row]
    failure: FilterError | None
    names: list[str]
    refused_at: int | None


def run_leg(job: Job, leg: Leg, sources: list[Island]) -> tuple[Island | None, Report]:
    """The island after the leg. It changes none of its arguments, so it can be run again."""
    settings = job.settings
    sizes = island_sizes(job.rule, settings.n_particles)
    size, count = int(sizes[leg.island]), blocks_per_island(sizes)
    blocks = range(leg.island * count, (leg.island + 1) * count)
    rng = stream(settings.seed, Key.METHOD, leg.island, job.series.past.n_steps + leg.rows.start)
    evaluator = Evaluator(settings.model) if leg.numpy else job.evaluator
    stepper = Stepper(
        evaluator,
        n_particles=size,
        rng=rng,
        proposal=copy.deepcopy(settings.proposal),
        interaction=job.rule.within,
        resampler=copy.deepcopy(settings.resampler),
        errors=False,
    )
    runs = Runs.first(size, blocks)
    if sources:
        stepper.state, runs = _pooled(sources, leg.shares, size, rng) if leg.pools else sources[0]
    rows, failure, before = list[Row](), None, stepper.state
    for step in job.series.steps(leg.rows.start, leg.rows.stop):
        try:
            stepper.advance(step)
        except FilterError as error:
            failure = error.with_traceback(None)
            break
        now = stepper.state
        runs, row = _follow(job, step, before, now, runs, blocks)
        rows.append(_summarised(job, leg.island, step, now, runs, row) if job.summarises else row)
        before = now
    stop = getattr(evaluator, "stop_row", math.inf)
    refused_at = int(stop) if stop < leg.rows.stop else None
    island = (
        None if failure else Island(dataclasses.replace(before, ancestors=None, labels=None), runs)
    )
    return island, Report(rows, failure, settings.quantities.names, refused_at)


def _pooled(sources: list[Island], shares: list[float], size: int, rng: Generator) -> Island:
    """Equally weighted particles from several islands, by systematic resampling."""
    counts = np.bincount(draw_parents(np.array(shares), size, rng), minlength=len(sources))
    particles, runs = [], []
    for source, count in zip(sources, counts.tolist(), strict=True):
        if count:
            parents = draw_parents(source.state.weights, count, rng)
            particles.append(take(source.state.particles, parents))
            runs.append(source.runs.resampled(parents))
    x, (weights, log_weights) = np.concatenate(particles, axis=-1), equal_weights(size, size)
    x.setflags(write=False)
    state = StepperState(x, weights, log_weights, size, size, size, index=sources[0].state.index)
    return Island(state, Runs.joined(runs))


def _follow(
    job: Job, step: Step, before: StepperState, now: StepperState, runs: Runs, blocks: range
) -> tuple[Runs, Row]:
    """The runs after a row, and the weight that each has gained by it, resampling apart."""
    parents = runs
    if now.ancestors is not None:
        runs = runs.resampled(now.ancestors)
    if (level := level_cut_at(step.index)) is not None:
        runs = runs.cut(level, blocks)
    start = runs.totals(before.weights) if now.ancestors is None else runs.lengths / runs.size
    pools, sums = runs.pools, np.array([start, runs.totals(now.weights)])
    if now.ancestors is not None and (tilted := _first_stage(job, before, step)) is not None:
        pools = np.concatenate([pools, parents.pools])
        sums = np.hstack([sums, np.outer([1, 0], parents.totals(before.weights - tilted))])
    gain = now.log_predictive + (now.deferred - before.deferred)
    passed = now.generations - before.generations
    return runs, Row(gain, now.ess, now.least_ess, now.degree, passed, pools, sums)


def _first_stage(job: Job, before: StepperState, step: Step) -> Array | None:
    """The weights by which an auxiliary filter chose the parents."""
    look_ahead = getattr(job.settings.proposal, "look_ahead", None)
    if look_ahead is None or np.isnan(step.y).all():
        return None
    if (tilt := look_ahead(job.settings.model, before.particles, step)) is None:
        return None
    with np.errstate(invalid="ignore"):
        logs = before.log_weights + per_particle(tilt, before.weights.size, "the result")
    logs[before.log_weights == -np.inf] = -np.inf
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _summarised(job: Job, island: int, step: Step, now: StepperState, runs: Runs, row: Row) -> Row:
    settings, weights = job.settings, now.weights
    values, laws = settings.quantities(now.particles, step)
    names, found = settings.quantities.names, blank_estimates(1, len(values), None)
    deviations = Summary(found, 0, weights, values, names, step).deviations()
    mean, sd, outline = found.estimate[0], found.sd[0], None
    for k, law in laws.items():  # the law of total variance
        within = per_particle(moments(law)[1], weights.size, "a quantity's variance")
        sd[k] = math.sqrt(sd[k] ** 2 + (weights * within)[weights > 0].sum())
    if settings.probabilities is not None:
        draws = values.copy()
        for k, law in laws.items():
            rng = stream(settings.seed, Key.QUANTILES, step.index, island, k)
            draws[k] = law.sample(rng, weights.size)
        for k in angle_rows(names):
            draws[k] -= math.tau * np.rint((draws[k] - mean[k]) / math.tau)
        outline, below = sketch(weights, draws, settings.probabilities)
        deviations = np.concatenate([deviations, below])
    deviations *= weights
    sums = np.zeros((2 + len(deviations), len(row.pools)))
    sums[:2], sums[2:, : len(runs.starts)] = row.sums, runs.totals(deviations)
    return row._replace(sums=sums, mean=mean, sd=sd, sketch=outline)
