"""Numbers in aligned columns."""

import math
from collections.abc import Sequence

import numpy as np


def decimals(scale: np.ndarray, digits: int) -> int:
    """The decimal places that show a typical value of ``scale`` to so many digits."""
    usable = np.abs(scale[np.isfinite(scale) & (scale != 0)])
    return digits - 1 - math.floor(math.log10(np.median(usable))) if len(usable) else 0


def numbers(values: np.ndarray, places: int) -> list[str]:
    """Values to so many decimal places, with nothing for NaN."""
    if values.dtype.kind in "iu":
        return [str(value) for value in values]
    wide = places > 9 or (np.abs(values[np.isfinite(values)]) >= 1e12).any()
    style = ".6g" if wide else f".{max(places, 0)}f"
    return ["" if np.isnan(value) else format(value, style) for value in values]


def table(columns: Sequence[tuple[str, list[str]]], gap_after: int | None = None) -> str:
    """Columns under their headings: the first to the left, the others to the right."""
    rows = [
        [heading for heading, _ in columns],
        *map(list, zip(*(c for _, c in columns), strict=True)),
    ]
    if gap_after is not None:
        rows.insert(gap_after + 1, ["..."] + [""] * (len(columns) - 1))
    widths = [max(len(row[j]) for row in rows) for j in range(len(columns))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
