"""Fit stochastic volatility to the S&P 500's daily returns, and plot the chains.

Usage: python examples/fit_volatility.py [--quick] [PICTURE], which by default is volatility.png.

The prices come with the `arch` package: pip install arch matplotlib.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from arch.data import sp500

import smckit
from smckit.distributions import Beta, Gamma, LogNormal, Normal


@dataclass(frozen=True)
class Volatility(smckit.Model):
    phi: float = 0.975  # how much of the log variance lasts from one day to the next
    sigma: float = 0.165  # the size of its daily shocks
    beta: float = 0.641  # the median volatility, in per cent a day

    states = ("log_variance",)

    def initial(self, step):
        return Normal(0.0, self.sigma / np.sqrt(1 - self.phi**2))

    def transition(self, x, step):
        return Normal(self.phi * x, self.sigma)

    def observation(self, x, step):
        return Normal(0.0, self.beta * np.exp(x / 2))


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("picture", nargs="?", default="volatility.png")
parser.add_argument("--quick", action="store_true", help="one year of data, and short chains")
args = parser.parse_args()

returns = 100 * np.log(sp500.load()["Adj Close"]).diff()
returns = returns.loc["2008":"2008"] if args.quick else returns.loc["2006":"2011"]
priors = {"phi": Beta(20, 1.5), "sigma": Gamma(2, 0.1), "beta": LogNormal(0, 1)}
size = {"draws": 800, "warmup": 400} if args.quick else {"n_jobs": 2}
result = smckit.fit(Volatility(), returns, priors=priors, seed=1, **size)

attrs = result.attrs
print(f"{len(returns):,} days, {attrs['n_particles']} particles, the {attrs['engine']} engine")
for name, draws in result.items():
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
    print(f"{name:6}{median:.3f}  (95% between {low:.3f} and {high:.3f})")
print(
    f"Moves accepted: {result.acceptance_rate.mean():.0%}. At worst, R-hat "
    f"{attrs['largest_r_hat']:.2f} and {attrs['least_effective_draws']:.0f} effective draws."
)

smckit.plot(result).savefig(args.picture, dpi=100)
print(f"Wrote {args.picture}")
