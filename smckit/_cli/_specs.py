"""The specs that only the command line takes: a model in a file, and a prior."""

import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from smckit._base._errors import ModelError, OptionError, SmcError, suggest
from smckit._base._model import Model
from smckit._plugins import _registry, _specs

_IN_FILE = re.compile(r"(.+?\.py)(?::(.*))?", re.DOTALL)


def model_file(spec: str) -> Path | None:
    """The file that a spec such as ``my_model.py:Volatility(phi=0.9)`` names."""
    match = _IN_FILE.fullmatch(spec)
    return Path(os.path.expanduser(match[1])) if match else None


def load_model(spec: str) -> Any:
    """A model from a plugin's spec, or from a class, a function or an object in a file."""
    if (path := model_file(spec)) is None:
        return _registry.resolve("model", spec)
    if not path.is_file():
        raise OptionError(f"There is no model file {path}.")
    call = spec.partition(".py:")[2]
    parsed = _specs.parse(call) if call else None
    members = vars(_import(path))
    if parsed is None or parsed.name not in members:
        models = [name for name, member in members.items() if _is_model(member)]
        raise OptionError(
            f"Name a model that {path} defines, as in '{path}:{(models or ['MyModel'])[0]}'. "
            f"{suggest(parsed.name if parsed else '', models)}"
        )
    model = members[parsed.name]
    if inspect.isclass(model) or inspect.isfunction(model):
        model = _call(model, parsed)
    elif parsed.options:
        from smckit._evaluate._parameters import with_parameters

        model = with_parameters(model, parsed.options)
    return _registry.resolve("model", model)


def _is_model(member: Any) -> bool:
    return member is not Model and hasattr(member, "transition") and hasattr(member, "observation")


def _import(path: Path) -> ModuleType:
    import cloudpickle

    # The prefix keeps a file called random.py, say, from replacing the module of that name.
    name = "_smckit_model_" + re.sub(r"\W", "_", path.stem)
    module = ModuleType(name)
    module.__file__ = str(path := path.resolve())
    try:
        code = compile(importlib.util.decode_source(path.read_bytes()), path, "exec")
    except (SyntaxError, ValueError) as error:
        raise ModelError(f"{path.name} is not valid Python: {error}") from None
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[name] = module
    known = set(sys.modules) - {name}
    exec(code, vars(module))
    # Workers cannot import the file or its neighbours by name, so they are sent the code itself.
    for new in set(sys.modules) - known:
        if Path(getattr(sys.modules[new], "__file__", None) or "").parent == path.parent:
            cloudpickle.register_pickle_by_value(sys.modules[new])
    return module


def _call(factory: Any, spec: _specs.Spec) -> Any:
    _registry.check_options(spec.name, factory, spec.options, spec.args)
    return factory(*spec.args, **spec.options)


def parse_priors(texts: Sequence[str]) -> dict[str, Any]:
    """Distributions by parameter, from texts such as ``phi=Beta(a=20, b=1.5)``."""
    from smckit import distributions

    priors = {}
    for text in texts:
        name, _, law = (part.strip() for part in text.partition("="))
        if not name.isidentifier() or not law:
            raise OptionError(f"Write a prior as 'phi=Beta(a=20, b=1.5)', not {text!r:.100}.")
        if name in priors:
            raise OptionError(f"There are two priors for {name!r}.")
        spec = _specs.parse(law, positional=True)
        if spec.name not in distributions.__all__:
            advice = suggest(spec.name, distributions.__all__)
            raise OptionError(f"There is no distribution {spec.name!r}. {advice}")
        try:
            priors[name] = _call(getattr(distributions, spec.name), spec)
        except (SmcError, TypeError, ValueError) as error:
            raise OptionError(f"The prior for {name!r} is invalid. {error}") from None
    return priors
