"""The specs that only the command line takes: a model in a file, a prior and a bound."""

import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Mapping, Sequence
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


def with_saved(model: Any, name: str) -> Any:
    """The model at the maximum in a file that ``smckit maximize`` wrote."""
    import xarray as xr

    from smckit._evaluate._parameters import with_parameters
    from smckit._reader._source import damaged

    try:
        with damaged("netCDF"):
            saved = xr.load_dataset(os.path.expanduser(name), engine="h5netcdf")
    except SmcError as error:
        reason = error if os.path.exists(os.path.expanduser(name)) else "There is no such file."
        raise OptionError(f"Cannot use --parameters {name}. {reason}") from None
    if "start_estimate" not in saved:
        raise OptionError(f"--parameters {name} must be the .nc output of smckit maximize.")
    return with_parameters(model, saved)


def respell(spec: str, values: Mapping[str, float]) -> str | None:
    """A model's spec with other values, if each of them is a plain option."""
    path, colon, call = spec.rpartition(".py:")
    name, _, options = _specs.parse(call)
    changes = {key: float(f"{value:.6g}") for key, value in values.items()}
    plain = all(map(str.isidentifier, changes))
    return path + colon + _specs.spell(name, options | changes) if plain else None


def _by_parameter(texts: Sequence[str], what: str, example: str) -> dict[str, str]:
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name.partition("[")[0].isidentifier() or not value:
            raise OptionError(f"Write a {what} as {example!r}, not {text!r:.100}.")
        if name in found:
            raise OptionError(f"There are two {what}s for {name!r}.")
        found[name] = value
    return found


def parse_bounds(texts: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Ranges by parameter, from texts such as ``beta=0.1,10``."""
    bounds = {}
    for name, ends in _by_parameter(texts, "range", "beta=0.1,10").items():
        try:
            low, high = map(float, re.split("[,:]", ends.strip("()[]")))
        except ValueError:
            raise OptionError(f"Write a range as '{name}=LOW,HIGH', not {ends!r:.100}.") from None
        bounds[name] = low, high
    return bounds


def parse_priors(texts: Sequence[str]) -> dict[str, Any]:
    """Distributions by parameter, from texts such as ``phi=Beta(a=20, b=1.5)``."""
    from smckit import distributions

    priors = {}
    for name, law in _by_parameter(texts, "prior", "phi=Beta(a=20, b=1.5)").items():
        spec = _specs.parse(law, positional=True)
        if spec.name not in distributions.__all__:
            advice = suggest(spec.name, distributions.__all__)
            raise OptionError(f"There is no distribution {spec.name!r}. {advice}")
        try:
            priors[name] = _call(getattr(distributions, spec.name), spec)
        except (SmcError, TypeError, ValueError) as error:
            raise OptionError(f"The prior for {name!r} is invalid. {error}") from None
    return priors
