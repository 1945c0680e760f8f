"""Stored state: a zip file of one JSON manifest and NumPy arrays, with no pickle in it."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._errors import DataError, PluginError
from smckit._base._files import atomic_path
from smckit._version import __version__

FilePath = str | os.PathLike[str]

_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Archive:
    """One format.

    Attributes
    ----------
    name, version
        Its stamp. Files of a later version are refused.
    noun : str
        What a message calls such a file.
    encoded : tuple of str
        The entries that may hold arrays, tuples and dicts with any keys. The rest are plain JSON.
    """

    name: str
    version: int
    noun: str
    encoded: tuple[str, ...]

    def write(self, path: FilePath, entries: Mapping[str, Any]) -> None:
        """Write the file, whole or not at all."""
        arrays: list[np.ndarray] = []
        stamp = {"format": self.name, "format_version": self.version, "version": __version__}
        manifest = {**stamp, **entries} | {k: _encode(entries[k], arrays) for k in self.encoded}
        with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest))
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)

    def read(self, path: FilePath) -> dict[str, Any]:
        """The entries and the stamp. The zip file's checksums catch any damage."""
        try:
            file = open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise DataError(f"Cannot open the {self.noun} {path}: {error.strerror}.") from error
        try:
            with file, zipfile.ZipFile(file) as archive:
                if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                    raise ValueError("it is compressed")
                manifest = json.loads(archive.read(_MANIFEST))
                if manifest["format"] != self.name:
                    raise ValueError("it has another format")
                if manifest["format_version"] > self.version:
                    raise DataError(
                        f"{path} has {self.noun} format {manifest['format_version']}, from a newer "
                        f"smckit; this one reads up to format {self.version}. Upgrade smckit."
                    )
                return manifest | {key: _decode(manifest[key], archive) for key in self.encoded}
        except DataError:
            raise
        except Exception as error:
            raise DataError(
                f"{path} is damaged, or is not an smckit {self.noun} ({error})."
            ) from error


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON in which every container is tagged with its type, and arrays are set aside."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dict):
        return {"dict": [[_encode(part, arrays) for part in item] for item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(v, arrays) for v in value]}
    raise PluginError(
        f"A plugin's state holds a {type(value).__name__}. A file takes numbers, strings, "
        "arrays, lists, tuples and dicts."
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("array", "scalar"):
        array = np.load(io.BytesIO(archive.read(f"{content}.npy")), allow_pickle=False)
        return array if tag == "array" else array[()]
    if tag == "dict":
        return {_decode(key, archive): _decode(item, archive) for key, item in content}
    return {"list": list, "tuple": tuple}[tag](_decode(item, archive) for item in content)
