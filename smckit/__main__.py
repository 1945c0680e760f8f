"""``python -m smckit``: the command line."""

import sys

from smckit._cli import main

if __name__ == "__main__":
    sys.exit(main())
