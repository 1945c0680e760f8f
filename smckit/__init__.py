"""Particle filters whose estimates come with Monte Carlo standard errors from a single run."""

import importlib
from typing import TYPE_CHECKING, Any

from smckit._errors import (
    DataError,
    FilterError,
    ModelError,
    OptionError,
    PluginError,
    ReliabilityWarning,
    SmcError,
)
from smckit._hooks import hookimpl
from smckit._model import Model, Step
from smckit._registry import available, create, register
from smckit._version import __version__

if TYPE_CHECKING:
    from smckit import distributions, extend, testing
    from smckit._filter import Filter, filter
    from smckit._fit import fit
    from smckit._groups import Groups
    from smckit._plot import plot
    from smckit._precision import particles_needed
    from smckit._reader import read_data
    from smckit._simulate import simulate
    from smckit._smooth import log_likelihood, smooth
    from smckit._sweep import sweep

# These need numba, pandas or xarray, so they are imported on first use.
_HOMES = {
    "Filter": "_filter",
    "Groups": "_groups",
    "filter": "_filter",
    "fit": "_fit",
    "log_likelihood": "_smooth",
    "particles_needed": "_precision",
    "plot": "_plot",
    "read_data": "_reader",
    "simulate": "_simulate",
    "smooth": "_smooth",
    "sweep": "_sweep",
}

__all__ = [
    "DataError",
    "Filter",
    "FilterError",
    "Groups",
    "Model",
    "ModelError",
    "OptionError",
    "PluginError",
    "ReliabilityWarning",
    "SmcError",
    "Step",
    "__version__",
    "available",
    "create",
    "distributions",
    "extend",
    "filter",
    "fit",
    "hookimpl",
    "log_likelihood",
    "particles_needed",
    "plot",
    "read_data",
    "register",
    "simulate",
    "smooth",
    "sweep",
    "testing",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        value = getattr(importlib.import_module(f"smckit.{_HOMES[name]}"), name)
        globals()[name] = value
        return value
    if name in __all__:
        return importlib.import_module(f"smckit.{name}")
    raise AttributeError(f"module 'smckit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
