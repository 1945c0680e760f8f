"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from smckit._base._errors import OptionError

_PATIENCE = 2.0  # seconds of work before a bar appears unasked


@contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Give a function to call with each amount of work done."""
    if progress not in (None, True, False):
        raise OptionError(f"progress must be None, True or False; got {progress!r:.60}.")
    if progress is False or (progress is None and (total < 2 or not _watched())):
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if progress else _PATIENCE, leave=False) as bar:
        yield bar.update


@contextmanager
def share_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share of the work that is done so far."""
    shown = 0
    with progress_bar(total, unit, progress) as done:

        def show(share: float) -> None:
            nonlocal shown
            done((reached := round(min(max(share, 0.0), 1.0) * total)) - shown)
            shown = reached

        yield show


def _watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
