"""The command line: runs a command, and turns mistakes and warnings into a few plain lines."""

import io
import os
import signal
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from smckit._base._errors import SmcError
from smckit._cli._parser import build_parser
from smckit._cli._signals import interrupted_by_sigterm
from smckit._cli._specs import model_file

__all__ = ["main"]

# A shell reports a command that a signal ended as 128 plus its number. SIGPIPE's is 13.
_SIGNALLED, _BROKEN_PIPE = 128, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``smckit`` with these arguments, by default the process's, and give its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
        sys.stdout.reconfigure(errors="replace")
    heard: list[int] = [signal.SIGINT]
    try:
        try:
            with interrupted_by_sigterm(heard):
                status = _run(build_parser().parse_args(argv))
        except SystemExit as stop:
            if not isinstance(stop.code, int):
                raise
            status = stop.code
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again on exit, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        _say("interrupted")
        return _SIGNALLED + heard[-1]
    return status


def _run(args: Namespace) -> int:
    caught: list[str] = []

    def keep(message: Warning | str, *where: Any, **more: Any) -> None:
        caught.append(str(message))

    failure = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = keep
            _dispatch(args)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except Exception as error:
        if args.traceback or (failure := _explain(error, args)) is None:
            raise
    finally:
        # After the table, where they are seen, and before the error that they may explain.
        for message in dict.fromkeys(caught):
            _say(f"warning: {message}")
    if failure is not None:
        _say(f"error: {failure}")
    return int(failure is not None)


def _dispatch(args: Namespace) -> None:
    if args.command == "plugins":
        from smckit._cli._plugins import list_plugins

        list_plugins(args.kind)
    else:
        from smckit._cli._commands import COMMANDS

        COMMANDS[args.command](args)


def _explain(error: BaseException, args: Namespace) -> str | None:
    """A message for an error that is the user's or the machine's; None for a fault in smckit."""
    place = _place_in_model(error, args)
    if isinstance(error, SmcError):
        return f"{error}{place}"
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer particles, or a shorter series."
    if place:
        return f"{type(error).__name__}: {error}{place}"
    return str(error) if isinstance(error, OSError) else None


def _place_in_model(error: BaseException | None, args: Namespace) -> str:
    """The line of the user's model file that an error passed through last, if any."""
    path = model_file(getattr(args, "model", ""))
    while path is not None and error is not None:
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            if os.path.realpath(frame.filename) == os.path.realpath(path):
                return f"\n  at {path}, line {frame.lineno}: {frame.line}"
        # An error from a worker process brings its traceback as text.
        if remote := [line for line in str(error).splitlines() if f'{path.name}", line' in line]:
            return f"\n  at {path}, line {remote[-1].rpartition(', line ')[2]}"
        error = error.__cause__
    return ""


def _say(message: str) -> None:
    print(f"smckit: {message}", file=sys.stderr)
