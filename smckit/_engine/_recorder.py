"""Summarises a population step by step: estimates, their errors, and diagnostics."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from smckit._base._errors import PluginError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data._results import Estimates, blank_estimates
from smckit._engine._state import Population
from smckit._engine._stepper import Stepper
from smckit._evaluate._laws import per_particle
from smckit._evaluate._summary import Summary, angle_rows
from smckit._kernels import summaries
from smckit._kernels.direct import Direct
from smckit._kernels.summaries import FAMILIES, PLANES, TERMS, VARIANCE
from smckit._kernels.take import take
from smckit._variance._reliability import (
    BOTTLENECK,
    LEAST_ESS,
    LEAST_TERMS,
    RECOVERY,
    doubt_angles,
    is_reliable,
)
from smckit.distributions._members import moments

_summarise_at_lags = Direct(summaries.summarise_at_lags)
_NO_SPLITS = np.empty(0, np.int32)

Held = tuple[Array, Array, Array | None]  # as from `Genealogy.lined_up`


class Tracking:
    """A variance estimator's tracker, kept in step with a stepper.

    Call `follow` after each `Stepper.advance`. Then ``recovered`` tells whether the filter has
    forgotten the last time that its weights fell on a handful of particles.
    """

    def __init__(self, estimator: Any, n_particles: int) -> None:
        self.tracker = None if estimator is None else estimator.start(n_particles)
        self.recovered, self.holds_lags = True, hasattr(self.tracker, "until_resampled")
        self.collapsed_at = -np.inf
        self.bottlenecks: Array | None = None  # the generation of each quantity's latest
        for method in ("resampled", "variance") if estimator is not None else ():
            if not hasattr(self.tracker, method):
                raise PluginError(f"The tracker from {type(estimator).__name__} has no `{method}`.")

    def follow(self, stepper: Stepper | Population) -> None:
        """Pass on the stepper's latest interaction."""
        if stepper.ancestors is not None and self.tracker is not None:
            self.tracker.resampled(stepper.ancestors)
            if hasattr(self.tracker, "grouped"):
                self.tracker.grouped(stepper.labels)
        if stepper.least_ess < LEAST_ESS:
            self.collapsed_at = stepper.generations
        self.recovered = stepper.generations - self.collapsed_at >= RECOVERY

    def variance(self, weights: Array, values: Array) -> tuple[Array, Any]:
        """The variance of each row's weighted mean, and the tracker's diagnostics."""
        assert self.tracker is not None
        variances = np.asarray(self.tracker.variance(weights, values))
        if variances.shape != values.shape[:1]:
            raise PluginError(
                f"{type(self.tracker).__name__}.variance returned shape {variances.shape} for "
                f"{len(values)} quantities."
            )
        return variances, getattr(self.tracker, "diagnostics", dict)()

    def held_lags(self, n_quantities: int) -> Held:
        """The families that stand until the next resampling, if the tracker ``holds_lags``."""
        assert self.tracker is not None
        genealogy, lags = self.tracker.until_resampled()
        return genealogy.lined_up(lags, n_quantities)


class TrackingAhead:
    """A copy of a tracking, for a forecast: its values have observations below the q quantities.

    A tracker may keep something for each of its q rows, such as a lag. So each observation is
    shown to it in all q rows, and gets the largest of their variances.
    """

    def __init__(self, tracking: Tracking, n_quantities: int) -> None:
        self._tracking, self._q = copy.deepcopy(tracking), n_quantities
        self.tracker, self.recovered = tracking.tracker, tracking.recovered
        self.holds_lags = tracking.holds_lags
        self.bottlenecks = tracking.bottlenecks

    def variance(self, weights: Array, values: Array) -> tuple[Array, dict[str, Any]]:
        """As `Tracking.variance`."""
        own, diagnostics = self._tracking.variance(weights, values[: self._q])
        others = [
            self._tracking.variance(weights, np.tile(y, (self._q, 1)))[0].max()
            for y in values[self._q :]
        ]
        kept = {"families": np.min(diagnostics["families"])} if "families" in diagnostics else {}
        return np.concatenate([own, others]), kept

    def held_lags(self, n_quantities: int) -> Held:
        """As `Tracking.held_lags`, with the longest lag for the observations."""
        splits, lags, order = self._tracking.held_lags(self._q)
        return splits, np.append(lags, [lags.max()] * (n_quantities - self._q)), order


