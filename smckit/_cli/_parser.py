"""The commands' flags. Nothing heavy is imported, so that ``--help`` is quick."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from smckit._base._errors import suggest
from smckit._plugins._hooks import HOOKS
from smckit._version import __version__

_NILE = '"local-level(level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500)"'


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"smckit: error: {message}\nSee '{self.prog} --help'.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known, rest = super().parse_known_args(args, namespace)
        if rest and rest[0].startswith("--"):
            flags = [flag for action in self._actions for flag in action.option_strings]
            guess = suggest(rest[0].partition("=")[0], flags).partition("The choices")[0]
            self.error(f"There is no flag {rest[0]}. {guess}".strip())
        if rest:
            self.error(
                f"Unexpected argument {rest[0]!r}. Put a spec or a name with spaces in quotes."
            )
        return known, rest


def _whole(least: int | None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            number = int(text) if "e" not in text.lower() else float(text)
            if number == int(number) and (least is None or number >= least):
                return int(number)
        except (ValueError, OverflowError):
            pass
        bound = "" if least is None else f" from {least} up"
        raise argparse.ArgumentTypeError(f"expected a whole number{bound}, not {text!r}")

    return convert


def _probabilities(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
        if all(0 < value < 1 for value in values):
            return values
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected probabilities between 0 and 1, such as 0.05,0.5,0.95, not {text!r}"
    )


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``smckit``. An option left out is None, so that the library's default holds."""
    parser = _Parser(
        prog="smckit",
        description="Particle filters with Monte Carlo standard errors from a single run.",
        epilog=f"example:\n  smckit filter nile.csv --model {_NILE}",
    )
    parser.add_argument("--version", action="version", version=f"smckit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, usage: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(
            name,
            help=summary,
            description=description,
            usage=f"%(prog)s {usage}",
            prog=f"smckit {name}",
        )

    usage = "FILE --model SPEC [options]"
    _filter(command("filter", "estimate each step's state from the data so far", usage))
    _smooth(command("smooth", "estimate each step's state from all the data", usage))
    _diagnose(command("diagnose", "check whether the model predicts the data", usage))
    usage = "FILE --model SPEC --bounds NAME=LOW,HIGH... [options]"
    _maximize(command("maximize", "find the parameters of greatest likelihood", usage))
    usage = "FILE --model SPEC --parameter NAME --bounds NAME=LOW,HIGH... [options]"
    _profile(command("profile", "give an interval for a parameter, from its profile", usage))
    usage = "FILE --model SPEC --prior NAME=SPEC... [options]"
    _fit(command("fit", "draw a model's parameters from their posterior", usage))
    usage = "[FILE] --model SPEC --steps N [options]"
    _simulate(command("simulate", "draw states and observations from a model", usage))
    plugins = command("plugins", "list the models and methods that are installed", "[KIND]")
    plugins.add_argument("kind", nargs="?", choices=list(HOOKS), help="list only this kind")
    plugins.set_defaults(traceback=False)
    return parser


def _filter(parser: argparse.ArgumentParser) -> None:
    add = _common(parser)
    _estimation(add, "1000")
    add("--variance", metavar="SPEC", help="estimator of the error bars, or none (default: alvar)")
    _quantiles(add)
    add(
        "--forecast",
        type=_whole(1),
        metavar="N",
        help="also forecast N steps; with --input, the "
        "file's last N rows hold the future inputs and no observations",
    )
    _files(parser)


def _diagnose(parser: argparse.ArgumentParser) -> None:
    add = _common(parser)
    _estimation(add, "1000")
    _quantiles(add, "predictive")
    _files(parser)


