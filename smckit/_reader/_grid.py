"""Cells as they stand in a file, each of which knows its line and column."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smckit._base._errors import DataError
from smckit._reader._request import shown


class Stored(str):
    """A cell that the file holds as a number, so that no locale applies to it."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """Rows of text cells, in one flat array so that a column is a single gather.

    Attributes
    ----------
    cells : ndarray of str
        Row after row, and one empty string at the end that stands for absent cells.
    starts, widths, lines : ndarray of int, shape (rows,)
        Each row's first cell, its number of cells, and its line in the file.
    delimiter : str or None
        What separated the cells: empty for a single column, and None for a worksheet.
    """

    cells: NDArray[Any]
    starts: NDArray[np.int64]
    widths: NDArray[np.int64]
    lines: NDArray[np.int64]
    delimiter: str | None

    @classmethod
    def of(
        cls, cells: list[str], widths: ArrayLike, lines: ArrayLike, delimiter: str | None
    ) -> Self:
        """Build a grid from the flat list of its cells."""
        flat = np.empty(len(cells) + 1, dtype=object)
        flat[:-1], flat[-1] = cells, ""
        sizes = np.array(widths, dtype=np.int64)
        return cls(flat, np.cumsum(sizes) - sizes, sizes, np.array(lines, np.int64), delimiter)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Self:
        return replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )

    def row(self, i: int) -> list[str]:
        """The cells of one row, without surrounding spaces."""
        return [cell.strip() for cell in self.cells[self.starts[i] :][: self.widths[i]]]

    def column(self, j: int) -> NDArray[Any]:
        """The cells of one column."""
        return self.cells[np.where(self.widths > j, self.starts + j, -1)]

    def filled(self, first_column: int = 0) -> NDArray[np.bool_]:
        """Which rows hold anything, from ``first_column`` on."""
        filled = np.zeros(len(self), dtype=bool)
        rows, j = np.flatnonzero(self.widths > first_column), first_column
        while len(rows):
            cells = self.cells[self.starts[rows] + j].tolist()
            filled[rows] = np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells))
            j += 1
            rows = rows[~filled[rows] & (self.widths[rows] > j)]
        return filled

    def place(self, i: int) -> str:
        """Name a row as the user's editor or spreadsheet does."""
        return f"{'row' if self.delimiter is None else 'line'} {self.lines[i]}"


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column below the header, their `kind_of`, and whether it is leftmost."""

    name: str
    position: int
    cells: list[str]
    grid: Grid
    kind: str
    first: bool

    def place(self, i: int) -> str:
        """Name a cell."""
        label = str(self.position + 1)
        if self.grid.delimiter is None:
            from openpyxl.utils import get_column_letter

            label = get_column_letter(self.position + 1)
        return f"{self.grid.place(i)}, column {label} ({self.name})"

    def error(self, i: int, problem: str) -> DataError:
        """An error that names a cell, quotes it, and goes on with ``problem``."""
        return DataError(f"At {self.place(i)}, {shown(self.cells[i].strip())} {problem}")
