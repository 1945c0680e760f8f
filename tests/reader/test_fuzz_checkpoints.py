"""A checkpoint whose checksums hold, but whose contents were altered, resumes or is refused."""

import io
import json
import random
import zipfile

import numpy as np
import pytest

import smckit
from tests.reader.test_fuzz import ROUNDS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MODEL = "integrated-random-walk"
VALUES = [None, True, -1, 0, 1, 7, 2**31, 10**30, -0.5, float("nan"), "", "x", [], {"list": []}]


def altered_array(rng, array):
    flat = array.flatten()
    extremes = [np.nan, np.inf, -1, 0, 1e300] if array.dtype.kind == "f" else [-1, 0, 40, 2**31 - 1]
    if flat.size:
        flat[rng.randrange(flat.size)] = np.array(rng.choice(extremes)).astype(array.dtype)
    return rng.choice(
        [
            *[flat.reshape(array.shape)] * 4,
            *(flat[:-1], flat[:0], np.tile(flat, 2), array[None], array.T, np.zeros_like(array)),
            *(array.astype(kind) for kind in ("i1", "f4", ">f8", "U3", "c16")),
        ]
    )


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def altered(rng, members):
    """The members with one change, and what that was."""
    if rng.random() < 0.5:
        manifest = json.loads(members["manifest.json"])
        node, key = rng.choice(list(places(manifest)))
        change = f"{node!s:.80}[{key!r}]"
        node[key] = rng.choice(VALUES)
        return members | {"manifest.json": json.dumps(manifest)}, f"{change} = {node[key]!r}"
    name = rng.choice([name for name in members if name.endswith(".npy")])
    array = altered_array(rng, np.load(io.BytesIO(members[name])))
    np.save(file := io.BytesIO(), array)
    return members | {name: file.getvalue()}, f"{name} = {array!r:.200}"


@pytest.mark.parametrize(
    "options",
    [
        {"quantiles": [0.5]},
        {"interaction": "islands(n=2)", "variance": "chan-lai"},
        {"interaction": "ring", "variance": "fixed-lag(lag=2)"},
        {"interaction": "always", "resampler": "residual-bernoulli"},
        {"interaction": "always", "engine": "compiled"},
    ],
    ids=str,
)
def test_an_altered_checkpoint(options, tmp_path):
    online = smckit.Filter(MODEL, n_particles=40, seed=1, **options)
    online.update(np.sin(np.arange(25)) * 2)
    online.save(path := tmp_path / "run.smckit")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    rng, refused, crashes = random.Random(5), 0, []
    for _ in range(40 * ROUNDS):
        changed, change = altered(rng, members)
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in changed.items():
                archive.writestr(name, content)
        try:
            resumed = smckit.Filter.load(path, MODEL)
            resumed.update([0.5, np.nan, -1.0])
            resumed.forecast(1)
        except smckit.SmcError:
            refused += 1
        except Exception as error:
            crashes.append(f"{change}: {error!r:.200}")
    assert not crashes, "\n".join(crashes)
    assert refused
