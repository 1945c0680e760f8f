"""Copies of a plugin's state, so that a failed update can be undone."""

import copy
from typing import Any

import numpy as np


def offers_state(plugin: Any) -> bool:
    """Whether a plugin has ``get_state`` and ``set_state``."""
    return hasattr(plugin, "get_state") and hasattr(plugin, "set_state")


def snapshot(plugin: Any) -> Any:
    """A copy of the plugin's own state, or else of its attributes."""
    if offers_state(plugin):
        return _copied(plugin.get_state())
    names = [*getattr(plugin, "__dict__", ()), *getattr(plugin, "__slots__", ())]
    return {name: _copied(getattr(plugin, name)) for name in names if hasattr(plugin, name)}


def restore(plugin: Any, saved: Any) -> None:
    """Put a snapshot back."""
    if offers_state(plugin):
        plugin.set_state(saved)
        return
    for name in getattr(plugin, "__dict__", {}).keys() - saved.keys():
        object.__delattr__(plugin, name)
    for name, value in saved.items():
        object.__setattr__(plugin, name, value)


def _copied(value: Any) -> Any:
    # Every update takes a snapshot, so what is common goes round the slow `copy.deepcopy`.
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    try:
        return copy.deepcopy(value)
    except TypeError:  # a lock or an open file, which is no part of the statistics
        return value
