"""CSV and other text tables."""

from __future__ import annotations

import csv
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_qlsp.exceptions import QLSPError

from .cells import Row, at_line, is_number, parse_cells, plain, quoted

Line = tuple[int, str]

# What spreadsheets and programs leave in place of a number: never a comment or a heading.
_MISSING = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|(?:[+-]?(?:nan|inf|infinity)|n/?a|null|none)\b", re.I)
_COMMENT = re.compile(r"[#%!]|//|```")
_WORD = re.compile(r"[^\W\d_]{3}")
_NUMERIC_START = re.compile(r"[+\-(\[]*[.,]?\d")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.])")
_INDEX_HEADINGS = {"", "i", "index", "idx", "id", "row", "unnamed: 0"}
_TRIPLET_HEADINGS = re.compile(r"(i|r|rows?)([_ ]?ind\w*)? (j|c|cols?|columns?)([_ ]?ind\w*)?")


def parse_table(name: str, text: str, *, vector: bool) -> NDArray[Any]:
    """Return the numbers of a table, without its comments, title, headings and row labels.

    Args:
        name: The file's name, for messages.
        text: Its content.
        vector: Whether one row or one column is expected, which settles some ambiguities.
    """
    lines = _content_lines(name, plain(text))
    delimiter = _delimiter(lines)
    raw = {number: _split(name, number, line, delimiter) for number, line in lines}
    headings, rows = _split_headings(name, _trim([(n, list(cells)) for n, cells in raw.items()]))
    if vector and delimiter == "," and _is_comma_column(name, headings, rows):
        rows = [(number, [",".join(cells)]) for number, cells in rows]
    first_line, first = rows[0]
    for number, cells in rows:
        if len(cells) != len(first):
            raise at_line(
                name,
                number,
                f"has {len(cells)} cells, but line {first_line} has {len(first)}. Give every row "
                "the same length, and separate cells by semicolons if numbers hold commas.",
            )
    if delimiter and 1 < len(first) < len(headings) and not raw[first_line][-1]:
        raise at_line(name, first_line, f"the cell under {headings[-1]!r} is empty. Write 0.")
    rows = _drop_labels(name, headings, _drop_remarks(headings, rows))
    _refuse_triplets(name, rows)
    values = parse_cells(name, rows, semicolons=delimiter == ";").reshape(len(rows), -1)
    if vector and values.shape[1] == 2 and headings[-2:] in (["re", "im"], ["real", "imag"]):
        return np.asarray(values[:, :1] + 1j * values[:, 1:])
    return values


def _content_lines(name: str, text: str) -> list[Line]:
    if re.search(r"^# type: ", text, re.M) and re.search(r"^# name: ", text, re.M):
        raise QLSPError(f"{name}: is in Octave's own text format. Save it with save -v7.")
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip(' \t"')
        if _COMMENT.match(start) and not _MISSING.match(start):
            continue
        line = line.partition(" # ")[0]
        if line == '""':  # This is how a one-column CSV tells a missing value from a blank row.
            raise at_line(name, number, "a cell is empty. Write 0 for a zero.")
        if line.strip(' \t\f,;|"') and not re.fullmatch("sep=.", start):
            lines.append((number, line))
    if lines and re.match(r"\s*(\{|\[[\s\[\d+.-]*([\d\[]|$))", lines[0][1]):
        raise at_line(name, lines[0][0], "a table has no brackets. Write one row on each line.")
    return lines


def _delimiter(lines: list[Line]) -> str | None:
    """Return the character between cells, or ``None`` for white space."""
    # A title has punctuation of its own, so the last lines decide, and those with no words first.
    sample = [line for _, line in lines if not _WORD.search(line)][-200:]
    sample = [line for line in sample if re.search(r"\d", line)] or [x for _, x in lines[-1:]]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" \t;|") for line in sample]
    for delimiter in ";|":
        if any(delimiter in line for line in sample):
            return delimiter
    if any(re.search(r"(?<![,\s]) *\t\s*(?![,\s])", line) for line in sample):
        return "\t" if all("\t" in line for line in sample) and not _spaced(sample) else None
    if any(re.search(r",\s|\s,(?!\d)", line) for line in sample) or not _spaced(sample):
        return ","
    words = (word for line in sample for word in _SPACED_COMPLEX.sub(r"\1", line).split())
    return None if all(is_number(word) for word in words if "," in word) else ","


def _spaced(lines: list[str]) -> bool:
    """Whether spaces, other than those inside a complex number, stand between numbers."""
    return any(re.search(r"[\w.)] +[\d.(+-]", re.sub(r" ([+-]) ", r"\1", line)) for line in lines)


