"""What the reproductions share: their options, their tables and their plots."""

import argparse
import contextlib
import json
import warnings
from pathlib import Path

import joblib
import matplotlib.figure
import pandas as pd

import smckit


class Report:
    """One run of a script, set up from its command line.

    ``sizes`` maps "quick" and "paper" to whatever describes the studies' sizes; the chosen one is
    ``size``. Tables are printed, and kept in ``NAME.json`` in the output folder, beside the plots.
    """

    def __init__(self, name, description, sizes):
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("--size", choices=list(sizes), default="quick", help="default: quick")
        parser.add_argument(
            "--output",
            type=Path,
            default=Path(__file__).parent / "output",
            metavar="DIR",
            help="where tables and plots go; default: output, beside this script",
        )
        parser.add_argument("--jobs", type=int, default=1, help="workers; they change no figure")
        options = parser.parse_args()
        try:
            options.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot write to {options.output}: {error.strerror}")
        self.name, self.size, self.output = name, sizes[options.size], options.output
        self._jobs, self._tables = options.jobs, {}
        # The studies measure failing error bars on purpose.
        warnings.simplefilter("ignore", smckit.ReliabilityWarning)
        print(f"{description.splitlines()[0]}\nSize: {options.size}", flush=True)

    def map(self, function, items):
        """``function`` of each item, in order, on the workers."""

        def quietly(item):
            with warnings.catch_warnings(action="ignore", category=smckit.ReliabilityWarning):
                return function(item)

        return joblib.Parallel(self._jobs)(joblib.delayed(quietly)(item) for item in items)

    def table(self, key, title, rows):
        """Print ``{row: {column: value}}`` and keep it under ``key``. Absent cells show a dash."""
        frame = pd.DataFrame(list(rows.values()), index=list(map(str, rows)))
        text = frame.to_string(na_rep="-", float_format=lambda value: f"{value:.4g}")
        print(f"\n{title}\n{text}", flush=True)
        self._tables[key] = {str(row): cells for row, cells in rows.items()}
        saved = json.dumps(self._tables, indent=1, default=lambda value: value.tolist())
        (self.output / f"{self.name}.json").write_text(saved)

    @contextlib.contextmanager
    def plot(self, key, rows=1, columns=1, size=(9, 3.2), **options):
        """Axes, as from ``subplots``, which are saved as ``NAME-KEY.png`` on leaving."""
        figure = matplotlib.figure.Figure(figsize=size, layout="constrained")
        yield figure.subplots(rows, columns, **options)
        path = self.output / f"{self.name}-{key}.png"
        figure.savefig(path, dpi=90)
        print(f"Drew {path}", flush=True)
