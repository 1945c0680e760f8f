"""The unbiased estimator (3.1) and its standard error (3.14), for a known normalising constant.

With W the last normalised weights, Z the likelihood and Ẑ the filter's estimate of it, the paper's
L_T H_{T−1} / m is W Ẑ / Z. So (3.1) is the usual estimate ψ̂ of (2.4) times Ẑ / Z. In (3.14),
first-generation family j has the term

    (Ẑ / Z) (Σ over its members of W (ψ − ψ̂) + ψ̂ c_j),

where c_j is the weight that it gained between resamplings, summed over the run. The first part
alone gives (2.9). The paper resamples at every step; the same sums serve occasional resampling.
"""

import math
from dataclasses import dataclass

import numpy as np

import smckit
from smckit.extend import (
    Array,
    Estimates,
    PathTree,
    Stepper,
    Task,
    effective_size,
    heavy_tailed,
    is_reliable,
    require_number,
)

_LARGEST_GAP = 50.0  # between log Ẑ and log Z; more is a mistake, or a run that failed


@dataclass(frozen=True, kw_only=True)
class WholePaths:
    """Chan and Lai's estimates from whole paths: unbiased, if given ``exact_log_likelihood``.

    Without it they are (2.4), with the error (2.9). Either way it suits only short series. Angles,
    ``sd`` and ``quantiles`` are not means, and are never rescaled.
    """

    exact_log_likelihood: float | None = None

    path_quantities = True
    own_variance = True

    def __post_init__(self) -> None:
        if self.exact_log_likelihood is not None:
            require_number("exact_log_likelihood", self.exact_log_likelihood)

    def smooth(self, task: Task) -> Estimates:
        stepper, tree, n = task.stepper(), PathTree(), task.n_particles
        eve, gains, totals = np.arange(n), np.zeros(n), np.zeros((len(task.path_names), n))
        for step in task.steps():
            previous, before = stepper.particles, stepper.weights
            stepper.advance(step)
            tree.add(stepper.particles, stepper.ancestors)
            if (parents := stepper.ancestors) is not None:
                if self.exact_log_likelihood is not None:
                    _require_plain_resampling(task, stepper)
                    gains += np.bincount(eve, before - 1 / n, n)
                eve, previous, totals = eve[parents], previous[..., parents], totals[:, parents]
            if task.path_names and previous is not None:
                totals += task.path_values(previous, stepper.particles, step)
        weights, estimates, ratio = stepper.weights, task.estimates(), self._ratio(stepper)
        if self.exact_log_likelihood is not None:
            gains += np.bincount(eve, weights - 1 / n, n)

        def variances(deviations: Array, means: Array) -> Array:
            sums = np.array([np.bincount(eve, weights * row, n) for row in deviations])
            return np.square(sums + means[:, None] * gains).sum(axis=1)

        masses = np.bincount(eve, weights)
        ess = 0.0 if heavy_tailed(masses) else effective_size(weights)
        means = np.array([not isinstance(name, smckit.Angle) for name in task.names])
        factors, steps = np.where(means, ratio, 1.0), list(task.series.steps())
        tree.prune()
        for row, values, _ in tree.map(lambda row, x: task.values(x, steps[row])).paths():
            summary = task.summarise(estimates, steps[row], weights, values)
            deviations = summary.deviations()
            more = (0, len(deviations) - means.size)  # the quantiles' rows
            found = variances(deviations, np.pad(estimates.estimate[row] * means, more))
            summary.set_errors(found * np.pad(factors, more, constant_values=1) ** 2)
            estimates.estimate[row] *= factors
        estimates.reliable[:] = is_reliable(ess, effective_size(masses), estimates.mcse)
        if task.path_names:
            totals = np.where(weights > 0, totals, 0.0)
            total = (totals * weights).sum(axis=1)
            mcse = ratio * np.sqrt(variances(totals - total[:, None], total))
            estimates.total, estimates.total_mcse = ratio * total, mcse
            estimates.total_reliable = is_reliable(ess, effective_size(masses), mcse)
        estimates.likelihood = stepper.likelihood()
        return estimates

    def _ratio(self, stepper: Stepper) -> float:
        """Ẑ / Z."""
        if self.exact_log_likelihood is None:
            return 1.0
        gap = stepper.log_likelihood - self.exact_log_likelihood
        if abs(gap) > _LARGEST_GAP:
            raise smckit.OptionError(
                f"exact_log_likelihood is {self.exact_log_likelihood:g}, but the filter estimates "
                f"{stepper.log_likelihood:g}. It must be that of this model and these data, with "
                "all its constants. If it is, use more particles."
            )
        return math.exp(gap)


def _require_plain_resampling(task: Task, stepper: Stepper) -> None:
    if (
        stepper.degree != task.n_particles
        or hasattr(task.proposal, "look_ahead")
        or getattr(task.resampler, "random_size", False)
    ):
        raise smckit.OptionError(
            "Chan and Lai's unbiased estimator needs all the particles to resample together, by "
            "their own weights and to a fixed number. Use the default interaction and resampler, "
            "and a proposal with no look-ahead."
        )
