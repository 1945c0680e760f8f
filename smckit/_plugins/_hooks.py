"""The seven hooks. Each returns a mapping from name to class, and runs when plugins load."""

from collections.abc import Mapping

import pluggy

hookspec = pluggy.HookspecMarker("smckit")
hookimpl = pluggy.HookimplMarker("smckit")

HOOKS = {
    "model": "smckit_models",
    "proposal": "smckit_proposals",
    "interaction": "smckit_interactions",
    "resampler": "smckit_resamplers",
    "variance": "smckit_variance_estimators",
    "smoother": "smckit_smoothers",
    "fitter": "smckit_fitters",
}

# An object of each kind must have one method from each of these groups.
REQUIRED_METHODS: dict[str, list[tuple[str, ...]]] = {
    "model": [("initial",), ("transition",), ("observation",)],
    "proposal": [("initial",), ("transition",)],
    "interaction": [("connect",)],
    "resampler": [("resample",)],
    "variance": [("start",)],
    "smoother": [("smooth", "log_likelihood")],
    "fitter": [("sample", "maximize")],
}


@hookspec
def smckit_models() -> Mapping[str, type]:  # type: ignore[empty-body]
    """State-space models: subclasses of `smckit.Model`."""


@hookspec
def smckit_proposals() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Ways to propose particles: see `smckit.extend.Proposal`."""


@hookspec
def smckit_interactions() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Rules for which particles resample together: see `smckit.extend.Interaction`."""


@hookspec
def smckit_resamplers() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Resampling schemes: see `smckit.extend.Resampler`."""


@hookspec
def smckit_variance_estimators() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Single-run estimators of Monte Carlo variance: see `smckit.extend.VarianceEstimator`."""


@hookspec
def smckit_smoothers() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Whole-series methods: see `smckit.extend.Smoother`."""


@hookspec
def smckit_fitters() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Ways to learn parameters: see `smckit.extend.Sampler` and `smckit.extend.Maximizer`."""
