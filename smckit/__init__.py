"""Particle filters whose estimates come with Monte Carlo standard errors from a single run."""

import importlib
from typing import TYPE_CHECKING, Any

from smckit._base._clock import Clock
from smckit._base._errors import (
    DataError,
    FilterError,
    ModelError,
    OptionError,
    PluginError,
    ReliabilityWarning,
    SmcError,
)
from smckit._base._model import Angle, Model, Step
from smckit._plugins._hooks import hookimpl
from smckit._plugins._registry import available, create, register
from smckit._version import __version__

if TYPE_CHECKING:
    from smckit import distributions, extend, testing
    from smckit._api._diagnose import diagnose
    from smckit._api._filter import Filter, filter
    from smckit._api._fit import fit
    from smckit._api._likelihood import log_likelihood
    from smckit._api._maximize import maximize
    from smckit._api._precision import particles_needed
    from smckit._api._profile import profile
    from smckit._api._simulate import simulate
    from smckit._api._smooth import smooth
    from smckit._api._sweep import sweep
    from smckit._api._trajectories import trajectories
    from smckit._data._interpolated import interpolated
    from smckit._data._panel import Panel
    from smckit._engine._groups import Groups
    from smckit._evaluate._parameters import with_parameters
    from smckit._plot import plot
    from smckit._reader import read_data
    from smckit.distributions._simulator import simulator

# These need numba, pandas or xarray, so they are imported on first use.
_HOMES = {
    "Filter": "_api._filter",
    "Groups": "_engine._groups",
    "Panel": "_data._panel",
    "diagnose": "_api._diagnose",
    "filter": "_api._filter",
    "fit": "_api._fit",
    "interpolated": "_data._interpolated",
    "log_likelihood": "_api._likelihood",
    "maximize": "_api._maximize",
    "particles_needed": "_api._precision",
    "plot": "_plot",
    "profile": "_api._profile",
    "read_data": "_reader",
    "simulate": "_api._simulate",
    "simulator": "distributions._simulator",
    "smooth": "_api._smooth",
    "sweep": "_api._sweep",
    "trajectories": "_api._trajectories",
    "with_parameters": "_evaluate._parameters",
}

__all__ = [
    "Angle",
    "Clock",
    "DataError",
    "Filter",
    "FilterError",
    "Groups",
    "Model",
    "ModelError",
    "OptionError",
    "Panel",
    "PluginError",
    "ReliabilityWarning",
    "SmcError",
    "Step",
    "__version__",
    "available",
    "create",
    "diagnose",
    "distributions",
    "extend",
    "filter",
    "fit",
    "hookimpl",
    "interpolated",
    "log_likelihood",
    "maximize",
    "particles_needed",
    "plot",
    "profile",
    "read_data",
    "register",
    "simulate",
    "simulator",
    "smooth",
    "sweep",
    "testing",
    "trajectories",
    "with_parameters",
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
