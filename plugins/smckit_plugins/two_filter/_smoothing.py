"""Remark 2.2's estimates at some consecutive steps, with their standard errors.

The filters are independent, so as in Theorem 2.1 each adds a term to the variance: its variance
estimator's, for each particle's part in the estimate. Both terms hold the noise of the random
pairs, which is taken off once.

A worker filters backwards to its first step and forwards to its last, and meets the filters as it
goes. It sends back no particles.
"""

import copy
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.extend import (
    Estimates,
    FamilyLog,
    Likelihood,
    Task,
    effective_size,
    is_reliable,
)
from smckit_plugins.two_filter._filters import Backward, Population
from smckit_plugins.two_filter._meeting import Meeting, joined_likelihood

_WANTED_ESS, _MOST_ROUNDS = 0.5, 16

Meet = Callable[[Step, Population | None, Population | None, int], Meeting]


class _Kept(NamedTuple):
    population: Any = None
    families: Any = None
    likelihood: Likelihood = Likelihood(0.0, 0.0)


def smooth_rows(
    task: Task, backward: Backward, meet: Meet, bridged: bool, likelihood_at: int, rows: range
) -> tuple[Estimates, list[int]]:
    """Estimates that are blank outside ``rows``, and any rows shortly before a filter collapsed.

    If ``bridged``, the forward filter stops a step short of each meeting.
    """
    estimates, kept, followed = task.estimates(), {}, []
    ess = {name: np.full(len(task.series), np.nan) for name in ("forward_ess", "backward_ess")}
    estimates.variables = {name: (("time",), array) for name, array in ess.items()}
    log = FamilyLog(task)
    for step, stepper in backward.run(max(rows.start, 1)):
        ess["backward_ess"][step.index], row = stepper.ess, step.index - 1
        families = log.follow(stepper, keep=row in rows)
        followed.append((step.index, families))
        if row in rows:  # in single precision, to save memory
            weights = stepper.weights if row == likelihood_at else stepper.weights.astype("f")
            kept[row] = _keep(stepper, weights, families, row == likelihood_at)
    stepper, log, before = task.stepper(), FamilyLog(task), _Kept()

    def advance(step: Step) -> _Kept:
        stepper.advance(step)
        ess["forward_ess"][step.index], row = stepper.ess, step.index + bridged
        families = log.follow(stepper, keep=row in rows)
        followed.append((step.index, families))
        return _keep(stepper, stepper.weights, families, row == likelihood_at)

    whole = len(rows) == len(task.series)
    steps: Iterable[Step] = task.steps() if whole else task.series.steps(0, rows.stop)
    for step in steps:
        before = before if bridged else advance(step)
        if step.index in rows:
            after = kept.pop(step.index, _Kept())
            populations = before.population, _with_prior(task, backward, step, after.population)
            meeting = meet(step, *populations, 1)
            if step.index == likelihood_at:
                estimates.likelihood = joined_likelihood(
                    meeting, before.likelihood, after.likelihood
                )
            # Where few pairs fit, draw more. That choice would bias only a likelihood.
            shortfall = _WANTED_ESS * task.n_particles / effective_size(meeting.states.weights)
            if bridged and shortfall > 2:
                meeting = meet(step, *populations, min(int(shortfall), _MOST_ROUNDS))
            _record(task, estimates, step, meeting, (before.families, after.families))
            for used in filter(None, (before.families, after.families)):
                used.release()
        if bridged and step.index + 1 < len(task.series):
            before = advance(step)
    return estimates, [row for row, families in followed if families.before_collapse]


def _keep(stepper: Any, weights: Any, families: Any, with_likelihood: bool) -> _Kept:
    kept = _Kept(Population(stepper.particles, weights), families)
    return kept._replace(likelihood=stepper.likelihood(weights)) if with_likelihood else kept


def _with_prior(task: Task, backward: Backward, step: Step, after: Population | None) -> Any:
    if after is None:
        return None
    log_prior = backward.log_prior(after.particles, task.series.step(step.index + 1))
    return Population(after.particles, after.weights.astype(float), log_prior)


def _record(
    task: Task, estimates: Estimates, step: Step, meeting: Meeting, families: tuple[Any, Any]
) -> None:
    particles, weights, _ = meeting.states
    values = task.values(particles, step)
    summary = task.summarise(estimates, step, weights, values)
    deviations = None if task.variance is None else summary.deviations()
    trusted, terms = is_reliable(effective_size(weights)), []
    for side, own in zip(meeting.sides, families, strict=True):
        if side is not None:
            # A tracker may change when it is asked, and other workers ask it at other steps.
            term, sound = copy.deepcopy(own).assess(
                side.weights, None if deviations is None else side.given(deviations)
            )
            trusted = trusted & sound
            terms.append(term)
    trusted = trusted[: len(values)] if np.ndim(trusted) else trusted
    if deviations is not None:
        pairing = np.square(deviations * weights).sum(axis=1) if meeting.paired else 0.0
        variances = np.maximum(sum(terms) + (1 - len(terms)) * pairing, pairing)
        summary.set_errors(variances)
        trusted = trusted & (variances[: len(values)] > 0)
    estimates.reliable[step.index] = trusted
