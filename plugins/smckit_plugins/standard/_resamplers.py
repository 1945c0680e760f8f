"""The four textbook resampling schemes, on the core's compiled kernels."""

from dataclasses import dataclass

from smckit.extend import TextbookResampler


@dataclass(frozen=True)
class Systematic(TextbookResampler):
    """Evenly spaced points with one random offset."""

    scheme = "systematic"


@dataclass(frozen=True)
class Stratified(TextbookResampler):
    """One independent point in each of n equal strata."""

    scheme = "stratified"


@dataclass(frozen=True)
class Multinomial(TextbookResampler):
    """Independent draws: the scheme that the papers' theory assumes."""

    scheme = "multinomial"


@dataclass(frozen=True)
class Residual(TextbookResampler):
    """The whole part of each expected count, and independent draws for the rest."""

    scheme = "residual"
