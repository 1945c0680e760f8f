"""A robot finds its place from odometry and from sightings of landmarks, on simulated data.

Usage: python examples/mechanistic/robot.py [PICTURE], which by default is robot.png.

Its wheels report four times a second. Every two seconds it sights three landmarks at once, each a
row of its own. It drives in loops, so its heading passes ±π several times.
"""

import sys
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import smckit
from smckit.distributions import Independent, Normal, VonMises


@dataclass(frozen=True)
class Robot(smckit.Model):
    """Units are metres, seconds and radians. A sighting is a range and a bearing."""

    slip: float = 0.1
    wobble: float = 0.06
    range_sd: float = 0.5
    bearing_sd: float = 0.15

    states = ("x", "y", smckit.Angle("heading"))
    clock = smckit.Clock(start=0, max_dt=0.25, ties=True)

    @smckit.simulator
    def initial(self, step, rng):
        return rng.normal(0, 0.5), rng.normal(0, 0.5), rng.normal(np.pi, 0.2)

    @smckit.simulator
    def transition(self, state, step, rng):
        x, y, heading = state
        distance = rng.normal(step.inputs["speed"] * step.dt, self.slip * np.sqrt(step.dt))
        turn = rng.normal(step.inputs["turn_rate"] * step.dt, self.wobble * np.sqrt(step.dt))
        return x + distance * np.cos(heading), y + distance * np.sin(heading), heading + turn

    def observation(self, state, step):
        x, y, heading = state
        east, north = step.inputs["landmark_x"] - x, step.inputs["landmark_y"] - y
        return Independent(
            Normal(np.hypot(east, north), self.range_sd),
            VonMises(np.arctan2(north, east) - heading, self.bearing_sd**-2),
        )


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


LANDMARKS = np.array([[-12.0, 8.0], [10.0, 6.0], [0.0, -16.0]])

ticks = np.arange(0, 80.25, 0.25)
odometry = pd.DataFrame({"speed": 1.0, "turn_rate": 0.2 + 0.15 * np.sin(ticks / 5)}, index=ticks)
times = np.repeat(np.arange(2.0, 81, 2), len(LANDMARKS))
sighted = pd.DataFrame(np.tile(LANDMARKS, (40, 1)), times, columns=["landmark_x", "landmark_y"])
inputs = [smckit.interpolated(odometry, kind="previous"), sighted]

truth = smckit.simulate(Robot(), times=times, inputs=inputs, seed=1)
result = smckit.filter(Robot(), truth.observation, inputs=inputs, n_particles=10_000, seed=1)

# At each time, the last row has seen all three landmarks.
found, truth = (run.drop_duplicates("time", keep="last") for run in (result, truth))
(x, y, heading), (true_x, true_y, true_heading) = found.estimate.T.values, truth.state.T.values
print(f"position error {np.sqrt(np.mean((x - true_x) ** 2 + (y - true_y) ** 2)):.2f} m")
print(f"heading error {np.sqrt(np.mean(wrapped(heading - true_heading) ** 2)):.3f} rad")

figure, (plan, compass) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
plan.plot(true_x, true_y, color="0.6", label="true path")
plan.quiver(x, y, np.cos(heading), np.sin(heading), color="C0", width=0.005, label="estimate")
plan.plot(*LANDMARKS.T, "k*", markersize=12, label="landmarks")
plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
plan.legend(loc="lower left")
compass.errorbar(
    found.time, heading, 2 * found.sd.sel(quantity="heading"), fmt="o", label="estimate ± 2 sd"
)
compass.plot(truth.time, wrapped(true_heading), "k.", zorder=3, label="truth")
compass.set(xlabel="time (s)", ylabel="heading (rad)", ylim=(-3.5, 4.3))
compass.legend(loc="upper center", ncols=2)
picture = sys.argv[1] if len(sys.argv) > 1 else "robot.png"
figure.savefig(picture, dpi=100)
print(f"Wrote {picture}")
