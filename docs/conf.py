"""The manual as a site: sphinx-build -W docs build/manual

The pages are plain Markdown, so that they read well in the repository too. MyST checks each link and anchor,
and copies a linked file from outside docs/ into the site.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

from hopsfarm import __version__

project = "hopsfarm"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
default_role = "code"  # backticks mean in a docstring what they mean in Markdown
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
python_use_unqualified_type_names = True

html_theme = "furo"
html_title = f"hopsfarm {release}"
html_show_copyright = False

_README = Path(__file__).parents[1] / "README.md"


def _contents(index: str) -> str:
    """The sidebar, from the tables of the index. A page that they lack fails the build."""
    trees = []
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE):
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}```\n")
    return "".join(trees)


def _adapt(_: Sphinx, page: str, source: list[str]) -> None:
    """Puts the README into the site, which checks its links too."""
    text = source[0].replace("../README.md", "overview.md")
    if page == "overview":
        text = re.sub(r"\]\((?!#|\w+:)", "](../", _README.read_text(encoding="utf-8"))
        text = text.replace("](../docs/", "](")
    source[0] = text + _contents(text) if page == "index" else text


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt)
    app.connect("env-get-outdated", lambda *_: ["overview"])  # Sphinx does not watch the README
