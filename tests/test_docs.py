"""Runs the Python examples of the README and the manual, each page in one namespace."""

import re
from pathlib import Path

import pytest

from tests.helpers import paper_device

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d[\d,]*\.?\d*(?:e[+-]?\d+)?")
MANUAL = sorted(page for page in (ROOT / "docs").rglob("*.md") if "_build" not in page.parts)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
EXTRAS = {"skfem": "skfem", '"fem"': "skfem", ".vtu": "meshio", "estimate_integral": "qdk"}


def has_examples(page):
    return BLOCK.search(page.read_text("utf-8")) is not None


def skip_unless_installed(code):
    for word, module in EXTRAS.items():
        if word in code:
            pytest.importorskip(module)
    for device, snapshot in (("heron", "FakeBoston"), ("nighthawk", "FakeMiami")):
        if f'"{device}"' in code or snapshot in code:
            paper_device(device)


def words_and_numbers(line):
    """Depths move a little with the version of Qiskit, so numbers need only be near."""
    numbers = [float(text.replace(",", "")) for text in NUMBER.findall(line)]
    return NUMBER.sub("#", line).split(), pytest.approx(numbers, rel=0.1), numbers


@pytest.mark.parametrize(
    "page", list(filter(has_examples, PAGES)), ids=lambda page: str(page.relative_to(ROOT))
)
def test_the_examples_run_and_print_the_lines_shown(page, tmp_path, monkeypatch, capsys):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    skip_unless_installed("".join(block[1] for block in blocks))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks:
        # Blank lines in front make a traceback point at the line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        found = [words_and_numbers(line)[:2] for line in printed.splitlines()]
        for line in (block[2] or "").splitlines():
            assert words_and_numbers(line)[::2] in found, f"{line!r} is not in:\n{printed}"


@pytest.mark.parametrize("page", PAGES[:2], ids=lambda page: page.name)
def test_the_pages_outside_the_manual_link_nothing_missing(page):
    paths = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_links_every_page():
    text = PAGES[0].read_text("utf-8")
    topics = [page for page in MANUAL if page.parent.name != "docs" and "-table" not in page.stem]
    assert [page for page in topics if f"]({page.relative_to(ROOT).as_posix()}" not in text] == []
