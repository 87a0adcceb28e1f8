"""CSV and other text tables: the numbers, apart from titles, headings, labels and remarks.

The first lines show how a table is laid out. ``numpy.loadtxt`` then reads a long table, if it reads
those lines rightly. Other tables are split by ``csv`` and read cell by cell.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse

from .cells import Row, at_line, is_number, parse_cells, quoted
from .indices import INDEX_HEADING, NumberTable, entries_of
from .text import UNDECODED

_Line = tuple[int, str]

_LAYOUT_LINES = 200
# What spreadsheets and programs leave in place of a number: never a comment or a heading.
_MISSING = re.compile(
    r"#(?:N/A|NV|[A-Z/0]+[!?])|Err:\d+|[*?]+|<NA>|[+-]?\d\.#\w+"
    r"|\(?[+-]?(?:[qs]?nan[qs]?|inf|infinity)(?:\(\w*\)|[+-][\w.+-]+[ij]\)?|\b)"
    r"|(?:n/?a|null|none|missing)\b",
    re.I,
)
# How a table of one column tells a missing value from a blank row.
_EMPTY_CELL = '""'
_COMMENT = re.compile(r"[#%!]|//|```")
_WORD = re.compile(r"[^\W\d_]{3}")
# An undecoded character before a digit may have been a minus sign.
_NUMERIC_START = re.compile(rf"[+\-(\[{UNDECODED}]*[.,]?\d")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.])")
# A quoted cell that holds a line break, with the rest of its row.
_WRAPPED_CELL = re.compile(r'(?<![^\n,;|\t])"[^"\n]*+\n[^"]*+"(?![^\n,;|\t])(?:[^"\n]|"[^"]*+")*+')
_UNIT = re.compile(r"[-=:]*|\[.*\]|\(.*\)")


def parse_table(name: str, text: str, *, vector: bool) -> Array | Sparse | dict[str, Array]:
    """Return the matrix or vector in a table, or A and b by name if a column is headed as b.

    Args:
        name: The file's name, for messages.
        text: Its content.
        vector: Whether one row or one column is expected, which settles some ambiguities.
    """
    if "# type: " in text and re.search(r"^# name: ", text, re.M):
        raise QLSPError(f"{name}: is in Octave's own text format. Save it with save -v7.")
    if '"' in text:
        # A wrapped row becomes one line. Blank lines after it keep the line numbers true.
        text = _WRAPPED_CELL.sub(lambda m: m[0].replace("\n", " ") + "\n" * m[0].count("\n"), text)
    lines = text.split("\n")
    content = _content_lines(lines)
    top = list(islice(content, _LAYOUT_LINES))
    delimiter = _find_delimiter([line for _, line in top if line != _EMPTY_CELL])
    table = _read_lines(name, top, delimiter, vector)
    first_line, width = table.rows[0][0], table.values.shape[1]
    if len(top) == _LAYOUT_LINES:
        if (values := _load_plain(lines[first_line - 1 :], delimiter, table)) is None:
            values = _read_lines(name, [*top, *content], delimiter, vector).values
        table = replace(table, values=values)
    # numpy.savetxt puts its headings in a comment.
    if not table.headings and first_line > 1 and _COMMENT.match(lines[first_line - 2].strip()):
        words = re.findall(r"[^\s,;|]+", lines[first_line - 2].lower().lstrip("#%!/ \t"))
        if len(words) == width and not any(map(_NUMERIC_START.match, words)):
            table = replace(table, headings=words)
    entries = entries_of(table, vector=vector)
    if isinstance(entries, np.ndarray) and (at := _rhs_column(table.headings, entries)) is not None:
        return {"A": np.delete(entries, at, axis=1), "b": entries[:, at]}
    return entries


def _content_lines(lines: list[str]) -> Iterator[_Line]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    for index, line in enumerate(lines):
        start = line.lstrip(' \t"')
        if _COMMENT.match(start) and not (_MISSING.match(start) or _is_overflow(lines, index)):
            continue
        line = line.partition(" # ")[0]
        if line == _EMPTY_CELL or (line.strip(' \t\f,;|"') and not re.fullmatch("sep=.", start)):
            yield index + 1, line


def _is_overflow(lines: list[str], index: int) -> bool:
    """Whether a line starts with a spreadsheet's #### for a number, and not with a comment."""
    if "####" not in lines[index]:
        return False
    if beside := lines[index].replace("#", " ").strip(' \t,;|"'):
        return bool(re.fullmatch(r"[-+\d.,;|\seE]+", beside))
    return sum(is_number(line.strip()) for line in lines[max(index - 1, 0) : index + 2]) == 2