def _split(name: str, number: int, line: str, delimiter: str | None) -> list[str]:
    if delimiter != ";":
        line = line.rstrip("; ")
    if delimiter is None:
        return [cell.strip('"') for cell in _SPACED_COMPLEX.sub(r"\1", line).split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise at_line(name, number, f"cannot be split into cells ({error}).") from None
    return [cell.strip() for cell in cells]


def _trim(rows: list[Row]) -> list[Row]:
    """Drop empty columns on the left, and empty cells on the right."""
    margin = min((next((i for i, c in enumerate(row) if c), 0) for _, row in rows), default=0)
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [(number, cells[margin:]) for number, cells in rows if cells]


def _is_text(cell: str) -> bool:
    """Whether a cell is a label, as opposed to a number or a damaged number."""
    if is_number(cell) or _MISSING.fullmatch(cell):
        return False
    if len(words := cell.split()) == 2 and any(is_number(w) and not w.isdigit() for w in words):
        return False  # A number with a unit or a remark.
    return bool(_WORD.search(cell)) or not (_NUMERIC_START.match(cell) or re.search(r"\.\d", cell))


def _split_headings(name: str, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the last line of text above the numbers, in lower case, and the rows below it."""
    headings: list[str] = []
    for position, (number, cells) in enumerate(rows):
        last = rows[-1][1]
        labels = [cell for cell in cells if _is_text(cell)]
        # A title may hold numbers, as long as it cannot be taken for a row with a damaged cell.
        is_title = (
            cells[0] in labels
            and _WORD.search(cells[0])
            and (
                not any(map(is_number, cells))
                or (len(cells) != len(last) and not _is_text(last[0]))
            )
        )
        # pandas numbers the columns, and leaves the corner above its index empty.
        is_numbering = not cells[0] and _counts(cells[1:]) and position + 1 < len(rows)
        is_triplets = len(cells) > 2 and _TRIPLET_HEADINGS.fullmatch(" ".join(cells[:2]).lower())
        if is_triplets:
            raise at_line(
                name,
                number,
                "the headings suggest a list of (row, column, value), which states neither the "
                "size nor the first index. Save it in Matrix Market format.",
            )
        is_heading = labels and not any(_NUMERIC_START.match(c) for c in cells if c not in labels)
        if any(_MISSING.fullmatch(cell) for cell in cells) or not (
            is_heading or is_title or is_numbering
        ):
            _refuse_numbered_columns(name, headings, rows[position:])
            return headings, rows[position:]
        headings = [cell.lower() for cell in cells]
    raise QLSPError(f"{name}: holds no numbers. Give a table with one row of numbers on each line.")


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _refuse_numbered_columns(name: str, headings: list[str], rows: list[Row]) -> None:
    number, first = rows[0]
    if headings or first[0] != "0" or not _counts(first) or len(rows) <= len(first):
        return
    floats_below = any(cell.endswith(".0") for _, cells in rows[1:] for cell in cells)
    if floats_below or len(rows) - 1 == len(first) > 2:
        raise at_line(
            name,
            number,
            f"{quoted(' '.join(first))} could be column numbers or data. Delete the line if it is "
            "a heading, or write its 0 as 0.0.",
        )


def _refuse_triplets(name: str, rows: list[Row]) -> None:
    """Refuse three columns whose first two name distinct places in every row and column."""
    if len(rows) < 4 or any(
        len(cells) != 3 or not re.fullmatch("[0-9]{1,9} [0-9]{1,9}", " ".join(cells[:2]))
        for _, cells in rows
    ):
        return
    places = {(int(cells[0]), int(cells[1])) for _, cells in rows}
    down, across = (sorted(set(indices)) for indices in zip(*places, strict=True))
    if len(places) == len(rows) and down == across and _counts(list(map(str, down))):
        raise at_line(
            name,
            rows[0][0],
            "the table could be a list of (row, column, value). If it is, save it in Matrix "
            "Market format. If it is a matrix of three columns, add .0 to its first number.",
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
        f"{quoted(','.join(split[0][1]))} could be two columns, or one number with a decimal "
        "comma. A vector is one row or one column: use decimal points, or drop a column.",
    )


def _drop_remarks(headings: list[str], rows: list[Row]) -> list[Row]:
    """Drop a last column that has a heading and holds nothing but words."""
    if len(headings) == len(rows[0][1]) > 1 and all(
        _is_text(cells[-1]) and not re.search(r"\d", cells[-1]) for _, cells in rows
    ):
        return [(number, cells[:-1]) for number, cells in rows]
    return rows


def _drop_labels(name: str, headings: list[str], rows: list[Row]) -> list[Row]:
    """Drop a first column of names, or of row numbers under a heading that says so."""
    column, width = [cells[0] for _, cells in rows], len(rows[0][1])
    indexed = len(headings) == width and headings[0] in _INDEX_HEADINGS and _counts(column)
    if width == 1 or not (indexed or all(cell and _is_text(cell) for cell in column)):
        if headings[:1] == [""] and len(headings) == width > 1:
            raise at_line(
                name,
                rows[0][0],
                "the first column has no heading, so it could be labels or data. Remove it, or "
                "fill the empty cell above it.",
            )
        return rows
    if column[-1].lower() in ("total", "sum", "mean", "average"):
        raise at_line(name, rows[-1][0], f"{column[-1]!r} looks like a summary. Remove the row.")
    return [(number, cells[1:]) for number, cells in rows]
