"""Filter a feed row by row: skip bad rows, forecast, and resume from a checkpoint after a stop.

The feed is the Nile's flow, with one row sent twice and one garbled.
"""

import tempfile
import warnings
from pathlib import Path

import pandas as pd

import smckit

MODEL = "local-level(level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500)"
FLOW = smckit.read_data(Path(__file__).parent / "data" / "nile.csv")["volume"]


def feed(after, until):
    for year, volume in FLOW.loc[after + 1 : until].items():
        if year == 1890:
            yield year, "sensor offline"
        yield year, volume
        if year == 1940:
            yield year, volume


def serve(checkpoint, until):
    """One life of the service, which starts from the checkpoint if there is one."""
    if checkpoint.exists():
        online = smckit.Filter.load(checkpoint, MODEL)
        print(f"Resumed after {online.time}")
    else:
        online = smckit.Filter(MODEL, n_particles=2000, seed=1)
    for year, volume in feed(online.time or 0, until):
        try:
            result = online.update(pd.Series([volume], index=[year]))
        except (smckit.DataError, smckit.FilterError) as error:
            print(f"{year}  skipped: {error}")
            continue
        if year % 10 == 0:
            level = result.sel(time=year, quantity="level")
            doubt = "" if level.reliable else ", unreliable"
            print(f"{year}  level {level.estimate:.1f} (mcse {level.mcse:.1f}{doubt})")
            online.save(checkpoint)
    return online, result


warnings.simplefilter("ignore", smckit.ReliabilityWarning)  # `serve` reads `reliable` itself
with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder) / "nile.smckit"
    serve(checkpoint, until=1925)
    print("Stopped in 1925")
    online, last = serve(checkpoint, until=1970)

unbroken = smckit.filter(MODEL, FLOW, n_particles=2000, seed=1)
assert last.identical(unbroken.sel(time=[1970]))
print("The last result equals that of one unbroken run, bit for bit.\n\nForecast flow:")
print(online.forecast(3).quantiles.sel(quantity="observation").to_pandas().round())
