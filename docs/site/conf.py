"""The documentation site. From the checkout: sphinx-build -W -c docs/site . build/site

The README is its front page. A new page in docs/ needs no change here: it joins the Guide, in the
order of the README's table or else last, unless `SECTIONS` puts it elsewhere.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from sphinx.errors import ExtensionError

import smckit

ROOT = Path(__file__).parents[2]
# Each section's pages, by patterns for their names. The Guide takes the rest.
SECTIONS = {
    "Tutorials": ["tutorial-first-filter", "tutorial-*", "plugin-tutorial"],
    "Guide": [],
    "Background": ["algorithm", "glossary", "coverage", "papers*", "performance", "from-*"],
}
REFERENCE = ["smckit", "distributions", "extend", "testing"]

project, release = "smckit", smckit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/site/*.rst"]
myst_heading_anchors = 4
myst_enable_extensions = ["deflist"]
default_role = "py:obj"
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = napoleon_use_param = False
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", "smckit"
html_static_path, html_css_files = ["wrap.css"], ["wrap.css"]
html_show_copyright = html_copy_source = smartquotes = False

_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
_RUNNER = """
import contextlib, io, json, sys
import smckit, smckit_example
smckit.register(smckit_example)  # as if the plugin tutorial's package were installed
printed, names = [], {"__name__": "tutorial"}
for block in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        exec(block, names)
    printed.append(out.getvalue())
print(json.dumps(printed))
"""


def navigation(readme):
    places = {page: readme.rfind(f"/{page.name})") for page in (ROOT / "docs").glob("*.md")}
    pages = sorted(places, key=lambda page: (places[page] < 0, places[page], page.name))
    sections = {
        title: [page for pattern in patterns for page in pages if page.match(f"{pattern}.md")]
        for title, patterns in SECTIONS.items()
    }
    sections["Guide"] = [p for p in pages if not any(p in named for named in sections.values())]
    entries = {title: [f"docs/{page.stem}" for page in named] for title, named in sections.items()}
    entries["Reference"] = [f"docs/site/{name}" for name in REFERENCE] + ["CONTRIBUTING"]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n"
        + "\n".join(dict.fromkeys(names))
        + "\n```\n"
        for title, names in entries.items()
    )


def as_output(printed):
    return f"\n```text\n{printed}```\n" if printed else ""


def run_tutorial(text, folder):
    """The page with what each block prints below it, and the figures that it has just saved."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "examples" / "data", folder / "examples" / "data")
    done = subprocess.run(
        [sys.executable, "-c", _RUNNER],
        input=json.dumps(_BLOCK.findall(text)),
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": str(ROOT / "examples/plugin/src")},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise ExtensionError(f"The code of {folder.name} failed:\n{done.stderr}")
    printed = iter(json.loads(done.stdout))
    text = _BLOCK.sub(lambda block: block[0] + as_output(next(printed)), text)
    for figure in folder.glob("*.png"):
        fresh = Path(os.path.relpath(figure, ROOT / "docs")).as_posix()
        text = text.replace(f"(images/{figure.name})", f"({fresh})")
    return text


def prepare(app, name, source):
    text, folder = source[0], (ROOT / name).parent
    if name == root_doc:
        text += navigation(text)
    elif "tutorial" in name:
        text = run_tutorial(text, Path(app.doctreedir) / Path(name).name)
    # A file of the checkout becomes a download. A folder cannot, so it is only named.
    source[0] = re.sub(
        r"(?<!!)\[([^\[\]]+)\]\(([\w./-]+)\)",
        lambda link: link[1] if (folder / link[2]).is_dir() else link[0],
        text,
    )


def end_sections(app, what, name, thing, options, lines):
    """Napoleon takes a sentence below the parameters for one more, unless two blank lines pass."""
    text = re.sub(r"(?m)^( +\S.*\n\n)(?=[A-Z]\w* .*[^:\n]$)", r"\1\n", "\n".join(lines))
    lines[:] = text.split("\n")


def finish(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app):
    app.connect("source-read", prepare)
    app.connect("autodoc-process-docstring", end_sections, priority=400)
    app.connect("build-finished", finish)
