"""Runs the Python examples of the README and the manual, each page in one namespace."""

import re
from pathlib import Path

import pytest

from tests.helpers import paper_device

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("[!_]*.md")),
    *sorted((ROOT / "docs").glob("[!_]*/*.md")),
]
EXTRAS = {"skfem": "skfem", '"fem"': "skfem", "distributed": "distributed"}


def has_examples(page):
    return BLOCK.search(page.read_text("utf-8")) is not None


def skip_unless_installed(code):
    for word, module in EXTRAS.items():
        if word in code:
            pytest.importorskip(module)
    for device in ("heron", "nighthawk"):
        if f'"{device}"' in code:
            paper_device(device)


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    skip_unless_installed("".join(block[1] for block in blocks))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks:
        # Blank lines in front make a traceback point at the line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), namespace)


def test_the_readme_links_every_page_and_nothing_missing():
    text = (ROOT / "README.md").read_text("utf-8")
    linked = {ROOT / path for path in re.findall(r"\]\((?!http)([^)#]+)", text)}
    assert [path for path in linked if not path.exists()] == []
    topics = {page for page in PAGES[1:] if not page.stem.endswith(("-table", "index"))}
    assert topics - linked == set()
