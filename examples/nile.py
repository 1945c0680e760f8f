"""Filter the level of the Nile, and draw it with its posterior and Monte Carlo bands.

Usage: python examples/nile.py [PICTURE], which by default is nile.png.
"""

import sys
from pathlib import Path

import smckit

flow = smckit.read_data(Path(__file__).parent / "data" / "nile.csv")
model = smckit.create(
    "model", "local-level", level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500
)
result = smckit.filter(model, flow, n_particles=1000, seed=1)

last = result.sel(time=1970, quantity="level")
print(f"Level in 1970: {last.estimate:.1f} (sd {last.sd:.1f}, mcse {last.mcse:.1f})")
print("The Kalman filter's exact answer: 798.4 (sd 63.5)")

picture = sys.argv[1] if len(sys.argv) > 1 else "nile.png"
smckit.plot(result).savefig(picture, dpi=100)
print(f"Wrote {picture}")
