"""Numbers in a table that say where its entries belong: index columns, triplets and size lines.

They are read as such where a heading names them. Where only their pattern suggests it, the table
is refused: a guess either way could give a wrong matrix without a word.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import scipy.sparse

from qiskit_qlsp.validation import Array, Sparse

from .cells import Row, at_line, quoted
from .limits import check_size

_SUFFIX = r"(?:[_ .]?(?:ind\w*|idx|ids?|no\.?|nr\.?|num\w*))?"
INDEX_HEADING = re.compile(
    rf"|#|i|id|idx|ind(?:ex|ices)?|no\.?|nr\.?|(?:row|node|dof|cell|point|eq|equation){_SUFFIX}"
    r"|unnamed: \d+(?:\.\d)?|level_0|\.\.\.1|rownames?"
)
_ROW_HEADING = re.compile(rf"(?:i|ii|r|i?rows?){_SUFFIX}")
_COLUMN_HEADING = re.compile(rf"(?:j|jj|c|[ij]?cols?|columns?){_SUFFIX}")
_TRIPLETS = "a list of triplets (row, column, value)"


@dataclass(frozen=True)
class NumberTable:
    """The numbers of a table, with the headings and spellings that tell indices from entries.

    Attributes:
        name: The file's name.
        headings: One for each column, in lower case, or none.
        rows: The line numbers and cells of the first rows, as the file spells them.
        values: All rows.
    """

    name: str
    headings: list[str]
    rows: list[Row]
    values: Array

    def without(self, column: int) -> NumberTable:
        """Return the table less one column."""
        return replace(
            self,
            headings=self.headings[:column] + self.headings[column + 1 :],
            rows=[(line, cells[:column] + cells[column + 1 :]) for line, cells in self.rows],
            values=np.delete(self.values, column, axis=1),
        )

    def is_spelt_whole(self, columns: slice, rows: slice = slice(None)) -> bool:
        """Whether these cells are all digits."""
        return all(cell.isdigit() for _, cells in self.rows[rows] for cell in cells[columns])

    def is_spelt_decimal(self, columns: slice, rows: slice = slice(None)) -> bool:
        """Whether none of these cells is spelt as an integer."""
        cells = (cell for _, cells in self.rows[rows] for cell in cells[columns])
        return not any(cell.lstrip("+-").isdigit() for cell in cells)

    def fail(self, message: str) -> NoReturn:
        """Raise an error at the first row."""
        raise at_line(self.name, self.rows[0][0], message)

    def refuse(self, doubt: str, remedy: str) -> NoReturn:
        """Refuse numbers that could be indices or entries, with the way out for both."""
        first = self.rows[0][1][0]
        way = f"write the first as {first}.0" if first.isdigit() else "save them as .npy or .mtx"
        self.fail(f"{doubt}. If so, {remedy}. If all its numbers are entries, {way}.")


def entries_of(table: NumberTable, *, vector: bool) -> Array | Sparse:
    """Return the matrix or vector that a table states."""
    if (listed := _headed_triplets(table)) is not None:
        return listed
    width = table.values.shape[1]
    table = _drop_headed_indices(table)
    if vector and table.headings in (["re", "im"], ["real", "imag"]):
        return table.values[:, :1] + 1j * table.values[:, 1:]
    # A user marks all numbers as entries by writing the first as 1.0, next to plain integers.
    first, *beside = table.rows[0][1][:2]
    neighbours = beside + [cells[0] for _, cells in table.rows[1:2]]
    is_marked = first[-2:] in (".0", ",0") and any(map(str.isdigit, neighbours))
    if len(table.values) > 1 and not is_marked:
        _refuse_first_row(table)
        _refuse_triplets(table)
        if table.values.shape[1] == width > 1:
            _refuse_index_column(table, vector)
    return table.values


def _are_indices(values: Array) -> bool:
    return bool(((values == np.abs(values.real).round()) & (values.real < 2**31)).all())


def _counts(values: Array) -> bool:
    """Whether the values count up from 0 or 1."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _headed_triplets(table: NumberTable) -> Sparse | None:
    """Return the CSR array of a list whose headings say row and column, or ``None``."""
    down, across = (
        [k for k, heading in enumerate(table.headings) if pattern.fullmatch(heading)]
        for pattern in (_ROW_HEADING, _COLUMN_HEADING)
    )
    # Columns that are merely lettered also have a c, an i and a j.
    if not (down and across) or len(table.headings) > 5 or abs(down[0] - across[0]) > 1:
        return None
    axes = [down[0], across[0]]
    unnamed = (k for k, word in enumerate(table.headings) if not INDEX_HEADING.fullmatch(word))
    rest = [k for k in unnamed if k not in axes]
    others = {table.headings[k]: table.values[:, k] for k in rest}
    if list(others) in (["re", "im"], ["real", "imag"]):
        real, imaginary = others.values()
        others = {"value": real + 1j * imaginary}
    doubt = "whose columns are not two indices and a value"
    if (
        len(others) == 1
        and len(set(table.headings)) == len(table.headings)
        and _are_indices(table.values[:, axes])
    ):
        places = table.values[:, axes].real.astype(int).T
        places -= min(places.min(), 1)
        size = int(places.max()) + 1
        if any(len(np.unique(indices)) != size for indices in places):
            doubt = "that does not fill a square, so its size and first index are in doubt"
        elif ((places[0] < places[1]).any()) != ((places[0] > places[1]).any()):
            doubt = "in one triangle, which could be half of a symmetric matrix"
        elif _is_size_line(table.values[:, [*axes, *rest]]):
            doubt = "whose first line could be its size"
        else:
            check_size(table.name, (size, size), len(table.values))
            return scipy.sparse.csr_array((*others.values(), tuple(places)), shape=(size, size))
    table.fail(f"the headings suggest {_TRIPLETS} {doubt}. Save it in Matrix Market format.")