def _find_delimiter(lines: list[str]) -> str | None:
    """Return the character between cells, or ``None`` for white space.

    ``csv.Sniffer`` would choose the comma in ``1,5;2,5``.
    """
    # Titles have punctuation of their own, so the lines that hold only numbers decide.
    starts = [line[:2000] for line in lines]
    sample = [line for line in starts if re.search(r"\d", line) and not _WORD.search(line)]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" \t;|") for line in sample or starts[-1:]]
    for delimiter in ";|":
        if any(delimiter in line for line in sample):
            return delimiter
    # The spaces inside a complex number separate nothing.
    sample = [re.sub(r" ([+-]) ", r"\1", line) for line in sample]
    is_spaced = any(re.search(r"[\w.)] +[\d.(+-]", line) for line in sample)
    if any(re.search(r"(?<![,\s]) *\t\s*(?![,\s])", line) for line in sample):
        return "\t" if all("\t" in line for line in sample) and not is_spaced else None
    if any(re.search(r",\s|\s,(?!\d)", line) for line in sample) or not is_spaced:
        return ","
    with_commas = (word for line in sample for word in line.split() if "," in word)
    return None if all(map(is_number, with_commas)) else ","


def _split(name: str, number: int, line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without their quotes."""
    if delimiter != ";":
        line = line.rstrip("; ")  # MATLAB ends a row this way.
    if delimiter is None:
        return [cell.strip('"') for cell in _SPACED_COMPLEX.sub(r"\1", line).split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise at_line(name, number, f"cannot be split into cells ({error}).") from None
    return [cell.strip() for cell in cells] or [""]


def _load_plain(lines: list[str], delimiter: str | None, top: NumberTable) -> Array | None:
    """Return all rows as NumPy reads them, or ``None`` if it fails or could have misread them."""
    spelling = "".join(cell for _, cells in top.rows for cell in cells)
    if "." not in spelling and (delimiter == ";" or "," in spelling):
        # The decimal mark is a comma, so a point further down could separate thousands.
        if any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    # NumPy reads an accountant's negative (1.5) as the complex number 1.5.
    if np.iscomplexobj(top.values) and any(line.count(")") != line.count("j)") for line in lines):
        return None
    try:
        values = np.loadtxt(lines, top.values.dtype, None, delimiter, quotechar='"', ndmin=2)
    except ValueError:
        return None
    is_same = np.array_equal(values[: len(top.values)], top.values)
    return values if is_same and np.isfinite(values).all() else None


def _rhs_column(headings: list[str], entries: Array) -> int | None:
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


def _read_lines(name: str, lines: list[_Line], delimiter: str | None, vector: bool) -> NumberTable:
    """Return the numbers on some lines with their headings, less titles, names and remarks."""
    raw = {number: _split(name, number, line, delimiter) for number, line in lines}
    rows = _trim([(number, list(cells)) for number, cells in raw.items()])
    start = _first_numbers(name, rows)
    heading_line, headings = rows[start - 1] if start else (0, [])
    if start > 1 and all(map(_UNIT.fullmatch, headings)):
        headings = rows[start - 2][1]
    headings, rows = [cell.lower() for cell in headings], rows[start:]
    if vector and delimiter == "," and _is_comma_column(name, headings, rows):
        rows = [(number, [",".join(cells)]) for number, cells in rows]
    for number, cells in rows:
        if "***" in (row := " ".join(cells)) or "####" in row:
            cause = "stands for a number that overflowed its field. Write it in a wider format."
            raise at_line(name, number, f"{quoted(row)} {cause}")
    _check_widths(name, rows)
    first_line, width = rows[0][0], len(rows[0][1])
    for number, line in lines if width == 1 else ():
        if line == _EMPTY_CELL and number > heading_line:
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
    if is_number(cell) or _MISSING.fullmatch(cell):
        return False
    if len(words := cell.split()) == 2 and any(is_number(w) and not w.isdigit() for w in words):
        return False  # A number with a unit or a remark.
    return bool(_WORD.search(cell)) or not (_NUMERIC_START.match(cell) or re.search(r"\.\d", cell))


def _first_numbers(name: str, rows: list[Row]) -> int:
    """Return the position of the first row below the title and the headings."""
    for position, (_, cells) in enumerate(rows):
        if not _is_heading(cells, rows[-1][1]):
            return position
    raise QLSPError(f"{name}: holds no numbers. Give a table with one row of numbers on each line.")


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """Whether a row is a title or a row of headings, judged against the table's ``last`` row."""
    if cells is not last:
        # pandas and spreadsheets number the columns, beside the corner above the index.
        if INDEX_HEADING.fullmatch(cells[0].lower()) and len(cells) > 1 and _counts(cells[1:]):
            return not (cells[0] and _is_text(last[0]))
        # A spreadsheet marks a heading that looks like a number with an apostrophe.
        if all(cell.startswith("'") for cell in cells) and not last[0].startswith("'"):
            return True
    if len(cells) > 99 and all(map(is_number, cells[1:99])):
        return False  # A very long row of numbers is judged by its start, to save time.
    if cells[0][:1] == cells[-1][-1:] == "*" and any(map(_WORD.search, cells)):
        return True  # Stars around a title are no overflowed fields.
    if any(_MISSING.fullmatch(cell) or cell.startswith("####") for cell in cells):
        return False
    others = [cell for cell in cells if not _is_text(cell)]
    if len(others) < len(cells) and not any(map(_NUMERIC_START.match, others)):
        return True
    # A title may hold numbers, as long as it cannot be taken for a row with a damaged cell.
    return bool(_is_text(cells[0]) and _WORD.search(cells[0])) and (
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
