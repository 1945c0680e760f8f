"""Your own model with four states, on real data with gaps: weekly CO₂ at Mauna Loa, 1958 to 2001.

Usage: python examples/co2.py [PICTURE], which by default is co2.png.

The data are Keeling and Whorf's (Carbon Dioxide Information Analysis Center, 2004; public domain),
loaded from statsmodels.
"""

import sys
from dataclasses import dataclass

import numpy as np
from statsmodels.datasets import co2

import smckit
from smckit.distributions import Normal, StudentT


@dataclass(frozen=True)
class TrendAndSeason(smckit.Model):
    """A level that rises at a changing rate, and a yearly cycle, seen through heavy-tailed noise.

    Units are ppm and years. The cycle is a point that turns about the origin once a year, and
    ``season`` is its first coordinate.
    """

    level_sd: float = 1.0
    growth_sd: float = 0.4
    season_sd: float = 1.5
    noise_scale: float = 0.4

    states = ("level", "growth", "season", "season_ahead")

    def initial(self, step):
        return Normal([[315.0], [1.0], [1.5], [1.5]], [[1.0], [0.5], [1.0], [1.0]])

    def transition(self, x, step):
        level, growth, season, ahead = x
        years = step.dt / 365.25
        cos, sin = np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)
        mean = [
            level + growth * years,
            growth,
            cos * season + sin * ahead,
            cos * ahead - sin * season,
        ]
        sds = np.array([[self.level_sd], [self.growth_sd], [self.season_sd], [self.season_sd]])
        return Normal(mean, sds * np.sqrt(years))

    def observation(self, x, step):
        return StudentT(5, self.concentration(x), self.noise_scale)

    def quantities(self, x, step):
        return {"co2": self.concentration(x), "growth": x[1], "season": x[2]}

    def concentration(self, x):
        return x[0] + x[2]


weekly = co2.load().data
result = smckit.filter(TrendAndSeason(), weekly, n_particles=10_000, seed=1)

print(f"{len(weekly):,} weeks, {weekly.co2.isna().sum()} of them missing. At the last:")
print(result[["estimate", "sd", "mcse", "reliable"]].isel(time=-1, drop=True).to_dataframe())

# `growth` changes slowly, so it remembers far back, where few families are left. Hence the warning.
print("\nThe share of weeks whose error bar is reliable:")
print(result.reliable.mean("time").to_series().round(2).to_string())

print("\nThrough the longest gap, the posterior widens:")
gap = result.sel(time=slice("1964-01-18", "1964-05-30", 3), quantity="co2", drop=True)
print(gap[["observation", "estimate", "sd", "mcse"]].to_dataframe().round(2))

picture = sys.argv[1] if len(sys.argv) > 1 else "co2.png"
smckit.plot(result.sel(time=slice("1962", "1966"))).savefig(picture, dpi=100)
print(f"Wrote {picture}")
