"""Finds plugins, and builds their objects by name."""

import functools
import importlib.metadata
import inspect
import sys
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pluggy

from smckit._base._errors import ModelError, OptionError, PluginError, SmcError, suggest
from smckit._plugins import _hooks, _specs


class Entry(NamedTuple):
    """One name that a plugin offers."""

    kind: str
    name: str
    owner: str
    factory: Any
    yields: bool = False  # to any other plugin that offers this name


@dataclass
class _Registry:
    waiting: list[importlib.metadata.EntryPoint]
    entries: list[Entry] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


_LOADING = threading.RLock()


@functools.cache
def _installed() -> _Registry:
    return _Registry(list(importlib.metadata.entry_points(group="smckit")))


def _registry() -> _Registry:
    """The registry, with its plugins loaded. One of them may call this as it is imported."""
    # pluggy's own loader stops at the first plugin that fails, and skips a repeated name.
    with _LOADING:
        registry = _installed()
        while point := next((p for p in registry.waiting if not _is_importing(p.module)), None):
            registry.waiting = [other for other in registry.waiting if other is not point]
            owner = f"{point.dist.name} ({point.name})" if point.dist else point.name
            try:
                registry.entries.extend(_marked(_collect(point.load(), owner), point.module))
            except (Exception, SystemExit) as error:
                reason = registry.failures[owner] = f"{type(error).__name__}: {error}"
                warnings.warn(f"The smckit plugin {owner} failed to load. {reason}", stacklevel=2)
            except KeyboardInterrupt:
                registry.waiting.insert(0, point)
                raise
        return registry


def _marked(found: list[Entry], module: str) -> list[Entry]:
    """A package may list the names that it insists on, by kind, in ``SMCKIT_RESERVED``.

    Its other names then yield, so that it can gain one which somebody already uses.
    """
    reserved = getattr(sys.modules.get(module.partition(".")[0]), "SMCKIT_RESERVED", None)
    if reserved is None:
        return found
    return [
        entry._replace(yields=entry.name not in reserved.get(entry.kind, ())) for entry in found
    ]


def _is_importing(module: str) -> bool:
    """Whether a module is half imported, and so may not have defined its hooks yet."""
    return getattr(getattr(sys.modules.get(module), "__spec__", None), "_initializing", False)


def _collect(plugin: Any, owner: str) -> list[Entry]:
    """Call one plugin's hooks, under a manager of its own so that its faults stay with it."""
    manager = pluggy.PluginManager("smckit")
    manager.add_hookspecs(_hooks)
    try:
        manager.register(plugin, name=owner)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise PluginError(f"{error}. The hooks are: {', '.join(_hooks.HOOKS.values())}.") from None
    if not any(getattr(manager.hook, hook).get_hookimpls() for hook in _hooks.HOOKS.values()):
        raise PluginError(f"{owner} offers nothing. Mark its hooks with @smckit.hookimpl.")
    found = []
    for kind, hook in _hooks.HOOKS.items():
        for offer in getattr(manager.hook, hook)():
            if not isinstance(offer, Mapping) or not all(map(callable, offer.values())):
                raise PluginError(f"{hook} of {owner} must return a mapping from name to class.")
            for name, factory in offer.items():
                if not isinstance(name, str) or not _specs.NAME.fullmatch(name):
                    raise PluginError(
                        f"{hook} of {owner} offers the name {name!r}, which a spec cannot spell. "
                        "Use letters, digits and hyphens."
                    )
                found.append(Entry(kind, name, owner, factory))
    return found


def entries() -> list[Entry]:
    """Every name on offer."""
    offers = _registry().entries
    firm = {(entry.kind, entry.name) for entry in offers if not entry.yields}
    return [entry for entry in offers if not entry.yields or (entry.kind, entry.name) not in firm]


def failures() -> dict[str, str]:
    """Each plugin that failed to load, with the reason."""
    return dict(_registry().failures)


def register(plugin: Any) -> None:
    """Add a module or object whose hooks are marked with `smckit.hookimpl`.

    Registering it again changes nothing. A class redefined in a script or notebook replaces its
    earlier self.
    """
    named = plugin if hasattr(plugin, "__name__") else type(plugin)
    owner = named.__name__ if inspect.ismodule(named) else f"{named.__module__}.{named.__name__}"
    try:
        found = _collect(plugin, owner)
    except PluginError:
        raise
    except Exception as error:
        raise PluginError(f"The plugin {owner} failed: {type(error).__name__}: {error}") from error
    registry = _registry()
    if owner.partition(".")[0] == "__main__":
        redefined = {_identity(entry) for entry in found}
        registry.entries = [old for old in registry.entries if _identity(old) not in redefined]
    registry.entries += [entry for entry in found if entry not in registry.entries]


def _identity(entry: Entry) -> tuple[Any, ...]:
    return entry.kind, entry.name, entry.owner, getattr(entry.factory, "__qualname__", None)


