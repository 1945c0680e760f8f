"""Runs properties on a plugin, and turns what goes wrong into an `AssertionError`."""

import copy
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from smckit._base._errors import OptionError, ReliabilityWarning, suggest
from smckit._base._streams import reduce_seed, stream
from smckit._base._threads import one_thread
from smckit._plugins._registry import describe, resolve

TRIALS = 3
REQUIRED = object()


class Broken(AssertionError):
    """A property certainly does not hold."""


class Unlikely(Broken):
    """A statistical trial rejected a property."""


@dataclass(frozen=True)
class Suite:
    """What is checked for one kind of plugin.

    Attributes
    ----------
    properties : functions of (case, rng)
        Each is named for what it checks, and raises `Broken` or `Unlikely`.
    call : function of (case)
        The arguments, all but the plugin, of a small run that puts the plugin to work.
    defaults : mapping
        The options that the kind takes.
    """

    properties: Sequence[Callable[["Case", Generator], None]]
    call: Callable[["Case"], dict[str, Any]]
    defaults: Mapping[str, Any] = field(default_factory=dict)


class Case:
    """One plugin under test, with the options of its checks."""

    def __init__(
        self, kind: str, given: Any, suite: Suite, seed: int, options: Mapping[str, Any]
    ) -> None:
        self.kind, self.given, self.suite, self.seed = kind, given, suite, reduce_seed(seed)
        self.options = {**suite.defaults, **options}
        for name, value in self.options.items():
            if name not in suite.defaults:
                advice = suggest(name, [*suite.defaults, "seed"])
                raise OptionError(f"The checks of a {kind} have no option {name!r}. {advice}")
            if value is REQUIRED:
                raise OptionError(f"The checks of a {kind} need {name}=.")

    @functools.cached_property
    def _plugin(self) -> Any:
        return resolve(self.kind, self.given)

    def fresh(self) -> Any:
        """A copy of the plugin that has not yet run."""
        plugin = self._plugin
        try:
            return copy.deepcopy(plugin)
        except Exception:  # which `reaches_a_worker` reports
            return plugin


@dataclass(frozen=True, repr=False)
class Check:
    """One property of one plugin. Call it."""

    case: Case
    function: Callable[[Case, Generator], None]

    @property
    def name(self) -> str:
        return self.function.__name__

    def __repr__(self) -> str:
        return f"<check {self.name} of {describe(self.case.kind, self.case.given):.60}>"

    def __call__(self) -> None:
        __tracebackhide__ = True
        run_all([self])

    def trial(self, number: int) -> Exception | None:
        """What went wrong on the random stream with this number, if anything did."""
        with warnings.catch_warnings(), one_thread:
            warnings.simplefilter("ignore", ReliabilityWarning)
            try:
                self.function(self.case, stream(self.case.seed, number))
            except Exception as error:
                return error
        return None

    def fault(self) -> Exception | None:
        """What is wrong. A statistical rejection counts only if every trial repeats it."""
        for number in range(TRIALS):
            if not isinstance(error := self.trial(number), Unlikely):
                break
        return error


def run_all(checks: Iterable[Check]) -> None:
    """Raise one `AssertionError` that names each broken property."""
    __tracebackhide__ = True
    crashes: dict[type, str] = {}
    verdicts, cause = [], None
    for check in checks:
        error = check.fault()
        if isinstance(error, Broken):
            verdicts.append(f"{check.name}: {error}")
        elif error is not None:  # one crash tends to stop every check, so it is told once
            told = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
            crashes.setdefault(type(error), f"{check.name}: it raised {told}")
            cause = cause or error
    if lines := [*verdicts, *crashes.values()]:
        subject = f"The {check.case.kind} {describe(check.case.kind, check.case.given):.200} fails"
        raise AssertionError("\n- ".join([subject, *lines])) from cause
