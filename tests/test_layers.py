"""The core never imports a plugin, and plugins use only what is documented for their authors."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import smckit

ROOT = Path(__file__).parents[1]
CORE = sorted((ROOT / "smckit").rglob("*.py"))
PLUGINS = sorted([*(ROOT / "plugins").rglob("*.py"), *(ROOT / "examples/plugin/src").rglob("*.py")])
PUBLIC = ("smckit", "smckit.distributions", "smckit.extend")


def imported(source):
    """The dotted name of all that the source imports, or reads from the name ``smckit``."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and re.fullmatch(r"smckit[.\w]+", ast.unparse(node)):
            yield ast.unparse(node)


def trespasses(source):
    """The core's private names that a plugin's source uses, and others' private attributes."""
    public = {f"{home}.{n}" for home in PUBLIC for n in importlib.import_module(home).__all__}
    found = [name for name in imported(source) if name.startswith("smckit.") and name not in public]
    return found + [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_(?!_|replace$|asdict$)\w+", node.attr)  # those are a named tuple's
        and ast.unparse(node.value) not in ("self", "cls")
    ]


def test_the_core_imports_no_plugin():
    assert CORE
    for path in CORE:
        source = path.read_text("utf-8")
        assert not [n for n in imported(source) if n.startswith("smckit_")], path
        assert not re.search(r"(import_module|__import__)\(.*smckit_", source), path


def test_plugins_use_only_public_names():
    assert PLUGINS
    found = {str(path): names for path in PLUGINS if (names := trespasses(path.read_text("utf-8")))}
    assert not found


@pytest.mark.parametrize(
    "source",
    [
        "from smckit._engine._stepper import Stepper",
        "from smckit import _laws",
        "def late():\n    import smckit.distributions._base",
        "smckit.extend.nothing",
        "task._settings",
        "self._task._settings",
    ],
)
def test_a_trespass_is_seen(source):
    assert trespasses(source)


def test_every_name_for_plugin_authors_is_in_the_manual():
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    assert not [name for name in smckit.extend.__all__ if not re.search(rf"`{name}\b", page)]


@pytest.mark.parametrize("home", [*PUBLIC, "smckit.testing"])
def test_every_public_name_exists(home):
    module = importlib.import_module(home)
    assert not [name for name in module.__all__ if not hasattr(module, name)]


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, smckit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "pandas", "xarray", "scipy", "matplotlib", "smckit_plugins"} & set(loaded)


def test_the_tutorial_shows_the_example_package_as_it_is():
    page = (ROOT / "docs" / "plugin-tutorial.md").read_text("utf-8")
    shown = re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert len(shown) == 5
    for name, text in shown:
        assert text == (ROOT / "examples" / "plugin" / name).read_text("utf-8"), name