def _is_size_line(values: Array) -> bool:
    """Whether the first row could give the rows, columns and entries of those below."""
    if values.shape[1] < 3 or values[0, 2] != len(values) - 1:
        return False
    return bool((values[1:, :2].real <= values[0, :2].real).all())


def _drop_headed_indices(table: NumberTable) -> NumberTable:
    """Remove the columns that are headed as an index and count the rows."""
    named = [
        k
        for k, heading in enumerate(table.headings)
        if INDEX_HEADING.fullmatch(heading) and (k == 0 or len(heading) > 1)
    ]
    for k in reversed(named):
        heading, column = table.headings[k], table.values[:, k]
        if table.values.shape[1] == 1:
            if len(column) > 1 and _counts(column):
                table.fail(f"there is an index, headed {heading!r}, but no column of values.")
            break
        if _counts(column):
            table = table.without(k)
        elif _are_indices(column) or (k == 0 and not heading):
            table.fail(
                f"column {k + 1}, headed {heading!r}, could be an index, but does not count up "
                "from 0 or 1. Put the rows in order and remove it, or give it another heading."
            )
    return table


def _refuse_triplets(table: NumberTable) -> None:
    """Refuse a table whose first two columns could be the positions of the values beside them.

    The signs are integers beside decimals, positions that cover a diagonal or most rows and
    columns, and a size line. A table that is no taller than wide must show more of them.
    """
    values, (height, width) = table.values, table.values.shape
    is_listed = False
    # A table of zeros and ones is far more often a matrix than a list for a 2 × 2 one.
    if width in (3, 4) and _are_indices(values[:, :2]) and not np.isin(values, (0, 1)).all():
        rows, columns = values[:, :2].real.T
        is_whole = table.is_spelt_whole(slice(2))
        stands_out = is_whole and table.is_spelt_decimal(slice(2, None))
        filled = [1 < len(np.unique(axis)) >= axis.max() / 2 for axis in (rows, columns)]
        if height <= width:
            is_distinct = len(set(zip(rows, columns, strict=True))) == height
            is_listed = (
                (stands_out and all(filled))
                or (is_distinct and rows[0] == columns[0] and _fill_diagonal(rows, columns))
                or (_is_size_line(values) and _fill_diagonal(rows[1:], columns[1:]))
            )
        else:
            is_listed = (
                _is_size_line(values)
                or _fill_diagonal(rows, columns)
                or (all(filled) and (is_whole or not table.rows[0][1][0].endswith(".0")))
                or (stands_out and (any(filled) or (rows == columns).any()))
            )
    # The same list with its values first, or laid on its side.
    is_listed |= width == 3 < height and _fill_diagonal(values[:, 1], values[:, 2], least=3)
    is_listed |= height == 3 < width and _fill_diagonal(values[0], values[1], least=3)
    if is_listed:
        table.refuse(
            f"the table could be {_TRIPLETS}",
            "head its columns row, col and value, or save it in Matrix Market format",
        )


def _fill_diagonal(rows: Array, columns: Array, least: int = 2) -> bool:
    """Whether these are the places in a square matrix with no gap in its diagonal."""
    diagonal = np.unique(rows[rows == columns])
    is_full = len(diagonal) >= least and _counts(diagonal)
    return is_full and bool(np.isin([rows, columns], diagonal).all())


def _refuse_first_row(table: NumberTable) -> None:
    """Refuse a first row that could be the table's size or the numbers of its columns."""
    (height, width), first = table.values.shape, table.values[0]
    if table.headings or not table.is_spelt_whole(slice(None), slice(1)):
        return
    line = quoted(" ".join(table.rows[0][1][:20]))
    stands_out = table.is_spelt_decimal(slice(width > 2, None), slice(1, None))
    if stands_out and height > 2 and first.tolist() == [height - 1, width][:width]:
        table.refuse(f"{line} could be a size line", "delete the line")
    if width > 1 and _counts(first):
        is_above_square = height - 1 == width
        decimals = (cell for _, cells in table.rows[1:] for cell in cells if cell[-2:] == ".0")
        if (stands_out and (width > 2 or is_above_square)) or (
            first[0] == 0 and height > width and (any(decimals) or (is_above_square and width > 2))
        ):
            above = f", above a matrix or {_TRIPLETS}" if width == 3 else ""
            table.refuse(f"{line} could be column numbers (an index){above}", "delete the line")


def _refuse_index_column(table: NumberTable, vector: bool) -> None:
    """Refuse a first or last column that has no heading, but could number the rows."""
    height, width = table.values.shape
    is_whole, column = table.is_spelt_whole(slice(1)), table.values[:, 0]
    if vector and width == 2 and _are_indices(column):
        table.fail(
            "the first column could be an index, but a vector is one row or one column. Head the "
            "columns index and value, or remove one."
        )
    stands_out = is_whole and table.is_spelt_decimal(slice(1, None))
    leaves_square = width == height + 1
    if _counts(column):
        is_index = (
            (leaves_square and (is_whole or height > 2))
            or (is_whole and height > 2 and width != height)
            or (stands_out and height > 2)
        )
    else:
        is_index = stands_out and leaves_square and len(np.unique(column)) == height > 2
    if is_index:
        table.refuse("the first column could be an index", "remove it, or head it index")
    is_last_apart = table.is_spelt_whole(slice(-1, None)) and table.is_spelt_decimal(slice(-1))
    if leaves_square and is_last_apart and _counts(table.values[:, -1]):
        table.refuse("the last column could be an index", "remove it, or head it index")
