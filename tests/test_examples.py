"""Runs every example of the gallery. Each asserts its own result."""

import runpy
from pathlib import Path

import pytest

from tests.test_docs import skip_unless_installed

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def test_the_gallery_shows_every_example():
    page = (ROOT / "docs" / "gallery" / "index.md").read_text("utf-8")
    assert EXAMPLES
    for path in EXAMPLES:
        assert f"]({path.stem}.png)" in page
        assert f"examples/{path.name}" in page


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_draws(path, tmp_path, monkeypatch):
    skip_unless_installed(path.read_text("utf-8"))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert (tmp_path / f"{path.stem}.png").exists()