def available(kind: str) -> list[str]:
    """The names of a kind: model, proposal, interaction, resampler, variance, smoother, fitter."""
    if kind not in _hooks.HOOKS:
        raise OptionError(
            f"There is no kind of plugin {kind!r}. {suggest(str(kind), _hooks.HOOKS)}"
        )
    return sorted({entry.name for entry in _registry().entries if entry.kind == kind})


def create(kind: str, spec: str, /, **options: Any) -> Any:
    """Build a plugin's object from its spec, such as ``"greedy(ess=0.6)"``.

    Keyword ``options`` are added to the spec's, and override them.
    """
    if not isinstance(spec, str):
        raise OptionError(f"A spec is a string, not {type(spec).__name__}.")
    name, _, spelled = _specs.parse(spec)
    factory = _find(kind, name)
    options = {**spelled, **options}
    check_options(f"The {kind} {name!r}", factory, options)
    try:
        return factory(**options)
    except SmcError:
        raise
    except (TypeError, ValueError) as error:
        invalid = ModelError if kind == "model" else OptionError
        raise invalid(f"The {kind} {name!r} refused its options: {error}") from error


def _find(kind: str, name: str) -> Any:
    offers = [entry for entry in _registry().entries if entry.kind == kind and entry.name == name]
    offers = [entry for entry in offers if not entry.yields] or offers
    if not offers:
        broken = "".join(f" The plugin {o} failed to load: {r}" for o, r in failures().items())
        raise OptionError(f"There is no {kind} {name!r}. {suggest(name, available(kind))}{broken}")
    if len({entry.factory for entry in offers}) > 1:
        owners = " and ".join(entry.owner for entry in offers)
        raise PluginError(
            f"The {kind} {name!r} is offered by {owners}. Remove one, or pass the object itself."
        )
    return offers[0].factory


# Every call builds its default plugins, and inspecting them would slow a short run.
_class_signature = functools.lru_cache(maxsize=256)(inspect.signature)


def check_options(
    subject: str, factory: Any, options: Mapping[str, Any], args: Sequence[Any] = ()
) -> None:
    """Refuse a call of ``factory`` that has an unknown option, or lacks one."""
    signature = _class_signature if isinstance(factory, type) else inspect.signature
    listed = signature(factory).parameters.values()
    named = {p.name: p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if all(p.kind is not p.VAR_KEYWORD for p in listed):
        for option in sorted(options.keys() - named.keys()):
            raise OptionError(f"{subject} has no option {option!r}. {suggest(option, named)}")
    try:
        given = signature(factory).bind_partial(*args, **options).arguments if args else options
    except TypeError as error:
        raise OptionError(f"{subject}({', '.join(named)}): {error}.") from None
    if missing := [n for n, p in named.items() if p.default is p.empty and n not in given]:
        raise OptionError(f"{subject} needs a value for {', '.join(missing)}.")


def resolve(kind: str, given: Any, needs: str | None = None) -> Any:
    """The object for a spec; an object is checked against its protocol and returned.

    Where a kind has several uses, ``needs`` is the method that this one calls.
    """
    if isinstance(given, type):
        raise OptionError(f"Pass an instance as the {kind}: {given.__name__}(), not the class.")
    made = create(kind, given) if isinstance(given, str) else given
    for choices in _hooks.REQUIRED_METHODS[kind]:
        if not any(callable(getattr(made, method, None)) for method in choices):
            error = (
                ModelError if kind == "model" else PluginError if made is not given else OptionError
            )
            raise error(
                f"The {kind} must be a spec or an object with the method "
                f"`{'` or `'.join(choices)}`; {type(made).__name__} is neither."
            )
    if needs is not None and not callable(getattr(made, needs, None)):
        raise OptionError(
            f"The {kind} {describe(kind, given)} has no method `{needs}`, so it cannot serve this "
            f"call. Use {offering(kind, needs)}."
        )
    return made


def registered_name(kind: str, thing: Any) -> str | None:
    """The name under which an object's class is offered, if it is."""
    offers = _registry().entries
    own = next((e for e in offers if e.kind == kind and e.factory is type(thing)), None)
    return None if own is None or (own.yields and own not in entries()) else own.name


def describe(kind: str, given: Any) -> str:
    """The spec of an object. One that no plugin offers goes by its class's name."""
    if given is None or isinstance(given, str):
        return str(given).strip()
    name, options = registered_name(kind, given), _specs.parameters(given)
    if name is not None:  # left out, an option that it did not keep would pass for the default
        options |= {key: ... for key in _specs.constructor_names(given) if not hasattr(given, key)}
    return _specs.spell(name or type(given).__name__, options)


def offering(kind: str, attribute: str, wanted: bool = True) -> str:
    """The names of one kind that have this attribute, or lack it, for a message."""
    offers = (entry for entry in entries() if entry.kind == kind)
    return ", ".join(
        sorted(e.name for e in offers if bool(getattr(e.factory, attribute, False)) == wanted)
    )


def smoothers_with(attribute: str, wanted: bool = True) -> str:
    """`offering`, of the smoothers."""
    return offering("smoother", attribute, wanted)
