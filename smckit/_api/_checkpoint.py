"""Saving a live filter, and checking that what is loaded is the one that was saved."""

import ast
import contextlib
from collections.abc import Iterator
from typing import Any

import joblib

from smckit._api._stored_state import decode_state, encode_state
from smckit._base._archive import Archive, FilePath
from smckit._base._errors import DataError, ModelError, OptionError, PluginError, SmcError, suggest
from smckit._base._model import Model
from smckit._engine._filtering import Filtering
from smckit._evaluate._clocked import unclocked
from smckit._evaluate._fingerprint import changed_method, take_fingerprint
from smckit._plugins._registry import create, describe, registered_name, resolve
from smckit._plugins._snapshot import offers_state, snapshot
from smckit._plugins._specs import literal, parameters

FORMAT_VERSION = 2
_ARCHIVE = Archive(
    "smckit-checkpoint", FORMAT_VERSION, "checkpoint", ("state", "plugins", "fingerprint")
)
_KINDS = ("proposal", "interaction", "resampler", "variance")
_OPTIONS = (
    *(*_KINDS, "quantities", "quantiles", "progress"),
    *("n_particles", "seed", "engine", "n_jobs"),
)


def save(filtering: Filtering, path: FilePath) -> None:
    """Write all that a filter holds."""
    settings, state, now = filtering.settings, filtering.state, filtering.now
    fingerprint = {}
    if state.latest is not None:
        fingerprint = take_fingerprint(settings.model, state.latest, now.particles, now.weights)
    probabilities = settings.probabilities
    entries = {
        "attrs": settings.attrs,
        "parts": {kind: _identity(kind, getattr(settings, kind)) for kind in ("model", *_KINDS)},
        "quantities": list(settings.quantities.functions),
        "quantiles": None if probabilities is None else probabilities.tolist(),
        "state": encode_state(state),
        "plugins": _plugin_states(filtering),
        "fingerprint": fingerprint,
    }
    _ARCHIVE.write(path, entries)


class Saved:
    """A checkpoint that has been read."""

    def __init__(self, path: FilePath) -> None:
        self._path, self._entries = path, _ARCHIVE.read(path)
        with self._reading():
            self._state = decode_state(self._entries["state"])

    def options_for(self, model: Model | str, given: dict[str, Any]) -> dict[str, Any]:
        """The options of a filter like the saved one, with those that the user has ``given``."""
        model = resolve("model", model)
        for name in given.keys() - set(_OPTIONS):
            raise OptionError(f"Filter.load has no option {name!r}. {suggest(name, _OPTIONS)}")
        with self._reading():
            attrs, quantities = self._entries["attrs"], self._entries["quantities"]
            _check_same("model", model, self._entries["parts"]["model"], ModelError)
            saved = {name: attrs[name] for name in ("n_particles", "seed", "engine")}
            for name in given.keys() & {"n_particles", "seed"}:
                if str(given[name]) != str(attrs[name]):
                    raise OptionError(
                        f"The checkpoint has {name}={attrs[name]}, which cannot be changed."
                    )
            if list(given.get("quantities") or ()) != quantities:
                raise OptionError(
                    f"The checkpoint has the quantities {quantities}. A file cannot hold "
                    "functions, so pass the same ones to Filter.load as quantities=."
                )
            plugins = {kind: _plugin(kind, attrs[kind], given) for kind in _KINDS}
            return {**saved, "quantiles": self._entries["quantiles"], **given, **plugins}

    def restore(self, filtering: Filtering, given: dict[str, Any]) -> None:
        """Put the state into a new filter that was made with `options_for`."""
        entries, settings, state = self._entries, filtering.settings, self._state
        with self._reading():
            for kind in given.keys() & set(_KINDS):
                changes = kind != "variance" and kind in entries["plugins"]
                part = getattr(settings, kind)
                _check_same(kind, part, entries["parts"][kind], OptionError, changes)
            settings.attrs.update(
                {kind: str(entries["attrs"][kind]) for kind in ("model", *_KINDS)}
            )
            if state.latest is not None and (
                member := changed_method(settings.model, state.latest, entries["fingerprint"])
            ):
                raise ModelError(
                    "The checkpoint was saved with a different model: "
                    f"{type(settings.model).__name__}.{member} has changed. Load it with the model "
                    "as it was, or start afresh."
                )
            filtering.state = state
            for kind, plugin_state in entries["plugins"].items():
                plugin: Any = filtering.plugins[kind]
                if not offers_state(plugin):
                    raise PluginError(
                        f"The checkpoint holds a state for the {kind}, which takes none."
                    )
                plugin.set_state(plugin_state)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Checksums do not vouch for what a file holds: any entry may be absent, or anything."""
        try:
            yield
        except SmcError:
            raise
        except KeyError as error:
            raise DataError(f"{self._path} is damaged: it has no {error}.") from error
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise DataError(f"{self._path} is damaged: {error}.") from error


def _identity(kind: str, part: Any) -> dict[str, Any]:
    """The name and parameters by which a part is known again, in any process."""
    part = unclocked(part)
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


def _plugin_states(filtering: Filtering) -> dict[str, Any]:
    states = {}
    for kind, part in filtering.plugins.items():
        if offers_state(part):
            states[kind] = part.get_state()
        elif _differ(snapshot(part), filtering.fresh_plugins[kind]):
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
