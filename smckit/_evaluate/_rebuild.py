"""Builds a model again with other parameters, as its user would have, or refuses.

Nothing records how a model was built. So the arguments are inferred, and the inference is tested:
a *twin*, built from them with nothing changed, must hold what the model holds.
"""

import contextlib
import copy
import dataclasses
import inspect
import types
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from smckit._base._errors import OptionError, suggest
from smckit._evaluate._attributes import (
    attributes,
    derived_in_body,
    differing,
    named_in,
    refers_to,
    same,
    written_by_runs,
)
from smckit._plugins._specs import parameters

_ADVICE = "Make it a dataclass whose fields are the parameters, and derive the rest in properties."


def parameters_of(model: Any) -> dict[str, Any]:
    """A model's parameters, with any that its constructor may have taken as ``**options``."""
    known = parameters(model)
    if any(p.kind is p.VAR_KEYWORD for p in _signature(model)):
        options = _possible_options(model)
        known |= {n: v for n, v in options.items() if isinstance(v, int | float | np.ndarray)}
    return known


def _signature(model: Any) -> list[inspect.Parameter]:
    cls = type(model)
    if cls.__init__ is object.__init__ and not isinstance(model, tuple):
        return []
    try:
        return list(inspect.signature(cls).parameters.values())
    except ValueError:  # a built-in type, such as SimpleNamespace
        return []


def _possible_options(model: Any) -> dict[str, Any]:
    """The public attributes, and the entries of any dict in which options may have been kept."""
    held = attributes(model)
    tables = [value for value in held.values() if isinstance(value, dict)]
    pairs = [*(pair for table in tables for pair in table.items()), *held.items()]
    return {n: v for n, v in pairs if isinstance(n, str) and n.isidentifier() and n[0] != "_"}


