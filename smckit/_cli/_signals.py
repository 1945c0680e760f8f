"""SIGTERM stops a command as Ctrl-C does, and neither cuts short the saving of its result."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def _handling(numbers: list[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    heeded = [n for n in numbers if in_main and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    earlier = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, old in earlier.items():
            signal.signal(number, old)


@contextlib.contextmanager
def interrupted_by_sigterm(heard: list[int]) -> Iterator[None]:
    """Turn SIGTERM into KeyboardInterrupt, and note it in ``heard``."""

    def interrupt(number: int, frame: Any) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    with _handling([signal.SIGTERM], interrupt):
        yield


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off the first Ctrl-C or SIGTERM to the end of the block. A second one is obeyed."""
    heard: list[int] = []

    def put_off(number: int, frame: Any) -> None:
        if heard:
            raise KeyboardInterrupt
        heard.append(number)

    with _handling([signal.SIGINT, signal.SIGTERM], put_off):
        yield
    for number in heard:
        signal.raise_signal(number)
