"""Base classes by which a plugin says that the compiled loop can do its work.

A subclass that overrides the protocol's method is called like any other plugin.
"""

from typing import Any, ClassVar

from numpy.random import Generator

from smckit._base._model import Model, Step
from smckit._base._protocols import Array, Distribution
from smckit._engine._groups import Groups, everyone
from smckit._engine._selection import draw_parents
from smckit._kernels.weights import effective_size


class Unguided:
    """A proposal that leaves every draw to the model."""

    def initial(self, model: Model, step: Step) -> Distribution | None:
        """None, which stands for the model's own law."""
        return None

    def transition(self, model: Model, x: Array, step: Step) -> Distribution | None:
        """None, which stands for the model's own law."""
        return None


class EssRule:
    """An interaction that resamples all the particles together when their ESS is low."""

    def least_ess(self, n_particles: int) -> float:
        """The effective sample size below which to resample. It may depend on nothing else."""
        raise NotImplementedError

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        """Everyone, or None."""
        least = self.least_ess(n := weights.size)
        return everyone(n) if least > 2 * n or effective_size(weights) < least else None


class TextbookResampler:
    """A resampler that draws by `draw_parents`, with the ``scheme`` that its class names."""

    scheme: ClassVar[str]

    def resample(self, weights: Array, n: int, rng: Generator) -> Array:
        """The sorted indices of n parents."""
        return draw_parents(weights, n, rng, scheme=self.scheme)

    def resample_groups(
        self, weights: Array, borders: Array, requests: Array, rng: Generator
    ) -> Array:
        """The same within each group."""
        return draw_parents(weights, requests, rng, scheme=self.scheme, borders=borders)


def inherits(plugin: Any, base: type, *methods: str) -> bool:
    """Whether these methods of a plugin are those of ``base``."""
    return all(getattr(getattr(plugin, m), "__func__", None) is vars(base)[m] for m in methods)
