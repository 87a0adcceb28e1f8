"""CSV and other text tables: the numbers, apart from titles, headings, labels and remarks."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_qlsp.exceptions import QLSPError

from . import blocks
from .cells import Row, at_line, is_number, parse_cells, plain, quoted
from .indices import INDEX_HEADING, NumberTable, entries_of
from .table_lines import (
    EMPTY_CELL,
    MISSING,
    WORD,
    Line,
    comment_above,
    content_lines,
    find_delimiter,
    split_cells,
)

_NUMERIC_START = re.compile(r"[+\-(\[]*[.,]?\d")
_UNIT = re.compile(r"[-=:]*|\[.*\]|\(.*\)")
_REMARK = re.compile(r"(?:^| )# .*", re.M)


def parse_table(name: str, text: str, *, vector: bool) -> Any:
    """Return the matrix or vector in a table, or A and b by name if a column is headed as b.

    Args:
        name: The file's name, for messages.
        text: Its content.
        vector: Whether one row or one column is expected, which settles some ambiguities.
    """
    text = plain(text)
    end = 0
    lines: list[Line] = []
    while len(lines) < 5 and end < len(text) and text.count("\n", 0, end) < 2**18:
        end = blocks.line_end(name, text, 2 * end + blocks.HEAD)
        lines = content_lines(name, text[:end])
    delimiter = find_delimiter([line for line in lines if line[1] != EMPTY_CELL])
    table = _read_lines(name, lines, delimiter, vector)
    first_line, width = table.rows[0][0], table.values.shape[1]
    if not table.headings:
        comment = comment_above(text[:end], first_line).lower()
        words = re.split(r"[\s,;|]+", comment)
        if len(words) == width and not any(map(_NUMERIC_START.match, words)):
            table = replace(table, headings=words if comment else [])
    if end < len(text):
        table = replace(table, values=_read_rest(table, lines, text, end, delimiter, vector))
    entries = entries_of(table, vector=vector)
    if isinstance(entries, np.ndarray) and (at := _rhs_column(table.headings, entries)) is not None:
        return {"A": np.delete(entries, at, axis=1), "b": entries[:, at]}
    return entries


def _rhs_column(headings: list[str], entries: NDArray[Any]) -> int | None:
    """Return the column that is headed as b, and not merely lettered as in a, b or r, g, b."""
    height, width = entries.shape
    if len(headings) != width:
        headings = [heading for heading in headings if not INDEX_HEADING.fullmatch(heading)]
    if len(headings) != width or width == 1:
        return None
    if "rhs" in headings:
        return headings.index("rhs")
    return (
        headings.index("b") if "b" in headings and "a" not in headings and width != height else None
    )


def _read_rest(
    head: NumberTable, lines: list[Line], text: str, start: int, delimiter: str | None, vector: bool
) -> NDArray[Any]:
    """Return all rows. NumPy reads those below the head if it reads the head the same way."""
    name, (height, width), dtype = head.name, head.values.shape, head.values.dtype
    spelt = "\n".join(line for number, line in lines if number >= head.rows[0][0])
    mark = "," if any("," in cell for _, cells in head.rows for cell in cells) else "."
    by_numpy = blocks.load_plain(spelt, delimiter, width, dtype, mark)
    is_plain = by_numpy is not None and np.array_equal(by_numpy, head.values)
    may_be_thousands = delimiter == ";" and "." not in spelt

    def read(line: int, block: str) -> NDArray[Any]:
        if is_plain and not (may_be_thousands and "." in block):
            bare = _REMARK.sub("", block) if "#" in block else block
            if (values := blocks.load_plain(bare, delimiter, width, dtype, mark)) is not None:
                return values
        below = _read_lines(name, lines + content_lines(name, block, line), delimiter, vector)
        if not np.array_equal(below.values[:height], head.values):
            raise at_line(name, line, "the layout changes below here. Keep one table in a file.")
        return below.values[height:]

    rest = blocks.blocks(name, text, start, max(blocks.BLOCK, 2 * start))
    return blocks.stacked(name, head.values, rest, read, width)


def _read_lines(name: str, lines: list[Line], delimiter: str | None, vector: bool) -> NumberTable:
    raw = {number: split_cells(name, number, line, delimiter) for number, line in lines}
    rows = _trim([(number, list(cells)) for number, cells in raw.items()])
    start = _first_numbers(name, rows)
    heading_line, headings = rows[start - 1] if start else (0, [])
    if start > 1 and all(map(_UNIT.fullmatch, headings)):
        headings = rows[start - 2][1]
    headings, rows = [cell.lower() for cell in headings], rows[start:]
    if vector and delimiter == "," and _is_comma_column(name, headings, rows):
        rows = [(number, [",".join(cells)]) for number, cells in rows]
    _check_widths(name, rows)
    first_line, width = rows[0][0], len(rows[0][1])
    for number, line in lines if width == 1 else ():
        if line == EMPTY_CELL and number > heading_line:
            raise at_line(name, number, "a cell is empty. Write 0 for a zero.")
    if not start and set(rows[0][1]) <= {"i", "j", "I", "J", "im"}:
        raise at_line(name, first_line, "could be a heading or √-1. Rename it, or write 1j.")
    is_short = width < len(headings) and (width > 1 or INDEX_HEADING.fullmatch(headings[0]))
    if delimiter and is_short and not raw[first_line][-1]:
        raise at_line(name, first_line, f"the cell under {headings[-1]!r} is empty. Write 0.")
    if len(headings) == width - 1 > 0 and re.match(r'"\d+"[^"]+$', dict(lines)[first_line]):
        headings = ["", *headings]  # R quotes its row numbers, and gives them no heading.
    headings, rows = _drop_words(name, headings if len(headings) == width else [], rows)
    values = parse_cells(name, rows, semicolons=delimiter == ";").reshape(len(rows), -1)
    return NumberTable(name, headings, rows, values)


def _trim(rows: list[Row]) -> list[Row]:
    """Drop empty columns on the left, and empty cells on the right."""
    margin = min((next((i for i, c in enumerate(row) if c), 0) for _, row in rows), default=0)
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [(number, cells[margin:]) for number, cells in rows if cells]


def _is_text(cell: str) -> bool:
    """Whether a cell is a label, as opposed to a number or a damaged number."""
    if is_number(cell) or MISSING.fullmatch(cell):
        return False
    if len(words := cell.split()) == 2 and any(is_number(w) and not w.isdigit() for w in words):
        return False  # A number with a unit or a remark.
    return bool(WORD.search(cell)) or not (_NUMERIC_START.match(cell) or re.search(r"\.\d", cell))


def _first_numbers(name: str, rows: list[Row]) -> int:
    """Return the position of the first row below the title and the headings."""
    for position, (_, cells) in enumerate(rows):
        if not _is_heading(cells, rows[-1][1]):
            return position
    raise QLSPError(f"{name}: holds no numbers. Give a table with one row of numbers on each line.")


def _is_heading(cells: list[str], last: list[str]) -> bool:
    if cells is not last:
        # pandas and spreadsheets number the columns, beside the corner above the index.
        if INDEX_HEADING.fullmatch(cells[0].lower()) and len(cells) > 1 and _counts(cells[1:]):
            return not (cells[0] and _is_text(last[0]))
        if all(cell.startswith("'") for cell in cells) and not last[0].startswith("'"):
            return True
    if len(cells) > 99 and all(map(is_number, cells[1:99])):
        return False
    if any(MISSING.fullmatch(cell) for cell in cells):
        return False
    others = [cell for cell in cells if not _is_text(cell)]
    if len(others) < len(cells) and not any(map(_NUMERIC_START.match, others)):
        return True
    # A title may hold numbers, as long as it cannot be taken for a row with a damaged cell.
    return bool(_is_text(cells[0]) and WORD.search(cells[0])) and (
        not any(map(is_number, cells)) or (len(cells) != len(last) and not _is_text(last[0]))
    )


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))


def _check_widths(name: str, rows: list[Row]) -> None:
    first_line, first = rows[0]
    for number, cells in rows:
        if len(cells) != len(first):
            advice = (
                "Give every row the same length, and separate cells by semicolons if numbers hold "
                "commas."
            )
            if number == rows[1][0] and all(map(str.isdigit, first)):
                advice += (
                    f" If line {first_line} gives a size or an index of columns, delete it; save "
                    "triplets (row, column, value) in Matrix Market format."
                )
            raise at_line(
                name,
                number,
                f"has {len(cells)} cells, but line {first_line} has {len(first)}. {advice}",
            )


def _is_comma_column(name: str, headings: list[str], rows: list[Row]) -> bool:
    """Whether a vector's commas are decimal marks, each line being one number."""
    split = [(number, cells) for number, cells in rows if len(cells) > 1]
    if not split or len(rows) == 1 or len(headings) == 2:
        return False
    if not all(len(cells) == 2 and is_number(",".join(cells)) for _, cells in split):
        return False
    headed = headings and not (len(rows) > 2 and _counts([cells[0] for _, cells in rows]))
    if headed or len(split) < len(rows) or any(re.match(r"0\d", row[1]) for _, row in split):
        return True
    raise at_line(
        name,
        split[0][0],
        f"{quoted(','.join(split[0][1]))} could be two columns, such as an index and a value, "
        "or one number with a decimal comma. Use decimal points, or keep one column.",
    )


def _drop_words(name: str, headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop a last column of remarks under a heading, and a first column of names."""
    last = (cells[-1] for _, cells in rows)
    if len(headings) > 1 and all(_is_text(cell) and not re.search(r"\d", cell) for cell in last):
        headings, rows = headings[:-1], [(number, cells[:-1]) for number, cells in rows]
    if len(rows[0][1]) == 1 or not all(cells[0] and _is_text(cells[0]) for _, cells in rows):
        return headings, rows
    number, (label, *_) = rows[-1]
    if label.lower() in ("total", "sum", "mean", "average"):
        raise at_line(name, number, f"{label!r} looks like a summary. Remove the row.")
    return headings[1:], [(number, cells[1:]) for number, cells in rows]
