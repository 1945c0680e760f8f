"""Whether a sampler draws from the density beside it, in any dimension and on any support.

If the sampler's law has the density p, then for any known density g and any region A,

    E_sampler[1_A g / (p + g)] = E_g[1_A p / (p + g)].

Both sides average numbers between 0 and 1, so heavy tails do no harm. A wrong constant moves the
two apart as a wrong shape does. g is fitted to a first batch of draws.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln

from smckit._base._protocols import Array
from smckit.testing._runner import Broken
from smckit.testing._statistics import Comparison, compare_samples

_DEGREES = 4  # of freedom, of g's continuous part
_LEAST_REPEATS = 10  # a real number drawn this often is an atom
_CUTS = (0.05, 0.25, 0.5, 0.75, 0.95)


def compare_with_density(
    source: str, sample: Callable[[], Array], logpdf: Callable[[Array], Array], rng: Generator
) -> list[Comparison]:
    """The comparisons for one law, or none if it lies on a plane, as a Dirichlet law does."""
    pilot, draws = sample(), sample()
    shape, dtype = draws.shape, draws.dtype
    log_p = logpdf(draws)
    if not (log_p > -np.inf).all():
        k = np.argmin(log_p > -np.inf)
        raise Broken(f"{source} drew {draws[..., k]}, where its own log density is {log_p[k]}.")
    pilot, draws = np.atleast_2d(pilot, draws)
    try:
        reference = _Reference(pilot)
    except np.linalg.LinAlgError:
        return []
    others = reference.sample(rng, shape[-1])
    # Outside the range seen, a density may be undefined, or periodic.
    low, high = pilot.min(axis=1, keepdims=True), pilot.max(axis=1, keepdims=True)
    inside, others_inside = (((x >= low) & (x <= high)).all(axis=0) for x in (draws, others))
    others = np.where(others_inside, others, pilot)
    with np.errstate(all="ignore"):
        others_log_p = logpdf(others.astype(dtype).reshape(shape))
    others_log_p = np.where(np.isnan(others_log_p), -np.inf, others_log_p)
    labels, regions = slices(pilot)
    return [
        compare_samples(
            [f"For {source}, the draws' weighted share {label}" for label in labels],
            regions(draws) * (inside * expit(reference.logpdf(draws) - log_p)),
            regions(others) * (others_inside * expit(others_log_p - reference.logpdf(others))),
        )
    ]


def slices(pilot: Array) -> tuple[list[str], Callable[[Array], Array]]:
    """Regions that cut up draws like ``pilot``, (d, n): their labels, and their indicators."""
    cuts = np.quantile(pilot, _CUTS, axis=1, method="lower").T
    labels = ["in all"]
    for row, line in enumerate(cuts):
        name = f"component {row}" if len(pilot) > 1 else "values"
        ends = zip([-np.inf, *line], [*line, np.inf], strict=True)
        labels += [f"with {name} in ({low:.3g}, {high:.3g}]" for low, high in ends]
    pairs = list(zip(*np.triu_indices(len(pilot), 1), strict=True))[:100]
    labels += [f"with components {i} and {j} on one side of their medians" for i, j in pairs]

    def regions(x: Array) -> Array:
        bins = [np.searchsorted(line, values) for line, values in zip(cuts, x, strict=True)]
        above = [found > len(_CUTS) // 2 for found in bins]
        cells = [found == k for found in bins for k in range(len(_CUTS) + 1)]
        return np.array([bins[0] >= 0, *cells, *(above[i] == above[j] for i, j in pairs)])

    return labels, regions


class _Reference:
    """g: one Student t for the continuous rows, and a law of its own for each row with atoms."""

    def __init__(self, pilot: Array) -> None:
        parts = [_Atoms(row) for row in pilot]
        self._atomic = {k: part for k, part in enumerate(parts) if part.values.size}
        self._smooth = [k for k in range(len(pilot)) if k not in self._atomic]
        self._student = _Student(pilot[self._smooth]) if self._smooth else None

    def sample(self, rng: Generator, n: int) -> Array:
        x = np.empty((len(self._atomic) + len(self._smooth), n))
        if self._student is not None:
            x[self._smooth] = self._student.sample(rng, n)
        for k, part in self._atomic.items():
            x[k] = part.sample(rng, n)
        return x

    def logpdf(self, x: Array) -> Array:
        smooth = 0.0 if self._student is None else self._student.logpdf(x[self._smooth])
        return np.asarray(smooth + sum(part.logpdf(x[k]) for k, part in self._atomic.items()))


class _Atoms:
    """The values that repeat in a row, at their frequencies, and a Student t for any others."""

    def __init__(self, row: Array) -> None:
        values, counts = np.unique(row, return_counts=True)
        kept = counts >= (1 if (values == np.round(values)).all() else _LEAST_REPEATS)
        rest = row[~np.isin(row, values[kept])]
        # Where the rest repeat too, they are rare atoms, and g leaves them out.
        smooth = kept.any() and _LEAST_REPEATS <= rest.size <= 1.01 * np.count_nonzero(~kept)
        self._rest = _Student(rest[None]) if smooth else None
        self._share = rest.size / row.size if smooth else 0.0
        self.values, self._masses = values[kept], counts[kept] / max(counts[kept].sum(), 1)

    def sample(self, rng: Generator, n: int) -> Array:
        atoms = rng.choice(self.values, n, p=self._masses)
        if self._rest is None:
            return atoms
        return np.where(rng.random(n) < self._share, self._rest.sample(rng, n)[0], atoms)

    def logpdf(self, x: Array) -> Array:
        place = np.searchsorted(self.values, x).clip(max=self.values.size - 1)
        rest = -np.inf if self._rest is None else np.log(self._share) + self._rest.logpdf(x[None])
        masses = np.log(self._masses[place] * (1 - self._share))
        return np.where(self.values[place] == x, masses, rest)


class _Student:
    def __init__(self, pilot: Array) -> None:
        if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(pilot)))[0] < 1e-10:
            raise np.linalg.LinAlgError
        tame = np.clip(pilot, *np.quantile(pilot, [0.02, 0.98], axis=1, keepdims=True))
        self._centre = np.median(pilot, axis=1, keepdims=True)
        self._root = np.linalg.cholesky(np.atleast_2d(np.cov(tame)))

    def sample(self, rng: Generator, n: int) -> Array:
        normal = self._root @ rng.standard_normal((len(self._root), n))
        return self._centre + normal / np.sqrt(rng.chisquare(_DEGREES, n) / _DEGREES)

    def logpdf(self, x: Array) -> Array:
        d, half = len(self._root), (_DEGREES + len(self._root)) / 2
        distance = (np.linalg.solve(self._root, x - self._centre) ** 2).sum(axis=0)
        constant = gammaln(half) - gammaln(_DEGREES / 2) - d / 2 * np.log(_DEGREES * np.pi)
        return constant - np.log(self._root.diagonal()).sum() - half * np.log1p(distance / _DEGREES)
