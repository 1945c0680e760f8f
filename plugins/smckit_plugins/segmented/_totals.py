"""Smoothed sums over time, with the standard errors of `_errors`, over all the segments."""

import functools

import numpy as np

from smckit.extend import Array, Task
from smckit_plugins.segmented._chain import Chain
from smckit_plugins.segmented._kernels import add_to_families


def path_totals(task: Task, chain: Chain) -> tuple[Array, Array]:
    """Each path quantity's total and its standard error. The backward pass must have been run."""
    segments, width = chain.segments, len(task.path_names)
    shares = [chain.by_family(m)[:, None] for m in range(len(segments))]
    # For each family, its probability times its expected sum: of its own junction, and onwards.
    crossing, onwards = {0: np.zeros((1, width))}, {}
    masses, own = np.zeros((segments[-1].weights.size, width)), {}
    for m, segment in reversed(list(enumerate(segments))):
        probabilities = chain.probabilities[m][:, None]
        own[m] = np.where(probabilities > 0, segment.totals, 0.0)
        onwards[m] = np.zeros((len(shares[m]), width))
        by_path = np.ascontiguousarray(probabilities * own[m] + masses)
        add_to_families(segment.families, by_path, 0, onwards[m])
        if m:
            terms = functools.partial(task.path_values, step=task.series.step(segment.plan.first))
            crossing[m], masses = chain.junctions[m].expect(terms, shares[m][:, 0])
            masses += chain.junctions[m].spread(onwards[m])
    total, variance = onwards[0].sum(axis=0), np.zeros(width)
    past = np.zeros((len(shares[0]), width))  # each family's expected sum up to its start
    for m, segment in enumerate(segments):
        past += crossing[m] / np.where(shares[m] > 0, shares[m], 1.0)
        expected = past * shares[m] + onwards[m]
        variance += ((expected - shares[m] * expected.sum(axis=0)) ** 2).sum(axis=0)
        if m + 1 < len(segments):
            # Only differences between paths matter, and centring keeps rounding out of them.
            so_far = past[segment.families] + own[m]
            past = chain.junctions[m + 1].average(so_far - chain.probabilities[m] @ so_far)
    return total, np.sqrt(variance)
