import json
import runpy
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

SCRIPTS = Path(__file__).parents[2] / "examples" / "papers"


@pytest.fixture(scope="session")
def reproduce(tmp_path_factory):
    """Run a paper's script at its quick size. Gives its tables, and the names of its plots."""

    def run(name):
        output = tmp_path_factory.mktemp(name)
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            patch.syspath_prepend(SCRIPTS)
            patch.setattr(sys, "argv", [name, "--size", "quick", "--output", str(output)])
            runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        tables = json.loads((output / f"{name}.json").read_text())
        frames = {key: pd.DataFrame(list(t.values()), index=list(t)) for key, t in tables.items()}
        return frames | {"plots": sorted(path.name for path in output.glob("*.png"))}

    return run
