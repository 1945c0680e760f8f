"""Live filtering, one row at a time, on one core.

The memory is measured over 100,000 updates. A million take some minutes:

    UPDATES=1000000 python benchmarks/run.py online
"""

import os
import tempfile
from pathlib import Path

import pandas as pd
from harness import Figure, peak_megabytes, race, timed
from models import Volatility, simulated

import smckit

ROWS = 1000
UPDATES = int(os.environ.get("UPDATES", 100_000))

_FEED = """
import itertools
import smckit
from models import Volatility, simulated

online = smckit.Filter(Volatility(), n_particles=1000, seed=1)
rows = itertools.cycle(simulated(Volatility(), 5000))
for row in itertools.islice(rows, 25_000):  # past the turn to machine code
    online.update(row)
# measure
for row in itertools.islice(rows, {updates}):
    online.update(row)
"""


def measure():
    numbers = simulated(Volatility(), ROWS)
    series = pd.Series(numbers, pd.date_range("2021-01-01", periods=ROWS, freq="s", tz="UTC"))
    dated = [series.iloc[row : row + 1] for row in range(ROWS)]
    online = feed(numbers)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "checkpoint"
        seconds = race(
            {
                "a number": timed(feed, numbers),
                "a dated row": timed(feed, dated),
                "forecast of 10 steps": timed(online.forecast, 10),
                "save": timed(online.save, path),
                "load": timed(smckit.Filter.load, path, Volatility()),
            }
        )
    for name in ("a number", "a dated row"):
        each = 1000 * seconds.pop(name) / ROWS
        yield Figure(f"1,000 particles: update with {name}", each, "ms", most=1)
    for name, each in seconds.items():
        yield Figure(f"1,000 particles: {name}", 1000 * each, "ms")
    # Keeping one Python float for each of 100,000 rows would take 3 MB.
    growth = peak_megabytes(_FEED.format(updates=UPDATES))
    yield Figure(f"rise in peak memory over {UPDATES:,} updates", growth, "MB", most=1)


def feed(rows):
    online = smckit.Filter(Volatility(), n_particles=1000, seed=1)
    for row in rows:
        online.update(row)
    return online
