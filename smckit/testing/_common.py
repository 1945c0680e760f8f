"""Properties that plugins of every kind must have."""

import copy
import dataclasses
import inspect
import pickle
import random
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
from numpy.random import Generator

from smckit._api._filter import Filter, filter
from smckit._api._likelihood import log_likelihood
from smckit._api._smooth import smooth
from smckit._base._errors import ModelError, PluginError
from smckit._base._model import Step
from smckit._plugins._snapshot import offers_state
from smckit._run._task import Task
from smckit.distributions._scipy import as_distribution
from smckit.testing._runner import Broken, Case

_LAW_METHODS = ("initial", "transition", "observation")


def run(case: Case, plugin: Any, **changes: Any) -> xr.Dataset:
    """The case's small run, with this object as the plugin."""
    function: Callable[..., xr.Dataset] = filter
    role = case.kind
    if case.kind == "smoother":
        function, role = smooth if hasattr(plugin, "smooth") else log_likelihood, "method"
    options = {**case.suite.call(case), role: plugin, "seed": case.seed, "progress": False}
    return function(**options | changes)


def runs(case: Case, rng: Generator) -> None:
    """A small run gives finite results."""
    result = run(case, case.fresh())
    for name in ("estimate", "sd") if "estimate" in result else ("log_likelihood",):
        if not np.isfinite(result[name]).all():
            raise Broken(f"the result's `{name}` is not finite at every step.")


def leaves_arguments_unchanged(case: Case, rng: Generator) -> None:
    """No method writes to an array or a step that it is given."""
    try:
        run(case, _Watched(case.fresh()))
    except ModelError as error:  # as in simulating the data, where no method is watched
        if "read-only" in str(error):
            raise Broken(str(error)) from error
        raise


def uses_only_the_given_generator(case: Case, rng: Generator) -> None:
    """All randomness comes from ``rng``, so that a seed repeats a run and workers differ."""
    plugin = case.fresh()
    before = _other_generators(plugin)
    first = run(case, plugin)
    for name, state in _other_generators(plugin).items():
        if state != before.get(name):
            raise Broken(f"it draws from {name}. Draw from the argument `rng` alone.")
    if not run(case, case.fresh()).equals(first):
        raise Broken(
            "two runs with one seed differ. Draw from the argument `rng` alone, and keep nothing "
            "in a class or module from one run to the next."
        )


def reaches_a_worker(case: Case, rng: Generator) -> None:
    """It survives cloudpickle, before and after a run, and then behaves as it did."""
    plugin = case.fresh()
    sent = _send(plugin)
    here = run(case, plugin)
    _send(plugin)
    if not run(case, sent).equals(here) and run(case, case.fresh()).equals(here):
        raise Broken("its pickled copy gives other results. Look at its __getstate__.")


def resumes_from_a_checkpoint(case: Case, rng: Generator) -> None:
    """``get_state`` holds all that changes. Without it, `Filter.save` may refuse the plugin."""
    options = case.suite.call(case)
    model, data, inputs = (options.pop(name, None) for name in ("model", "data", "inputs"))
    rows = getattr(data, "iloc", data)
    for cut in range(1, len(data)):
        online = Filter(model, seed=case.seed, **options, **{case.kind: case.fresh()})
        online.update(rows[:cut], _rows(inputs, slice(cut)))
        with tempfile.TemporaryDirectory() as folder:
            try:
                online.save(path := Path(folder, "checkpoint"))
            except PluginError:
                part = case.fresh()
                if offers_state(
                    part.start(len(online.weights)) if case.kind == "variance" else part
                ):
                    raise
                return
            resumed = Filter.load(path, model, **options, **{case.kind: case.fresh()})
        rest = rows[cut:], _rows(inputs, slice(cut, None))
        if not resumed.update(*rest).equals(online.update(*rest)):
            raise Broken(
                f"saved after {cut} step(s) and loaded, the filter goes on differently. get_state "
                "must return all that changes as it runs, and set_state must restore it."
            )


def _rows(inputs: Any, rows: slice) -> Any:
    if inputs is None:
        return None
    ordinary, *tables = inputs
    return [{name: column[rows] for name, column in ordinary.items()}, *tables]


def _send(plugin: Any) -> Any:
    try:
        return cloudpickle.loads(cloudpickle.dumps(plugin))
    except Exception as error:
        raise Broken(
            f"it cannot be pickled ({error}). Keep locks, open files and the like out of its "
            "attributes."
        ) from error


def _other_generators(plugin: Any) -> dict[str, bytes]:
    states: dict[str, Any] = {
        "NumPy's global random state": np.random.get_state(),
        "the global state of Python's `random`": random.getstate(),
    }
    for name, value in inspect.getmembers_static(plugin):
        if isinstance(value, Generator | np.random.RandomState | random.Random):
            states[f"its own generator `{name}`"] = value
    return {name: pickle.dumps(state) for name, state in states.items()}


class _Watched:
    """Stands in for a plugin, hands its methods writable copies, and sees if they change."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Watched":
        return _Watched(copy.deepcopy(self._target, memo))

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._target, name)
        if not inspect.isroutine(method):
            return method

        def watched(*arguments: Any) -> Any:
            lent = [_writable(argument) for argument in arguments]
            before = [_contents(argument) for argument in lent]
            result = method(*lent)
            for position, argument in enumerate(lent):
                if _contents(argument) != before[position]:
                    called = [*inspect.signature(method).parameters, *["*args"] * len(lent)]
                    raise Broken(
                        f"{type(self._target).__name__}.{name} changed its argument "
                        f"`{called[position]}`. Work on a copy."
                    )
            if result is not None and name in (*_LAW_METHODS, "start"):
                return _Watched(result if name == "start" else as_distribution(result))
            return result

        return watched


def _writable(argument: Any) -> Any:
    if isinstance(argument, Step):
        return dataclasses.replace(
            argument, y=_writable(argument.y), y_previous=_writable(argument.y_previous)
        )
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def _contents(argument: Any) -> Any:
    if isinstance(argument, Task):
        _ = argument.evaluator  # which is made on first use
        return {name: id(value) for name, value in vars(argument).items()}
    if isinstance(argument, Step):
        return [_contents(getattr(argument, field.name)) for field in dataclasses.fields(Step)]
    if isinstance(argument, np.ndarray):
        return argument.shape, argument.tobytes()
    return repr(argument) if isinstance(argument, int | float | dict) else None


COMMON_PROPERTIES = (
    runs,
    leaves_arguments_unchanged,
    uses_only_the_given_generator,
    reaches_a_worker,
)
