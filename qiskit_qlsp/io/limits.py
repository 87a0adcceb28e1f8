"""Limits on the sizes that a file may claim, checked before memory is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import MAX_STORED_SIZE

MAX_ENTRIES = 2**26
MAX_BYTES = 2**29


def check_bytes(where: str, size: int) -> None:
    """Refuse a file that takes too many bytes once it is unpacked."""
    if size > MAX_BYTES:
        raise LimitError(
            f"{where}: holds more than the limit of {MAX_BYTES:,} bytes unpacked. Save only what "
            "is needed, or load it yourself and pass the data from Python."
        )


def check_size(where: str, shape: Sequence[int], entries: int | None = None) -> None:
    """Refuse a shape, dense unless its stored ``entries`` are given, that is past the limits."""
    entries = math.prod(shape) if entries is None else entries
    size = f"{' × '.join(map(str, shape))} with " if shape else ""
    claim = f"{where}: claims a size of {size}{entries:,} entries"
    if min(*shape, entries, 0) < 0:
        raise QLSPError(f"{claim}, so the file is damaged. Save it again.")
    if max(shape, default=0) > MAX_STORED_SIZE or entries > MAX_ENTRIES:
        raise LimitError(
            f"{claim}; the limits are {MAX_STORED_SIZE:,} rows or columns and {MAX_ENTRIES:,} "
            "entries. Check the header, or describe a problem this large as an equation."
        )
