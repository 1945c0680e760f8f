"""Summarises a population step by step: estimates, their errors, and diagnostics."""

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
from smckit._evaluate._quantities import summarise, weighted_quantiles
from smckit._evaluate._summary import angle_rows
from smckit._kernels import summaries
from smckit._kernels.direct import Direct
from smckit._variance._reliability import LEAST_ESS, RECOVERY, is_reliable
from smckit.distributions._members import moments

_summarise_at_lags = Direct(summaries.summarise_at_lags)
_NO_SPLITS = np.empty(0, np.int32)


class Tracking:
    """A variance estimator's tracker, kept in step with a stepper.

    Call `follow` after each `Stepper.advance`. Then ``recovered`` tells whether the filter has
    forgotten the last time that its weights fell on a handful of particles.
    """

    def __init__(self, estimator: Any, n_particles: int) -> None:
        self.tracker = None if estimator is None else estimator.start(n_particles)
        self.recovered, self.holds_lags = True, hasattr(self.tracker, "until_resampled")
        self.collapsed_at = -np.inf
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

    def held_lags(self, n_quantities: int) -> tuple[Array, Array] | None:
        """The genealogy's splits and the lags that stand until the next resampling, if usable."""
        assert self.tracker is not None
        genealogy, lags = self.tracker.until_resampled()
        if genealogy._order is not None:
            return None
        return genealogy._splits, np.array(genealogy._listed(lags, n_quantities), np.int64)


class Recorder:
    """Fills in `Estimates`, one row for each call of `record`."""

    def __init__(
        self, n_steps: int, names: Sequence[str], probabilities: Array | None, seed: int
    ) -> None:
        self._names, self._probabilities, self._seed = list(names), probabilities, seed
        self._estimates = blank_estimates(n_steps, len(names), probabilities)
        self._ess = np.empty(n_steps)
        self._errors = np.empty((2, n_steps, len(names)))  # variances, and families at held lags
        self._diagnostics: dict[str, Array] = {}
        self._known_start = False
        # While the tracker's lags stand still, the recorder sums over its families itself.
        self._held: tuple[Array, Array] | None = None
        self._no_lags = _NO_SPLITS, np.full(len(names), summaries.NO_LAG)
        self._asked = -1  # the last row at which it called the tracker instead

    def record(
        self,
        row: int,
        step: Step,
        stepper: Population,
        tracking: Any,
        values: Array,
        laws: dict[int, Any] | None = None,
    ) -> None:
        """Summarise ``values``, contiguous float64 of shape (q, n), under the stepper's weights.

        ``laws`` holds the distribution behind each row that is a conditional mean.
        """
        out, weights = self._estimates, stepper.weights
        if stepper.ancestors is not None:
            self._held = None
        held = None if stepper.ancestors is not None or not step.index else self._hold(tracking)
        if tracking.tracker is not None and held and not row:
            self._ask(tracking, row, weights, values)  # for the diagnostics
        splits, lags = held or self._no_lags
        if held and splits.shape != weights.shape:
            raise PluginError(f"The tracker's genealogy is not of {weights.size} particles.")
        if not _summarise_at_lags(
            weights, values, splits, lags, row, out.estimate, out.sd, self._errors
        ):
            summarise(weights, values, out, row, self._names, step)  # raises the error
        if tracking.tracker is not None and not held:
            self._ask(tracking, row, weights, values)
        self._ess[row] = stepper.least_ess if tracking.recovered else 0.0
        if step.index == 0 and stepper.particles is not None:
            self._known_start = not np.ptp(stepper.particles, axis=-1).all()
        for k, law in laws.items() if laws else ():  # the law of total variance
            within = per_particle(moments(law)[1], weights.size, "a quantity's variance")
            out.sd[row, k] = np.sqrt(out.sd[row, k] ** 2 + (weights * within)[weights > 0].sum())
        if out.quantiles is not None and self._probabilities is not None:
            if laws:
                rng, values = stream(self._seed, Key.QUANTILES, step.index), values.copy()
                for k, law in laws.items():
                    values[k] = law.sample(rng, weights.size)
            out.quantiles[row] = weighted_quantiles(weights, values, self._probabilities)

    def held_lags(self, tracking: Any) -> tuple[Array, Array] | None:
        """What the compiled loop needs to summarise the states itself, if it may."""
        if self._probabilities is not None or angle_rows(self._names):
            return None
        return self._no_lags if tracking.tracker is None else self._hold(tracking)

    def take_rows(
        self, rows: slice, ess: Array, means: Array, sds: Array, errors: Array, tracking: Any
    ) -> None:
        """Record rows that the loop has summarised. It stops at any row with a low ESS."""
        self._estimates.estimate[rows], self._estimates.sd[rows] = means, sds
        self._errors[:, rows], self._ess[rows] = errors, ess if tracking.recovered else 0.0

    def _hold(self, tracking: Any) -> tuple[Array, Array] | None:
        if self._held is None and getattr(tracking, "holds_lags", False):
            self._held = tracking.held_lags(len(self._names))
        return self._held

    def _ask(self, tracking: Any, row: int, weights: Array, values: Array) -> None:
        self._errors[0, row], diagnostics = tracking.variance(weights, values)
        self._repeat_diagnostics(row)
        self._asked = row
        for name, value in diagnostics.items():
            if row == 0 and name == "families" and getattr(tracking, "holds_lags", False):
                self._diagnostics[name] = self._errors[1]
            elif name not in self._diagnostics:
                shape = (len(self._ess), *np.shape(value))
                self._diagnostics[name] = np.zeros(shape, np.asarray(value).dtype)
            self._diagnostics[name][row] = value

    def _repeat_diagnostics(self, until: int) -> None:
        """Fill the rows at which the tracker was not called."""
        if until > self._asked + 1:
            for name, array in self._diagnostics.items():
                if name != "families":
                    array[self._asked + 1 : until] = array[self._asked]

    def finish(self) -> Estimates:
        """The estimates, with their standard errors judged."""
        out = self._estimates
        mcse: Any = np.inf
        if self._asked >= 0:  # a negative variance counts as 0
            mcse = out.mcse = np.sqrt(self._errors[0].clip(0), out=self._errors[0])
            self._repeat_diagnostics(len(self._ess))
        families = self._diagnostics.get("families", np.full(len(self._ess), np.inf))
        families = families.reshape(len(families), -1)
        out.reliable[:] = is_reliable(self._ess[:, None], families, mcse)
        if self._known_start:  # particles that start at one value agree by right
            out.reliable[0] = is_reliable(self._ess[0], families[0])
        for name, array in self._diagnostics.items():
            out.variables[name] = (("time", "quantity")[: array.ndim], array)
        return out
