"""The public names, signatures, flags and plugin options of the installed smckit.

Run under a released commit, this prints the record that `test_signatures.py` holds it to.
"""

import importlib
import inspect
import json

import smckit
from smckit._cli import _parser
from smckit._plugins._registry import entries

HOMES = ("smckit", "smckit.distributions", "smckit.extend", "smckit.testing")
KINDS = ("model", "proposal", "interaction", "resampler", "variance", "smoother")


def signature(function):
    """Each parameter's name, kind and default; None for what cannot be called."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, "" if p.default is p.empty else repr(p.default)] for p in listed]


def surface():
    found = {}
    for home in HOMES:
        module = importlib.import_module(home)
        for name in module.__all__:
            thing = getattr(module, name)
            own = getattr(thing, "__module__", "").startswith("smckit")
            found[f"{home}.{name}"] = signature(thing) if own else None
            for member in dir(thing) if own and inspect.isclass(thing) else ():
                if not member.startswith("_") and not hasattr(Exception, member):
                    found[f"{home}.{name}.{member}"] = signature(getattr(thing, member))
    for kind in KINDS:
        for name in smckit.available(kind):
            found[f"{kind} {name}"] = signature(_factory(kind, name))
    (commands,) = (
        a.choices for a in _parser.build_parser()._actions if isinstance(a.choices, dict)
    )
    for command, parser in commands.items():
        for action in parser._actions:
            found |= {f"smckit {command} {flag}": None for flag in action.option_strings}
    return found


def _factory(kind, name):
    return next(e.factory for e in entries() if (e.kind, e.name) == (kind, name))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
