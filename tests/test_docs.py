"""The manual's code and the examples run, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run(tmp_path):
    """Runs Python in a folder that holds only the examples' data, and gives what it printed."""
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")

    def python(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return python


# The site's build runs the tutorials.
RUNNABLE = [page for page in PAGES if blocks(page, "python") and "tutorial" not in page.name]


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_pages_code_runs(page, run, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")) + "\nprint('the end')")
    assert run("page.py").endswith("the end\n")


def numbers(pattern, text):
    return [float(group) for group in re.search(pattern, text).groups()]


def check_nile(printed):
    level, mcse = numbers(r"1970: (\S+) .* mcse (\S+)\)", printed)
    assert abs(level - 798.44) < 4.5 * mcse < 20


def check_own_parallel(printed):
    value, mcse = numbers(r"\n40 +(\S+) +(\S+)", printed)
    assert abs(value + 639.72) < 4.5 * mcse < 1


def check_live_feed(printed):
    level, mcse = numbers(r"1970  level (\S+) \(mcse (\S+)\)", printed)
    assert abs(level - 798.44) < 4.5 * mcse < 20
    assert printed.count("skipped") == 2


def check_co2(printed):
    estimate, sd = numbers(r"\nco2 +(\S+) +(\S+)", printed)
    assert abs(estimate - 371.5) < 3 * sd < 2  # the last week's reading
    assert numbers(r"1964-05-23 +NaN +\S+ +(\S+)", printed)[0] > 3 * sd


def check_fit_volatility(printed):
    # The S&P 500's volatility is persistent, and its daily moves are of the order of 1%.
    assert 0.9 < numbers(r"phi +(\S+)", printed)[0] < 1
    assert 0.5 < numbers(r"beta +(\S+)", printed)[0] < 3


@pytest.mark.slow
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_an_example_gives_the_right_answer(script, run):
    globals()[f"check_{script.stem}"](run(script, *["--quick"] * ("--quick" in script.read_text())))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []
