"""One filter on many workers: islands that meet only now and then.

`_island` runs on the workers and `_ledger` in the caller, `_hosts` says where islands live, and
`_rule` is what a plugin gives.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._data._results import Estimates, Likelihood, blank_estimates
from smckit._data._series import Series
from smckit._engine._filtering import Filtering, compiled_rows
from smckit._engine._recorder import Tracking
from smckit._engine._rules import inherits
from smckit._engine._settings import VARIANCE, Settings
from smckit._evaluate._laws import is_missing
from smckit._plugins._registry import describe, resolve
from smckit._plugins._snapshot import offers_state
from smckit._run._islands._archipelago import Archipelago
from smckit._run._islands._hosts import host_for
from smckit._run._islands._island import Job, Leg, Report
from smckit._run._islands._ledger import Combined
from smckit._run._islands._rule import IslandRule, checked_links
from smckit._run._parallel import count_workers
from smckit._run._threads import count_threads
from smckit._variance._reliability import doubt_angles


def new_filtering(settings: Settings, n_jobs: int | None, *, live: bool = False) -> Filtering:
    """A filter on islands if the options allow it, and else in this process.

    Islands have an estimator of the variance in the default's place. Any other needs the whole
    genealogy, and a plugin that has a state needs to see all the particles.
    """
    if (
        inherits(settings.interaction, IslandRule, "connect")
        and not any(map(offers_state, (settings.proposal, settings.resampler)))
        and describe("variance", settings.variance)
        in ("None", describe("variance", resolve("variance", VARIANCE)))
    ):
        return IslandFiltering(settings, n_jobs, live)
    return Filtering(settings, count_threads(n_jobs))


class IslandFiltering(Filtering):
    """Only a ``live`` one brings its particles back to the caller, after each update."""

    def __init__(self, settings: Settings, n_jobs: int | None, live: bool) -> None:
        count_workers(n_jobs)
        super().__init__(settings if live else dataclasses.replace(settings, n_particles=1))
        assert isinstance(settings.interaction, IslandRule)
        self.settings, self._rule = settings, settings.interaction
        self._n_jobs, self._live = n_jobs, live
        self._whole = Archipelago(self._rule, settings.n_particles, self._collect)
        self.plugins["islands"] = self._whole  # so that it is saved, and restored after a failure
        self._compiled = np.zeros(0, bool)

    def estimate(self, series: Series, done: Callable[[int], Any]) -> Estimates:
        """Take these rows, and summarise each."""
        rows = _Rows(self.settings, len(series))
        self._cross(series, rows, done)
        self.past = series.after()
        self._latest = dataclasses.replace(series.step(len(series) - 1), series=None)
        estimates = rows.finish()
        estimates.likelihood = self._likelihood()
        estimates.coords["compiled"] = (("time",), self._compiled)
        return estimates

    def likelihood(self, series: Series, done: Callable[[int], Any]) -> Likelihood:
        """Take these rows with no summaries."""
        self._cross(series, None, done)
        return self._likelihood()

    def steps_at_fault(self) -> tuple[int, ...]:
        """The indices of the steps that make the likelihood unreliable."""
        return self._whole.ledger.assess().steps

    def compiled_rows(self, n_rows: int) -> Array:
        """Which of the rows taken last were compiled."""
        return self._compiled[:n_rows]

    def _likelihood(self) -> Likelihood:
        found = self._whole.ledger.assess()
        return Likelihood(self._whole.ledger.log_likelihood, found.mcse, found.reliable)

    def _collect(self) -> None:
        """Put the islands together for a forecast, with the latest errors' pools as families."""
        self.tracking = Tracking(self.settings.variance, self.settings.n_particles)
        self.tracking.recovered = self._whole.ledger.recovered
        if any(self._whole.islands):
            self.now = self._whole.population()
            if self.tracking.tracker is not None:
                self.tracking.tracker.resampled(self._whole.pools())

    def _cross(self, series: Series, rows: "_Rows | None", done: Callable[[int], Any]) -> None:
        job = Job(self.settings, self._rule, self.evaluator_for(series), series, rows is not None)
        self._compiled, first = compiled_rows(job.evaluator, len(series)), 0
        with host_for(job, self._whole.islands, self._n_jobs) as host:
            while span := job.span_from(first):
                legs = self._legs(series, span)
                self._read(series, legs, host.run(legs), rows)
                done(len(span))
                first = span.stop
            if self._live:
                self._whole.islands = host.gather()
                self._collect()
        self._moves += int(series.n_substeps.sum())

    def _legs(self, series: Series, span: range) -> list[Leg]:
        """Link the islands if it is time, and say what each living one does next."""
        ledger, step, legs = self._whole.ledger, series.step(span.start), []
        logs = ledger.log_weights.copy()
        groups = checked_links(self._rule, np.exp(logs), step)
        for group in range(groups.max() + 1):
            members = np.flatnonzero(groups == group)
            if (living := members[logs[members] > -np.inf]).size:
                ledger.pool(members)
                sources, pools = living.tolist() if step.index else [], members.size > 1
                shares = np.exp(logs[living] - logs[living].max()).tolist()
                legs += [
                    Leg(k, span, sources, shares, pools, self._stepped_back)
                    for k in members.tolist()
                ]
        return sorted(legs, key=lambda leg: leg.island)

    def _read(
        self, series: Series, legs: list[Leg], reports: list[Report], rows: "_Rows | None"
    ) -> None:
        span, ledger = legs[0].rows, self._whole.ledger
        longest = max(reports, key=lambda report: len(report.rows))
        self.settings.quantities.names = self.settings.quantities.names or longest.names
        for row in (report.refused_at for report in reports if report.refused_at is not None):
            self._compiled[row:], self._stepped_back = False, True
        if longest.failure is not None:
            raise longest.failure
        for k, step in enumerate(series.steps(span.start, span.stop)):
            pairs = [
                (leg, r.rows[k]) for leg, r in zip(legs, reports, strict=True) if k < len(r.rows)
            ]
            combined = ledger.take(
                step.index, is_missing(step), {leg.island: r for leg, r in pairs}
            )
            if rows is not None:
                sizes = self._whole.sizes
                degrees = [
                    sizes[leg.sources].sum() if leg.pools and not k else r.degree
                    for leg, r in pairs
                ]
                level = rows.record(
                    span[k], step.index, combined, np.mean(degrees), ledger.recovered
                )
                ledger.level = level


class _Rows:
    """Fills in a result."""

    def __init__(self, settings: Settings, n_rows: int) -> None:
        self._settings, self._lines = settings, np.empty((3, n_rows))

    def record(self, row: int, index: int, combined: Combined, degree: Any, recovered: bool) -> int:
        names, probabilities = self._settings.quantities.names, self._settings.probabilities
        if row == 0:
            out = self._out = blank_estimates(self._lines.shape[1], len(names), probabilities)
            out.mcse, self._families = np.empty_like(out.sd), np.empty_like(out.sd)
            out.quantiles_mcse = None if out.quantiles is None else np.empty_like(out.quantiles)
        self._lines[:, row] = combined.log_predictive, combined.ess, degree
        self._families[row], level = combined.summarise(
            self._out, row, index, names, probabilities, recovered
        )
        return level

    def finish(self) -> Estimates:
        out = self._out
        doubt_angles(out, self._settings.quantities.names)
        if self._settings.variance is None:
            out.mcse = out.quantiles_mcse = None
        else:
            out.variables["families"] = (("time", "quantity"), self._families)
        for name, line in zip(("log_predictive", "ess", "degree"), self._lines, strict=True):
            out.variables[name] = (("time",), line)
        return out
