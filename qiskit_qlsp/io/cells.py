"""Numbers as people and programs spell them."""

from __future__ import annotations

import cmath
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

from .text import UNDECODED

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""

_LOOKALIKES: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060")),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
}
_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_IMAGINARY = rf"(?:{_UNSIGNED}\*?)?(?:[ijIJ]|im)"
_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED}(?:(?:[+-]|\+-){_IMAGINARY})?|{_IMAGINARY})")
_PYTHON_SPELLING = str.maketrans("dDiIJ,", "eejjj.", "*m")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


def ascii_signs(text: str) -> str:
    """Replace typographic signs, spaces and quotes by their ASCII forms."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def at_line(name: str, line: int, message: str) -> QLSPError:
    """Return the error for a line of the file called ``name``."""
    return QLSPError(f"{name}, line {line}: {message}")


def quoted(text: str) -> str:
    """Return the start of some text, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(_bare(cell)) or _GROUPED.fullmatch(cell))


def parse_cells(name: str, rows: Sequence[Row], *, semicolons: bool = False) -> Array:
    """Return the cells of all rows as one flat array, real unless a cell is complex.

    The decimal mark is the one that the file's unambiguous cells use. Without such cells, 1,234
    is refused, unless ``semicolons`` separate the cells: then it is a decimal, and 1.234 is not.
    """
    cells = [cell for _, row in rows for cell in row]
    joined = "".join(cells)
    # Python would read 1_0 as 10, and an accountant's negative (1.5) as 1.5.
    is_misread = "_" in joined or joined.count(")") != joined.count("j)")
    if not (is_misread or (semicolons and "." in joined)):
        kind = complex if "j" in joined else float
        with suppress(ValueError):
            values = np.fromiter(map(kind, cells), kind, len(cells))
            if np.isfinite(values).all():
                return values
    mark = _decimal_mark(name, rows, semicolons)
    return np.array([_parse(name, line, cell, mark) for line, row in rows for cell in row])


def _bare(cell: str) -> str:
    """Drop the brackets and spaces of a complex number, and a spreadsheet's text mark."""
    cell = cell.strip("'")
    if cell[-2:] in ("j)", "i)") and cell[0] == "(":
        cell = cell[1:-1]
    if " " in cell:
        cell = "".join(part.strip() for part in re.split("([+-])", cell))
    return cell


def _decimal_mark(name: str, rows: Sequence[Row], semicolons: bool) -> str:
    """Return the file's decimal mark, and refuse cells such as 1,234 that leave it in doubt."""
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, row in rows:
        for cell in row:
            if grouped := _GROUPED.fullmatch(cell):
                if grouped[2]:
                    certain.setdefault(grouped[2], (line, cell))
                elif grouped[1] in ".," and cell.count(grouped[1]) == 1:
                    doubtful.setdefault(grouped[1], (line, cell))
            else:
                for mark in ".,":
                    if mark in cell and mark not in certain and is_number(cell):
                        certain[mark] = line, cell
    if len(certain) == 2:
        (first_line, first), (line, cell) = certain.values()
        raise at_line(
            name,
            line,
            f"{quoted(cell)} has another decimal mark than {quoted(first)} on line {first_line}. "
            "Use decimal points throughout.",
        )
    mark = next(iter(certain), "," if semicolons else ".")
    other = "," if mark == "." else "."
    if other in doubtful:
        line, cell = doubtful[other]
        raise at_line(
            name,
            line,
            f"{quoted(cell)} could be {cell.replace(other, '')} or a decimal fraction. Remove "
            f"thousands separators, use one decimal mark, or write it as {cell}0.",
        )
    return mark


def _parse(name: str, line: int, cell: str, mark: str) -> complex:
    text = _bare(cell)
    if (grouped := _GROUPED.fullmatch(cell)) and (grouped[1] != mark or cell.count(mark) > 1):
        text = cell.replace(grouped[1], "")
    if not cell:
        raise at_line(name, line, "a cell is empty. Write 0 for a zero.")
    if UNDECODED in cell:
        raise at_line(name, line, f"{quoted(cell)} is not valid UTF-8. Save the file as UTF-8.")
    if not _NUMBER.fullmatch(text):
        raise at_line(name, line, f"{quoted(cell)} is not a finite number. Correct or remove it.")
    text = text.translate(_PYTHON_SPELLING).replace("+-", "-")
    value = complex(text) if text.endswith("j") else float(text)
    if not cmath.isfinite(value):
        raise at_line(name, line, f"{quoted(cell)} overflows double precision. Rescale the data.")
    return value
