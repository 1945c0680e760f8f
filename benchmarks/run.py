"""Time smckit beside its peers, and compare each figure with its target.

    python benchmarks/run.py [SECTION ...]

The first run installs each peer into an environment of its own, under benchmarks/.peers. The
exit status is 1 if a target is missed.
"""

import argparse
import importlib
import pkgutil
import sys
import warnings

import harness
import sections

import smckit


def main():
    names = [module.name for module in pkgutil.iter_modules(sections.__path__)]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(names))
    chosen = parser.parse_args().sections or names
    for name in set(chosen) - set(names):
        parser.error(f"there is no section {name!r}; choose from {', '.join(names)}")
    warnings.simplefilter("ignore", smckit.ReliabilityWarning)
    print(harness.hardware())
    missed = 0
    for name in chosen:
        section = importlib.import_module(f"sections.{name}")
        print(f"\n## {section.__doc__.splitlines()[0]}\n")
        with harness.cores(getattr(section, "CORES", 1)):
            for figure in section.measure():
                print(figure, flush=True)
                missed += not figure.met
    print(f"\n{missed} target(s) missed.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
