"""Machine code on disk. Whatever is wrong with a file or the folder only costs a recompile."""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path

MOST_FILES = 2000  # of a few kilobytes each
_SUFFIX = ".code"


def folder() -> Path:
    """Inside ``NUMBA_CACHE_DIR`` if that is set, or else the user's cache folder."""
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    names = ("NUMBA_CACHE_DIR", "LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    root = next(filter(None, map(os.environ.get, names)), usual)
    return Path(root).expanduser() / "smckit"


def read(key: str) -> bytes | None:
    """What was written under this key, if it is there and whole."""
    try:
        stored = (folder() / (key + _SUFFIX)).read_bytes()
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    return stored[32:] if stored[:32] == _seal(key, stored[32:]) else None


def write(key: str, content: bytes) -> None:
    """Keep this content if that is possible. No reader sees half of a file."""
    with contextlib.suppress(OSError, RuntimeError):
        home = folder()
        home.mkdir(0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(_SUFFIX, dir=home)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, home / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _prune(home)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _prune(home: Path) -> None:
    """When there are too many files, drop the older half."""
    files = [entry for entry in os.scandir(home) if entry.name.endswith(_SUFFIX)]
    if len(files) > MOST_FILES:
        for entry in sorted(files, key=lambda entry: entry.stat().st_mtime)[: len(files) // 2]:
            os.unlink(entry)