def _smooth(parser: argparse.ArgumentParser) -> None:
    add = _common(parser)
    add("--method", metavar="SPEC", help="the smoother (default: one that suits the model)")
    _estimation(add, "1000")
    _quantiles(add)
    _files(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    add = _common(parser)
    add(
        "--prior",
        action="append",
        required=True,
        metavar="NAME=SPEC",
        help="a parameter to fit and its prior, such as 'phi=Beta(a=20, b=1.5)'; repeat for each. "
        "The others keep their values in --model",
    )
    add("--draws", type=_whole(1), metavar="N", help="draws kept in each chain (default: 2000)")
    add("--chains", type=_whole(1), metavar="N", help="number of chains (default: 2)")
    add(
        "--warmup",
        type=_whole(0),
        metavar="N",
        help="iterations that tune each chain first (default: 1000, or 250 a parameter if more)",
    )
    _learning(add, "pmmh")
    _files(parser)


def _maximize(parser: argparse.ArgumentParser) -> None:
    _search(_common(parser))
    _files(parser)


def _profile(parser: argparse.ArgumentParser) -> None:
    add = _common(parser)
    add("--parameter", required=True, metavar="NAME", help="the one to profile, among --bounds")
    add("--values", metavar="V,V", help="such as 1,1.2,...,3 (default: chosen around the maximum)")
    add("--level", type=float, metavar="P", help="the interval's confidence (default: 0.95)")
    _search(add)
    _files(parser)


def _search(add: Callable[..., Any]) -> None:
    add(
        "--bounds",
        action="append",
        required=True,
        metavar="NAME=LOW,HIGH",
        help="a parameter to estimate and its range, such as beta=0.1,10; repeat for each. The "
        "others keep their values in --model",
    )
    add("--starts", type=_whole(1), metavar="N", help="independent searches (default: 4)")
    _learning(add, "auto")


def _learning(add: Callable[..., Any], fitter: str) -> None:
    add(
        "--per-series",
        action="append",
        metavar="NAME",
        help="with --by, a fitted parameter that differs among the series; repeat for several",
    )
    add("--resume", metavar="F", help="save progress in this file, and go on from it if it exists")
    add("--fitter", metavar="SPEC", help=f"the fitting method (default: {fitter})")
    add("--method", metavar="SPEC", help="estimator of the likelihood (default: filter)")
    _estimation(add, "chosen from the likelihood's error")


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = _common(parser, file="a table whose times, and --input columns, the rows take")
    add(
        "--steps",
        dest="n_steps",
        type=_whole(1),
        metavar="N",
        help="number of steps (default: the rows of FILE)",
    )
    add("--times", metavar="T,T", help="the rows' times, numbers or dates: 1,2,5 or 7,14,...,70")
    add("--replicates", type=_whole(1), metavar="N", help="draw this many independent series")
    _files(parser, observed=False)


def _common(parser: argparse.ArgumentParser, file: str | None = None) -> Callable[..., Any]:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?" if file else None,
        help=file or "a CSV, TSV, xlsx, Parquet or netCDF file, or - for standard input",
    )
    add = parser.add_argument_group("model and method").add_argument
    add(
        "--model",
        required=True,
        metavar="SPEC",
        help="such as 'ar1(a=0.8, state_sd=1, noise_sd=1)' "
        "(see 'smckit plugins') or 'my_model.py:Volatility(phi=0.9)'",
    )
    add("--parameters", metavar="F", help="take values from the .nc output of smckit maximize")
    add("--seed", type=_whole(0), metavar="S", help="repeat a run (default: a fresh seed, printed)")
    add(
        "--engine",
        choices=["auto", "numpy", "compiled"],
        help="whether to compile the model (default: auto, where that is safe and pays)",
    )
    return add


def _estimation(add: Callable[..., Any], particles: str) -> None:
    add(
        "--particles",
        dest="n_particles",
        type=_whole(1),
        metavar="N",
        help=f"number of particles (default: {particles})",
    )
    add("--proposal", metavar="SPEC", help="how particles move (default: bootstrap)")
    add(
        "--interaction",
        metavar="SPEC",
        help="when and with whom they resample (default: 'adaptive(ess=0.5)')",
    )
    add("--resampler", metavar="SPEC", help="how they resample (default: systematic)")
    add(
        "--jobs",
        dest="n_jobs",
        type=_whole(None),
        metavar="N",
        help="cores to use, or -1 for all (default: 1)",
    )


def _quantiles(add: Callable[..., Any], kind: str = "posterior") -> None:
    add(
        "--quantiles",
        type=_probabilities,
        action="extend",
        metavar="P,P",
        help=f"{kind} quantiles to report, such as 0.05,0.95",
    )


def _files(parser: argparse.ArgumentParser, observed: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="F", help="write the result to a .nc or .csv file, or as CSV to -")
    add("--plot", metavar="F", help="draw the result in a .png, .svg or .pdf file")
    add("--traceback", action="store_true", help="show Python's traceback with an error")

    group = parser.add_argument_group("columns")
    if observed:
        group.add_argument(
            "--column",
            dest="columns",
            action="append",
            default=[],
            metavar="NAME",
            help="an observed column; repeat for several (default: all other numbers)",
        )
        group.add_argument(
            "--by",
            action="append",
            default=[],
            metavar="NAME",
            help="a column that labels independent series, such as sites",
        )
    group.add_argument(
        "--input",
        dest="inputs",
        action="append",
        default=[],
        metavar="NAME",
        help="a covariate, which the model finds in step.inputs; repeat for several",
    )
    group.add_argument(
        "--input-table",
        dest="input_tables",
        action="append",
        default=[],
        metavar="F",
        help="a file of covariates on their own times, read at the model's; repeat for several",
    )
    group.add_argument(
        "--interpolation",
        choices=["linear", "previous"],
        default="linear",
        help="join a table's values by lines, or hold each until the next (default: linear)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--time",
        metavar="NAME",
        help="the time column (default: dates, a column named like a "
        "time, or a first column of increasing whole numbers)",
    )
    add("--no-time", dest="time", action="store_const", const=False, help="no column is the time")

    group = parser.add_argument_group("for a file that is ambiguous")
    add = group.add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a marker of gaps, such as -999",
    )
    add("--delimiter", metavar="C", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="C", help="the decimal mark: '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift-jis")
    add("--header", type=_whole(0), metavar="LINE", help="the line of column names, or 0 for none")
    add("--empty-rows", choices=["missing", "skip"], help="what they mean with no time column")
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file, or the file in a zip")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%y, or serial for day numbers")
    add = group.add_mutually_exclusive_group().add_argument
    add("--day-first", action="store_const", const=True, help="03/04/2021 is in April")
    add(
        "--month-first",
        dest="day_first",
        action="store_const",
        const=False,
        help="03/04/2021 is in March",
    )
