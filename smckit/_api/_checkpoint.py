"""Checkpoints: a zip file of one JSON manifest and NumPy arrays, with no pickle in it."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING, Any, TypeVar

import joblib

from smckit._base._archive import Archive, FilePath
from smckit._base._errors import DataError, ModelError, OptionError, PluginError, SmcError, suggest
from smckit._base._model import Step
from smckit._data import _times
from smckit._data._series import Past
from smckit._evaluate._fingerprint import changed_method, take_fingerprint
from smckit._plugins._registry import create, describe, registered_name, resolve
from smckit._plugins._snapshot import offers_state, snapshot
from smckit._plugins._specs import literal, parameters

if TYPE_CHECKING:
    from smckit._api._filter import Filter

F = TypeVar("F", bound="Filter")

FORMAT_VERSION = 1
CHECKPOINT = Archive(
    "smckit-checkpoint", FORMAT_VERSION, "checkpoint", ("state", "plugins", "fingerprint")
)
_KINDS = ("proposal", "interaction", "resampler", "variance")
_OPTIONS = (*_KINDS, "quantities", "quantiles", "progress", "n_particles", "seed", "engine")


def save(online: Filter, path: FilePath) -> None:
    """Write all that a filter holds."""
    settings, state = online._settings, online._get_state()
    past, latest = state["past"], state["latest"]
    state["past"] = {**vars(past), "times": _times.to_stored(past.times)}
    fingerprint = {}
    if latest is not None:
        fingerprint = take_fingerprint(settings.model, latest, online.particles, online.weights)
        state["latest"] = (latest.dt, latest.y, latest.y_previous, dict(latest.inputs))
    probabilities = settings.probabilities
    entries = {
        "attrs": settings.attrs,
        "parts": {kind: _identity(kind, getattr(settings, kind)) for kind in ("model", *_KINDS)},
        "quantities": list(settings.quantities.functions),
        "quantiles": None if probabilities is None else probabilities.tolist(),
        "state": state,
        "plugins": _plugin_states(online),
        "fingerprint": fingerprint,
    }
    CHECKPOINT.write(path, entries)


def load(cls: type[F], path: FilePath, model: Any, options: dict[str, Any]) -> F:
    """Rebuild a filter, and check that it is the one that was saved."""
    manifest = CHECKPOINT.read(path)
    try:
        return _rebuild(cls, manifest, model, options)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it has no {error}.") from error


def _rebuild(cls: type[F], manifest: dict[str, Any], model: Any, options: dict[str, Any]) -> F:
    attrs, parts = manifest["attrs"], manifest["parts"]
    _check_same("model", resolve("model", model), parts["model"], ModelError)
    for name in options.keys() - set(_OPTIONS):
        raise OptionError(f"Filter.load has no option {name!r}. {suggest(name, _OPTIONS)}")
    for name in options.keys() & {"n_particles", "seed"}:
        if str(options[name]) != str(attrs[name]):
            raise OptionError(f"The checkpoint has {name}={attrs[name]}, which cannot be changed.")
    if list(options.get("quantities") or ()) != manifest["quantities"]:
        raise OptionError(
            f"The checkpoint has the quantities {manifest['quantities']}. A file cannot hold "
            "functions, so pass the same ones to Filter.load as quantities=."
        )
    plugins = {kind: _plugin(kind, attrs[kind], options) for kind in _KINDS}
    saved = {
        "n_particles": attrs["n_particles"],
        "seed": attrs["seed"],
        "quantiles": manifest["quantiles"],
    }
    online = cls(model, **(saved | options | plugins))
    for kind in _KINDS:
        if kind in options:
            changes = kind != "variance" and kind in manifest["plugins"]
            _check_same(kind, plugins[kind], parts[kind], OptionError, changes)
    online._settings.attrs.update({kind: attrs[kind] for kind in ("model", *_KINDS)})
    _restore(online, manifest)
    return online


def _restore(online: Filter, manifest: dict[str, Any]) -> None:
    state, stored = manifest["state"], manifest["state"]["past"]
    past = state["past"] = Past(**{**stored, "times": tuple(_times.from_stored(stored["times"]))})
    if state["latest"] is not None:
        state["latest"] = Step(past.n_steps - 1, past.times[-1], *state["latest"])
        model = online._settings.model
        if method := changed_method(model, state["latest"], manifest["fingerprint"]):
            raise ModelError(
                f"The checkpoint was saved with a different model: {type(model).__name__}.{method} "
                "now gives other densities. Load it with the model as it was, or start afresh."
            )
        for name in ("particles", "weights", "log_weights"):
            state["stepper"][name].setflags(write=False)
    online._set_state(state)
    for kind, plugin_state in manifest["plugins"].items():
        if not offers_state(online._plugins[kind]):
            raise PluginError(f"The checkpoint holds a state for the {kind}, which takes none.")
        online._plugins[kind].set_state(plugin_state)


def _identity(kind: str, part: Any) -> dict[str, Any]:
    """The name and parameters by which a part is known again, in any process."""
    name = registered_name(kind, part) or type(part).__name__
    return {"name": name, "parameters": {key: literal(v) for key, v in parameters(part).items()}}


def _check_same(
    kind: str, part: Any, saved: dict[str, Any], error: type[SmcError], changes: bool = False
) -> None:
    now = _identity(kind, part)
    if saved["name"] not in (now["name"], type(part).__name__):
        raise error(f"The checkpoint was saved with the {kind} {saved['name']}, not {now['name']}.")
    # A parameter that a later release added is not compared, nor those of a part with a state.
    for key, value in {} if changes else saved["parameters"].items():
        if not _same_literal(now["parameters"].get(key, ""), value):
            raise error(
                f"The checkpoint was saved with a different {kind}: its {key} was {value:.80}, "
                f"and is now {now['parameters'].get(key)!s:.80}."
            )


def _same_literal(one: str, other: str) -> bool:
    try:
        return one == other or ast.literal_eval(one) == ast.literal_eval(other)  # 1 is 1.0
    except (SyntaxError, ValueError):
        return False


def _plugin(kind: str, spec: str, options: dict[str, Any]) -> Any:
    if kind in options:
        return None if options[kind] is None else resolve(kind, options[kind])
    try:
        return None if spec == describe(kind, None) else create(kind, spec)
    except OptionError as error:
        raise OptionError(
            f"The checkpoint's {kind} {spec} cannot be built from its name. Install its plugin, "
            f"or pass the object to Filter.load as {kind}=."
        ) from error


def _plugin_states(online: Filter) -> dict[str, Any]:
    states = {}
    for kind, part in online._plugins.items():
        if offers_state(part):
            states[kind] = part.get_state()
        elif _differ(snapshot(part), online._fresh_plugins[kind]):
            raise PluginError(
                f"The filter cannot be saved: its {kind} plugin {type(part).__name__} changes as "
                "it runs, and has no get_state and set_state."
            )
    return states


def _differ(now: dict[str, Any], before: dict[str, Any]) -> bool:
    return now.keys() != before.keys() or any(
        now[key] is not before[key] and joblib.hash(now[key]) != joblib.hash(before[key])
        for key in now
    )