def _has_identity(value: Any) -> bool:
    """Whether a like value would not do in its place, as with a log or a generator."""
    empty = isinstance(value, list | dict | set) and not value
    return empty or isinstance(value, np.random.Generator | np.random.RandomState)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """For trial builds: the user has heard the constructor's own warnings."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Rebuilder:
    """Makes copies of a model in which the parameters ``names`` have other values.

    Of those ``in_part``, some entries or some series keep the values that the model holds.

    Attributes
    ----------
    known : dict
        The model's parameters.
    derived : list of str
        Parameters that the constructor works out when they are left out, and that hold just that
        value. They are worked out afresh.
    """

    def __init__(self, model: Any, names: Collection[str], in_part: Collection[str] = ()) -> None:
        self.model, self.known, self._name = model, parameters_of(model), type(model).__name__
        self._replaced = set(names) - set(in_part)
        for name in names:
            if name not in self.known:
                advice = suggest(str(name), self.known)
                raise OptionError(f"{self._name} has no parameter {name!r}. {advice}")
        listed = _signature(model)
        self._named = {p.name: p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        self._open = any(p.kind is p.VAR_KEYWORD for p in listed)
        self._in_order = [p.name for p in listed if p.kind is p.POSITIONAL_ONLY]
        self._arguments = {n: self.known[n] for n in self._named if n in self.known}
        self._ignored, self._caches = (some - self.known.keys() for some in written_by_runs(model))
        self._kept: dict[str, Any] = {}
        self._twin: Any = None
        self.derived: list[str] = []
        if listed or inspect.isfunction(type(model).__init__):
            with _quiet():
                self._infer(set(names), any(p.kind is p.VAR_POSITIONAL for p in listed))
        else:
            self._keep(attributes(model).keys() - self._caches - set(names))

    def __call__(self, changes: Mapping[str, Any]) -> Any:
        if self._twin is None:
            model = copy.copy(self.model)
            for name in self._caches:
                object.__delattr__(model, name)
            for name, value in changes.items():
                object.__setattr__(model, name, value)
        else:
            model = self._build({**self._arguments, **changes})
            if self._kept or not changes.keys() <= self._named.keys():
                self._check(model, changes)
        for name, value in self._kept.items():
            if isinstance(value, types.MethodType) and value.__self__ is self.model:
                value = types.MethodType(value.__func__, model)
            elif name in self._ignored and isinstance(value, dict):
                value = copy.copy(value)  # an empty cache
            object.__setattr__(model, name, value)
        return model

    def doubt(self, changes: Mapping[str, Any]) -> str | None:
        """A warning, if these changes move a parameter that the user may have meant to hold."""
        if self._twin is None or not self._named:
            for name, sources in self._class_constants():
                if name not in changes and (moved := sorted(sources & changes.keys())):
                    return (
                        f"{self._name} works out {name!r} from {moved[0]!r} once, in the class's "
                        f"body, so it does not follow the new value. {_ADVICE}"
                    )
        if self._twin is None:
            return None
        with _quiet():
            rebuilt = self(changes)
        for name in self.derived:
            if not same(getattr(rebuilt, name), self.known[name]):
                return (
                    f"{self._name} works out {name!r} when it is left out, and the model holds "
                    "just that value, so it is worked out afresh from the new parameters. If you "
                    f"gave {name!r} yourself and it should stay, give it a slightly different "
                    "value, or change it along with the others."
                )
        for name in sorted(self._named.keys() & self.known.keys() - self._replaced):
            if name in self._ignored or name in self.derived or name not in self._arguments:
                continue
            given = changes.get(name, self._arguments[name])
            if not same(getattr(rebuilt, name, given), given):
                return (
                    f"{self._name} alters {name!r} before it keeps it, so the value that you gave "
                    f"is not known, and the one that it holds stands in. {_ADVICE}"
                )
        return None

    def _class_constants(self) -> Iterator[tuple[str, set[str]]]:
        """The attributes that the model takes from its class, each with those it was made from."""
        seen = set(attributes(self.model))
        for cls in type(self.model).__mro__:
            own = vars(cls).keys() - seen
            seen |= own
            if not vars(cls).keys().isdisjoint(self.known):
                pairs = derived_in_body(cls).items()
                yield from ((k, v) for k, v in pairs if k in own and not callable(vars(cls)[k]))

    def _infer(self, names: set[str], has_star: bool) -> None:
        lost = [name for name in self._named if name not in self.known]
        for name in lost:  # a dataclass's InitVar may well have had its default
            unknown = self._named[name].default is inspect.Parameter.empty
            if unknown or not dataclasses.is_dataclass(self.model):
                raise self._refusal(f"it does not keep {name!r} under that name")
        if self._open:
            self._arguments |= self._find_options()
        elif not self._named:  # class attributes, which the constructor may read
            self._arguments = {n: v for n, v in attributes(self.model).items() if n in self.known}
        try:
            self._twin, again = self._build(self._arguments), self._build(self._arguments)
        except Exception as error:
            raise self._refusal(f"its constructor refuses the values it holds ({error})") from error
        built, own = attributes(self._twin), attributes(self.model)
        unsteady = differing(self._twin, again) - self._ignored  # a lock, or the time
        for name in sorted(unsteady & named_in(type(self.model))):
            if isinstance(built.get(name), float | np.ndarray):
                raise self._refusal(f"its constructor draws {name!r} anew each time")
        self._ignored |= unsteady
        apart = differing(self.model, self._twin) - self._ignored - self._replaced
        for name in sorted(apart):
            if name in self._named:
                raise self._refusal(f"its constructor changes {name!r} before it keeps it")
            if name not in own or (name in built and (self._open or has_star or lost)):
                raise self._refusal(f"what its constructor made {name!r} from is not kept")
        self._keep(apart | (self._ignored & own.keys() - built.keys() - self._caches))
        for name in [name for name in self._arguments if name in self._named.keys() - names]:
            self._leave_out_if_derived(name)

    def _keep(self, names: Collection[str]) -> None:
        """Carry over attributes that were set after the model was built."""
        held = attributes(self.model)
        for name in names:
            value = self._kept[name] = held[name]
            if name in self._ignored and isinstance(value, dict) and value:
                raise self._refusal(f"its runs have filled {name!r}, which it did not make itself")
            if refers_to(value, self.model) and getattr(value, "__self__", None) is not self.model:
                raise self._refusal(f"its attribute {name!r} is a function tied to this very model")

    def _leave_out_if_derived(self, name: str) -> None:
        default, value = self._named[name].default, self._arguments[name]
        if same(default, value) or name in self._in_order or _has_identity(value):
            return
        others = {key: item for key, item in self._arguments.items() if key != name}
        for trial in (others, others | {name: None}):
            with contextlib.suppress(Exception):
                if not differing(self._build(trial), self._twin) - self._ignored:
                    self._arguments = trial
                    self.derived.append(name)
                    return

    def _find_options(self) -> dict[str, Any]:
        """The fewest ``**options`` that bring a twin nearest to the model."""
        possible = {n: v for n, v in _possible_options(self.model).items() if n not in self._named}

        def cost(chosen: frozenset[str]) -> tuple[float, int]:
            try:
                twin = self._build(self._arguments | {n: possible[n] for n in sorted(chosen)})
            except Exception:
                return np.inf, len(chosen)
            return len(differing(self.model, twin) - self._ignored), len(chosen)

        ends = []
        for chosen in (frozenset[str](), frozenset(possible)):
            while (best := min([chosen, *(chosen ^ {n} for n in possible)], key=cost)) != chosen:
                chosen = best
            ends.append(chosen)
        return {name: possible[name] for name in sorted(min(ends, key=cost))}

    def _build(self, arguments: Mapping[str, Any]) -> Any:
        cls: Any = type(self.model)
        named = dict(arguments)
        if self._open or named.keys() <= self._named.keys():
            first = [named.pop(name) for name in self._in_order]
            return cls(*first, **named)
        model = cls.__new__(cls)
        for name in named.keys() - self._named.keys():
            object.__setattr__(model, name, named.pop(name))
        model.__init__(**named)
        return model

    def _check(self, model: Any, changes: Mapping[str, Any]) -> None:
        """Refuse what shows only once a value has changed."""
        built, new = attributes(self._twin), attributes(model)
        for name in self._kept.keys() & built.keys():
            if not same(built[name], new.get(name), {(id(self._twin), id(model))}):
                raise self._refusal(
                    f"{name!r} depends on them, but is no longer what its constructor made it"
                )
        for name in changes.keys() - self._named.keys():
            if same(changes[name], self.known[name]):
                continue
            if same(getattr(model, name, None), changes[name]):
                continue
            others = {key: value for key, value in changes.items() if key != name}
            if not differing(model, self._build({**self._arguments, **others})) - self._ignored:
                raise self._refusal(f"its constructor takes no notice of a new {name!r}")

    def _refusal(self, reason: str) -> OptionError:
        return OptionError(
            f"{self._name} cannot be rebuilt with new parameters, because {reason}. {_ADVICE}"
        )
