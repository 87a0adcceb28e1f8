"""The manual's PennyLane examples, which the main environment cannot run."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "how-to" / "pennylane.md"


def test_the_examples_run():
    blocks = re.findall(
        r"^```python3\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )
    assert blocks
    exec("\n".join(blocks), {})
