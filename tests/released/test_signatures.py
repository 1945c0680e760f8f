"""Every call that fitted a released signature still fits."""

import json
import re
from pathlib import Path

import pytest

from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
# Their defaults became "choose for me", which does as before wherever the old default worked.
CHOSEN = {"engine", "method"}


def _plain(default):
    """Without the private module that a class lies in."""
    return re.sub(r"smckit[.\w]*\.", "", default)


def breaks(old, new):
    """The parameters through which a call that fitted ``old`` would fail, or change, in ``new``."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            fits = any(other[1] == kind for other in new)
        else:
            new_place, new_kind, new_default = now.get(name, (None, None, None))
            fits = (
                new_kind in (kind, "POSITIONAL_OR_KEYWORD")
                and (kind == "KEYWORD_ONLY" or new_place == place)
                and (
                    _plain(default) in ("", _plain(new_default))
                    or (name in CHOSEN and new_default != "")
                )
            )
        broken += [name] * (not fits)
    known = {name for name, _, _ in old}
    required = (name for name, kind, default in new if not default and not kind.startswith("VAR"))
    return broken + [name for name in required if name not in known]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_names_take_the_released_calls(release):
    released, now = json.loads(release.read_text("utf-8")), surface()
    assert not released.keys() - now.keys()
    broken = {name: breaks(old, now[name] or []) for name, old in released.items() if old}
    assert not {name: parameters for name, parameters in broken.items() if parameters}


A, B = ["a", "POSITIONAL_OR_KEYWORD", ""], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    "new",
    [
        [A],
        [B, A],
        [A, ["b", "KEYWORD_ONLY", "1"]],
        [A, ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [A, B, ["c", "KEYWORD_ONLY", ""]],
    ],
)
def test_a_break_is_seen(new):
    assert breaks([A, B], new)
    assert not breaks([A, B], [A, B, ["c", "KEYWORD_ONLY", "None"]])