class Recorder:
    """Fills in `Estimates`, one row for each call of `record`."""

    def __init__(
        self, n_steps: int, names: Sequence[str], probabilities: Array | None, seed: int
    ) -> None:
        self._names, self._probabilities, self._seed = list(names), probabilities, seed
        self._angles = angle_rows(names)
        self._estimates = blank_estimates(n_steps, len(names), probabilities)
        self._ess, self._generations = np.empty((2, n_steps))
        self._errors = np.empty((PLANES, n_steps, len(names)))
        self._diagnostics: dict[str, Array] = {}
        self._known_start = False
        # While the tracker's lags stand still, the recorder sums over its families itself.
        self._held: Held | None = None
        self._no_lags = _NO_SPLITS, np.full(len(names), summaries.NO_LAG), None
        self._asked: list[int] = []  # the rows at which it called the tracker

    def record(
        self,
        row: int,
        step: Step,
        now: Population,
        tracking: Tracking | TrackingAhead,
        values: Array,
        laws: dict[int, Any] | None = None,
    ) -> None:
        """Summarise ``values``, contiguous float64 of shape (q, n), under the population's weights.

        ``laws`` holds the distribution behind each row that is a conditional mean.
        """
        out, weights = self._estimates, now.weights
        renewed = now.ancestors is not None or not step.index or not isinstance(tracking, Tracking)
        if self._angles or self._probabilities is not None:
            self._linearise(row, step, weights, tracking, values, laws or {}, renewed)
        elif not self._sum(row, weights, tracking, values, renewed, out.estimate, out.sd):
            Summary(out, row, weights, values, self._names, step)  # raises the error
        self._ess[row] = now.least_ess if tracking.recovered else 0.0
        self._generations[row] = now.generations
        if step.index == 0 and now.particles is not None:
            self._known_start = not np.ptp(now.particles, axis=-1).all()
        for k in laws.keys() - self._angles if laws else ():  # the law of total variance
            assert laws is not None
            within = per_particle(moments(laws[k])[1], weights.size, "a quantity's variance")
            out.sd[row, k] = np.sqrt(out.sd[row, k] ** 2 + (weights * within)[weights > 0].sum())

    def _sum(
        self,
        row: int,
        weights: Array,
        tracking: Tracking | TrackingAhead,
        values: Array,
        renewed: bool,
        means: Array,
        sds: Array,
    ) -> bool:
        """Fill in a row of the moments and the errors. Returns whether the means are finite."""
        errors = self._errors
        if not tracking.holds_lags:
            finite = _sum_families(weights, values, self._no_lags, row, means, sds, errors)
            if finite and tracking.tracker is not None:
                self._ask(tracking, row, weights, values)
            return finite
        if renewed or self._held is None:
            self._ask(tracking, row, weights, values)
            self._held = tracking.held_lags(len(values))
            if self._held[0].shape != weights.shape:
                raise PluginError(f"The tracker's genealogy is not of {weights.size} particles.")
        if isinstance(tracking, Tracking):
            return _sum_families(weights, values, self._held, row, means, sds, errors)
        asked = errors[:TERMS, row].copy()  # the observations' are not those of any one lag
        finite = _sum_families(weights, values, self._held, row, means, sds, errors)
        errors[:TERMS, row] = asked
        return finite

    def _linearise(
        self,
        row: int,
        step: Step,
        weights: Array,
        tracking: Tracking | TrackingAhead,
        values: Array,
        laws: dict[int, Any],
        renewed: bool,
    ) -> None:
        """The same for a row with angles or quantiles."""
        out, (q, n), draws = self._estimates, values.shape, values
        if laws:
            rng, draws = stream(self._seed, Key.QUANTILES, step.index), values.copy()
            for k, law in laws.items():
                draws[k] = law.sample(rng, n)
        if self._angles:
            values = values.copy()
            values[self._angles] = draws[self._angles]
        summary = Summary(out, row, weights, values, self._names, step, self._probabilities, draws)
        if tracking.tracker is None:
            return
        deviations, unused = summary.deviations(), np.empty((2, *out.sd.shape))
        if self._angles:
            values = values.copy()
            values[self._angles] = deviations[self._angles]
        self._sum(row, weights, tracking, values, renewed, *unused)
        if self._probabilities is not None:
            below = self._of_indicators(weights, tracking, deviations[q:].reshape(q, -1, n))
            summary.set_errors(np.concatenate([self._errors[VARIANCE, row], below.ravel()]))

    def _of_indicators(
        self, weights: Array, tracking: Tracking | TrackingAhead, indicators: Array
    ) -> Array:
        """Variances of shape (q, p), each from the families that serve its quantity's mean."""
        q, p, n = indicators.shape
        if self._held is None:
            spare = copy.deepcopy(tracking)  # so that asking for quantiles changes no `mcse`
            layers = (np.ascontiguousarray(indicators[:, j]) for j in range(p))
            return np.transpose([spare.variance(weights, layer)[0] for layer in layers])
        splits, lags, order = self._held
        out, held = np.empty((2 + PLANES, 1, q * p)), (splits, lags.repeat(p), order)
        _sum_families(weights, indicators.reshape(-1, n), held, 0, out[0], out[1], out[2:])
        return out[2 + VARIANCE].reshape(q, p)

    def held_lags(self, tracking: Tracking) -> tuple[Array, Array] | None:
        """What the compiled loop needs to summarise the states itself, if it may."""
        held = self._no_lags if tracking.tracker is None else self._held
        if self._probabilities is not None or self._angles or not held or held[2] is not None:
            return None
        return held[:2]

    def take_rows(
        self, rows: slice, out: Array, means: Array, sds: Array, errors: Array, tracking: Any
    ) -> None:
        """Record rows that the loop has summarised. It stops at any row with a low ESS."""
        self._estimates.estimate[rows], self._estimates.sd[rows] = means, sds
        self._errors[:, rows], self._generations[rows] = errors, out["generations"]
        self._ess[rows] = out["ess"] if tracking.recovered else 0.0

    def _ask(
        self, tracking: Tracking | TrackingAhead, row: int, weights: Array, values: Array
    ) -> None:
        self._errors[VARIANCE, row], diagnostics = tracking.variance(weights, values)
        self._asked.append(row)
        for name, value in diagnostics.items():
            if name not in self._diagnostics:
                if name == "families" and tracking.holds_lags:
                    self._diagnostics[name] = self._errors[FAMILIES]
                else:
                    value = np.asarray(value)
                    self._diagnostics[name] = np.zeros((len(self._ess), *value.shape), value.dtype)
            self._diagnostics[name][row] = value

    def _repeat_diagnostics(self) -> None:
        """Fill the rows at which the tracker was not called."""
        if len(self._asked) < len(self._ess):
            latest = np.repeat(self._asked, np.diff([*self._asked, len(self._ess)]))
            for name in self._diagnostics.keys() - {"families"}:
                self._diagnostics[name] = self._diagnostics[name][latest]

    def _past_bottlenecks(self, families: Array, tracking: Tracking | TrackingAhead) -> Array:
        """Where enough generations have passed since a quantity's families were last too few."""
        generations, earlier = self._generations[:, None], tracking.bottlenecks
        latest = np.where(families < BOTTLENECK, generations, -np.inf)
        if earlier is not None:  # a forecast's observations follow the worst of the states
            latest[0] = np.maximum(
                latest[0], earlier if earlier.size == latest.shape[1] else earlier.max()
            )
        latest = np.maximum.accumulate(latest)
        tracking.bottlenecks = latest[-1].copy()
        return generations - latest >= RECOVERY

    def finish(self, tracking: Tracking | TrackingAhead) -> Estimates:
        """The estimates, with their standard errors judged."""
        out = self._estimates
        mcse: Any = np.inf
        if self._asked:  # a negative variance counts as 0
            mcse = out.mcse = np.sqrt(np.maximum(self._errors[VARIANCE], 0.0))
            self._repeat_diagnostics()
        families = self._diagnostics.get("families")
        if families is None:
            families = np.full(len(self._ess), np.inf)
        families = families.reshape(len(families), -1)
        out.reliable[:] = is_reliable(self._ess[:, None], families, mcse)
        if self._known_start:  # particles that start at one value agree by right
            out.reliable[0] = is_reliable(self._ess[0], families[0])
        if self._held is not None:
            out.reliable &= self._errors[TERMS] >= LEAST_TERMS
        out.reliable &= self._past_bottlenecks(families, tracking)
        if self._angles:
            doubt_angles(out, self._names)
        for name, array in self._diagnostics.items():
            out.variables[name] = (("time", "quantity")[: array.ndim], array)
        return out


def _sum_families(
    weights: Array, values: Array, held: Held, row: int, means: Array, sds: Array, errors: Array
) -> bool:
    splits, lags, order = held
    if order is not None:
        weights, values = take(weights, order), take(values, order)
    return _summarise_at_lags(weights, values, splits, lags, row, means, sds, errors)
