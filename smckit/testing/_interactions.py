"""The properties of an interaction. Given a doubly stochastic α, the core does the rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import OptionError, PluginError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._engine._groups import Groups
from smckit._engine._selection import sparse_rows
from smckit.testing._common import COMMON_PROPERTIES, resumes_from_a_checkpoint
from smckit.testing._reference import DATA, Autoregression
from smckit.testing._runner import Broken, Case, Suite

_SIZES = (1, 2, 7, 64, 101, 360)


def is_doubly_stochastic(case: Case, rng: Generator) -> None:
    """α is valid for all sizes and weights. A size may be refused, with an `OptionError`."""
    for n in _SIZES:
        interaction = case.fresh()
        for index, (kind, weights) in enumerate([*awkward_weights(n, rng)] * 3, 1):
            step = Step(index, index, 1.0, DATA[0], DATA[1])
            try:
                _validate(interaction.connect(weights, step, rng), n)
            except OptionError:
                break
            except PluginError as error:
                raise Broken(f"for {n} {kind} weights at step {index}, {error}") from error
            except Exception as error:
                error.add_note(f"With {n} {kind} weights.")
                raise


def awkward_weights(n: int, rng: Generator) -> Iterator[tuple[str, Array]]:
    """Normalised, read-only weights of the kinds that a filter meets, each with its name."""
    place = np.arange(n)
    kinds = {
        "equal": np.ones(n),
        "uneven": rng.exponential(size=n),
        "very uneven": np.exp(8 * rng.standard_normal(n)),
        "rising": place + 1.0,
        "partly zero": np.where((place % 3 == 1) & (place < n - 1) | (place == n // 2), 1.0, 0.0),
        "all but the first zero": np.where(place == 0, 1.0, 0.0),
        "all but the last tiny": np.where(place == n - 1, 1.0, 1e-300),
    }
    for kind, weights in kinds.items():
        weights /= weights.sum()
        weights.setflags(write=False)
        yield kind, weights


def _validate(alpha: Any, n: int) -> None:
    if isinstance(alpha, Groups):
        if alpha.labels.size != n:
            raise PluginError(f"Groups has {alpha.labels.size} labels.")
    elif alpha is not None:
        sparse_rows(alpha, n)


SUITE = Suite(
    (is_doubly_stochastic, *COMMON_PROPERTIES, resumes_from_a_checkpoint),
    lambda case: {"model": Autoregression(), "data": DATA[:10], "n_particles": 256},
)
