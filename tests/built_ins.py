"""Every built-in plugin, each with whatever it needs beside it."""

import smckit

_OPTIONS = {
    ("model", "hmm"): "initial_probabilities=[0.5, 0.5], transition_matrix=[[0.9, 0.1], "
    "[0.4, 0.6]], emission_matrix=[[0.8, 0.2], [0.3, 0.7]]",
    ("model", "linear-gaussian"): "F=[[0.9, 0.2], [0, 0.7]], Q=[[1, 0.3], [0.3, 0.5]], "
    "H=[[1, 0], [1, 1]], R=[[1, 0.2], [0.2, 2]], initial_mean=[0, 1], initial_cov=[[2, 0], [0, 1]]",
}
_COMPANIONS = {
    ("proposal", "bearings-first-step"): {"model": "bearings-only"},
    ("variance", "sample-splitting"): {"interaction": "islands(n=10)"},
}


def specs(kind):
    """A spec for each name of this kind."""
    return [
        f"{name}({_OPTIONS[kind, name]})" if (kind, name) in _OPTIONS else name
        for name in smckit.available(kind)
    ]


def companions(kind, spec):
    """The other options of `filter` without which this plugin cannot run."""
    return dict(_COMPANIONS.get((kind, spec), {}))


def filter_options():
    """Options of `filter`, the model among them, that between them use every plugin."""
    kinds = ("model", "proposal", "interaction", "resampler", "variance")
    return {
        f"{kind}-{spec.partition('(')[0]}": {"model": "ar1", **companions(kind, spec), kind: spec}
        for kind in kinds
        for spec in specs(kind)
    }
