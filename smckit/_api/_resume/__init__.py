"""``resume=``: a long call's progress, kept in a file from which the same call goes on.

`_identity` says what makes a call the same. What a call keeps as its state is its own affair.
"""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

from smckit._api._resume._identity import compare, is_foreign
from smckit._base._archive import Archive
from smckit._base._errors import DataError, OptionError, SmcError
from smckit._base._streams import reduce_seed

_FORMAT = Archive("smckit-progress", 1, "progress file", encoded=("identity", "state"))
_PAUSE = 1.0  # seconds between writes, at least
_PATIENCE = 20  # and this many times as long as the last one took


class Journal:
    """The latest state of a call, and the file that it goes to, if there is one.

    Attributes
    ----------
    seed : int
        The one that was given, else the stored one, else a new one.
    state : plain data or None
        The last that was kept, by this run or by an earlier one.
    foreign : bool
        Whether the file was written with other versions of smckit, NumPy or Python.
    """

    def __init__(self, path: Any, call: str, seed: Any) -> None:
        if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
            raise OptionError(f'resume must name a file, such as "run.smckit"; got {path!r:.60}.')
        self._path: Any = cast(Any, path and os.path.expanduser(path))
        self._call = call
        self._stored: dict[str, Any] | None = None
        self._identity: Mapping[str, Any] = {}
        self._due, self._unsaved = 0.0, False
        self.state: Any = None
        self.foreign = False
        if path is not None and os.path.exists(self._path) and os.path.getsize(self._path):
            self._stored = stored = _FORMAT.read(self._path)
            if not {"call", "seed"} <= stored.keys() or not isinstance(stored["identity"], dict):
                raise DataError(f"{path} is damaged, or is not an smckit progress file.")
            if stored["call"] != call:
                raise self._refusal(f"it was written by {stored['call']}, not {call}")
            seed = stored["seed"] if seed is None else seed
        self.seed = reduce_seed(seed)

    @property
    def saves(self) -> bool:
        """Whether there is a file."""
        return self._path is not None

    @contextlib.contextmanager
    def open(self, identify: Callable[[], Mapping[str, Any]]) -> Iterator[None]:
        """Check the call against the file, and save the state however the block is left.

        Within it, SIGTERM acts as Ctrl-C does.
        """
        if self._path is not None:
            self._identity = {"seed": str(self.seed), **identify()}
            if self._stored is None:
                self._write()  # so that a bad path shows before any work is done
            elif difference := compare(self._stored["identity"], self._identity):
                raise self._refusal(difference)
            else:
                self.state = self._stored["state"]
                self.foreign = is_foreign(self._stored["identity"], self._identity)
        try:
            with _sigterm_interrupts():
                yield
        finally:
            if self._unsaved:
                self._write()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Around a fitter, which may not understand the state that another version of it saved."""
        state = self.state
        try:
            yield
        except (LookupError, TypeError, AttributeError, ValueError) as error:
            unread = self.foreign and state is not None and self.state is state
            if not unread or isinstance(error, SmcError) or self._stored is None:
                raise
            raise DataError(
                f"The fitter cannot go on from what smckit {self._stored.get('version')} saved in "
                f"{self._path} ({error!r:.100}). The file is unchanged: finish the run with that "
                "version, or delete the file to start afresh."
            ) from error

    def keep(self, state: Any) -> None:
        """Take a new state, which must not be changed afterwards."""
        self.state, self._unsaved = state, self._path is not None
        if self._unsaved and time.monotonic() >= self._due:
            self._write()

    def advice(self) -> str:
        """A sentence for the warning after an interruption."""
        if self._path is None:
            return 'With resume="run.smckit", the same call could go on from where it stops.'
        return f"The same call goes on from {self._path}."

    def _write(self) -> None:
        began, self._unsaved = time.monotonic(), False
        entries = {"call": self._call, "seed": str(self.seed), "state": self.state}
        try:
            _FORMAT.write(self._path, entries | {"identity": dict(self._identity)})
        except KeyboardInterrupt:
            self._unsaved = True
            raise
        except OSError as error:
            raise DataError(f"Cannot save progress to {self._path}: {error.strerror}.") from error
        self._due = time.monotonic() + max(_PAUSE, _PATIENCE * (time.monotonic() - began))

    def _refusal(self, reason: str) -> OptionError:
        return OptionError(
            f"{self._path} holds the progress of another call: {reason}. Repeat that call, or give "
            "resume a new file, or delete this one to start afresh."
        )


@contextlib.contextmanager
def _sigterm_interrupts() -> Iterator[None]:
    """Unless the program has a handler of its own, or this is not its main thread."""
    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
