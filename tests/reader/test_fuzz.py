"""Whatever a file or a spec holds, there is a result or an SmcError. FUZZ multiplies the rounds."""

import contextlib
import gzip
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

import smckit
from smckit._cli._specs import parse_priors
from smckit._data import _times
from tests.reader.test_formats import DAYS, workbook, zipped
from tests.reader.test_sources import LAYOUTS, STACKED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUNDS = int(os.environ.get("FUZZ", "1"))
PIECES = [
    *',,;\t |"\n\n\r#-/.:()%=0123456789é٣²',
    *("NA", "1e999", "9" * 25, "0000", "9999", "W53", "Q5", "24:00", "+02:00", "year", "hour"),
]
OPTIONS = [
    *[{}] * 8,
    *({"header": line} for line in (0, 1, 2, 9)),
    *({"time": name} for name in (False, "year", "week", "column1")),
    *({"by": name} for name in ("site", "year", "column2")),
    {"ties": True},
    {"decimal": ","},
    {"delimiter": "space"},
    {"date_format": "serial"},
    {"date_format": "%Y-%m-%d"},
    {"empty_rows": "missing"},
]


def mutated(rng, original, pieces):
    for _ in range(rng.randint(1, 4)):
        start, other = rng.randrange(len(original) + 1), rng.randrange(len(original) + 1)
        new = rng.choice([*[rng.choice(pieces)] * 3, original[:0], original[other : other + 12]])
        original = original[:start] + new + original[start + rng.choice([0, 1, 1, 2, 15]) :]
    return original


def reads(content, **options):
    try:
        read = smckit.read_data(io.BytesIO(content), **options)
    except smckit.SmcError:
        return False
    for data in read.values() if "by" in options else [read]:
        assert data.index.is_monotonic_increasing
        assert data.index.is_unique or "ties" in options
        assert (data.dtypes == np.float64).all()
        assert not np.isinf(data.to_numpy()).any()
    return True


def test_damaged_text():
    rng = random.Random(1)
    texts = [each[0].replace("¦", "\n") for each in (*LAYOUTS.values(), *STACKED.values())]
    outcomes = [
        reads(mutated(rng, rng.choice(texts), PIECES).encode(), **rng.choice(OPTIONS))
        for _ in range(500 * ROUNDS)
    ]
    assert 0.05 < np.mean(outcomes) < 0.95


def test_damaged_binary_files():
    rng = random.Random(2)
    frame = pd.DataFrame({"y": [1.5, 2, 3]}, pd.Index(DAYS, name="time"))
    text = frame.to_csv().encode()
    files = [gzip.compress(text, mtime=0), zipped(a=text), workbook(A=[["y"], [1], [2]]).read()]
    files.append(bytes(frame.to_xarray().to_netcdf(engine="scipy")))
    with contextlib.suppress(ImportError):
        files.append(frame.to_parquet())
    for _ in range(150 * ROUNDS):
        content = bytearray(rng.choice(files))
        content[rng.randrange(len(content))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
        reads(bytes(content))


def test_damaged_labels():
    rng = random.Random(3)
    for _ in range(300 * ROUNDS):
        rows = rng.choice(list(LAYOUTS.values()))[0].split("¦")[-3:]
        labels = [row.split(",")[0] for row in rows]
        labels[k] = mutated(rng, labels[k := rng.randrange(3)], PIECES)
        with contextlib.suppress(smckit.DataError):
            dt = _times.gaps(_times.normalise(pd.Index(labels)), ())
            assert (dt[1:] > 0).all()
            assert np.isfinite(dt).all()


def test_damaged_specs():
    rng = random.Random(4)
    specs = {
        "model": ["ar1(a=0.8, noise_sd=1)", "linear-gaussian(F=[[1]], Q=[[1]], H=[[1]], R=[[2]])"],
        "interaction": ["adaptive(ess=0.5)", "ring(degree=4)", "greedy(ess=0.6)"],
        "variance": ["alvar", "fixed-lag(lag=5)"],
        "smoother": ["segmented(segments=4)", "two-filter(priors='pilot')"],
    }
    pieces = [*"()[]{}=,'\"-.*\\\n\0\udc80 019ej", "None", "True", "1e999", "'a'", "[]"]
    for _ in range(1500 * ROUNDS):
        kind = rng.choice(list(specs))
        with contextlib.suppress(smckit.SmcError):
            smckit.create(kind, mutated(rng, rng.choice(specs[kind]), pieces))
        with contextlib.suppress(smckit.SmcError):
            parse_priors([mutated(rng, "phi=Beta(a=20, b=1.5)", pieces)])
