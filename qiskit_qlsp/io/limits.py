"""Limits on the sizes that a file may claim, checked before memory is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_qlsp.exceptions import QLSPError

MAX_DIMENSION = 2**24
"""The most rows or columns."""

MAX_ENTRIES = 2**26
"""The most stored entries."""


def check_size(where: str, shape: Sequence[int], entries: int | None = None) -> None:
    """Refuse a shape, dense unless its stored ``entries`` are given, that is past the limits."""
    entries = math.prod(shape) if entries is None else entries
    claim = f"{where}: claims a size of {' × '.join(map(str, shape))} with {entries:,} entries"
    if min(*shape, entries, 0) < 0:
        raise QLSPError(f"{claim}, so the file is damaged. Save it again.")
    if max(shape, default=0) > MAX_DIMENSION or entries > MAX_ENTRIES:
        raise QLSPError(
            f"{claim}; the limits are {MAX_DIMENSION:,} rows or columns and {MAX_ENTRIES:,} "
            "entries. Check the header, or describe a problem this large as an equation."
        )
