"""Whether chains have mixed: split R-hat and the effective number of draws, both on ranks.

After Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import math

import numpy as np

from smckit._base._protocols import Array

_LARGEST_R_HAT = 1.05
_LEAST_EFFECTIVE = 50  # for each chain
_LEAST_ACCEPTANCE = 0.02
_LONGEST_STAY, _LONGEST_SHARE = 100, 0.1  # a stay at one point must pass both to count


def r_hat(draws: Array) -> float:
    """Near 1 if the halves of all the chains, (chains, draws), agree in place and in spread."""
    if draws.shape[1] < 4:
        return math.nan
    ratios = []
    for values in (draws, abs(draws - np.median(draws))):
        within, total = _variances(_scores(values))
        ratios.append(math.sqrt(total / within) if within > 1e-20 else math.inf)
    return max(ratios)


def effective_draws(draws: Array) -> float:
    """How many independent draws would locate the posterior as well as these."""
    if draws.shape[1] < 4:
        return math.nan
    scores = _scores(draws)
    (within, total), n = _variances(scores), scores.shape[1]
    if total < 1e-20:
        return 1.0
    spectra = abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[:n] / n
    correlations = 1 - (within - covariances) / total
    # Geyer's rule: sums of neighbouring correlations are positive and falling, until noise wins.
    pairs = np.minimum.accumulate(correlations[: n // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(scores.size / max(2 * pairs[pairs > 0].sum() - 1, 1.0))


def _scores(draws: Array) -> Array:
    """The normal scores of the ranks, with each chain cut in two."""
    from scipy.special import ndtri

    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    _, places, counts = np.unique(halves.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))[places].reshape(halves.shape)


def _variances(scores: Array) -> tuple[float, float]:
    """The variance within the chains, and that with the variance between them added."""
    within, n = scores.var(axis=1, ddof=1).mean(), scores.shape[1]
    return float(within), float(within * (n - 1) / n + scores.mean(axis=1).var(ddof=1))


def complaints(accepted: Array, r_hats: dict[str, float], sizes: dict[str, float]) -> list[str]:
    """A sentence for each sign of trouble. ``accepted`` has shape (chains, draws)."""
    found, (n_chains, n_draws) = [], accepted.shape
    for number, moves in enumerate(accepted):
        stay = np.diff(np.flatnonzero(np.r_[1, moves[1:], 1])).max()
        if moves.mean() < _LEAST_ACCEPTANCE or stay > max(_LONGEST_STAY, _LONGEST_SHARE * n_draws):
            found.append(
                f"Chain {number} stuck: it accepted {moves.mean():.1%} of its moves, and stayed "
                f"at one point for {stay:,} draws."
            )
    if apart := [f"{v:.2f} for {name}" for name, v in r_hats.items() if v > _LARGEST_R_HAT]:
        who = "The chains disagree" if n_chains > 1 else "The chain's halves disagree"
        found.append(f"{who}: R-hat is {', '.join(apart)}.")
    least = _LEAST_EFFECTIVE * n_chains
    if few := [f"{v:.0f} for {name}" for name, v in sizes.items() if v < least]:
        found.append(f"There are few effective draws: {', '.join(few)}.")
    return found
