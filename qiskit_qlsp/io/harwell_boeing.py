"""Harwell–Boeing and Rutherford–Boeing files, as SciPy's sparse arrays.

The format is that of Duff, Grimes and Lewis, ACM TOMS 15 (1989): a header, and then a matrix by
columns in Fortran's fields of fixed width. ``scipy.io.hb_read`` refuses symmetric and complex
matrices, right-hand sides, ``D`` exponents and fields that touch, and so most of the collection.
The fields are therefore cut here.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse

from .cells import at_line
from .limits import check_size

SUFFIX = re.compile(r"\.(hb|rb|[rcpi][suhzr][ae])")
# The counts of lines; the type and the size; and the formats of the sections.
HEADER = re.compile(
    r"^ *\d+(?: +\d+){3}(?: +(?P<rhs>\d+))? *\n"
    r" *(?P<type>[rcpiq][suhzr][ae]) +(?P<size>\d+ +\d+ +\d+)(?: +\d+)? *\n"
    r" *(?P<formats>\(.*)\n",
    re.I | re.M,
)
_FORMAT = re.compile(r"(?:(-?\d+)P,?)?(\d*)\(?([IEDFG])S?(\d+)(?:\.(\d+))?(?:E\d)?\)*")
# Fortran leaves the E out of an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d+$)")

Lines = Iterator[tuple[int, str]]


def parse_harwell_boeing(name: str, text: str) -> Sparse | dict[str, object]:
    """Return the whole matrix; or if the file has right-hand sides too, A and b by name."""
    if (header := HEADER.search(text, 0, 2**16)) is None:
        raise QLSPError(
            f"{name}: has no Harwell-Boeing header, with a line such as 'RUA 3 3 7 0' between the "
            "counts of lines and the Fortran formats. Check the file, or its suffix."
        )
    values, symmetry, storage = list(header["type"].upper())
    if storage == "E" or values == "Q":
        what = "element matrices" if storage == "E" else "a pattern whose values are elsewhere"
        raise QLSPError(f"{name}: holds {what}. Assemble the matrix, and save that.")
    rows, columns, entries = map(int, header["size"].split())
    check_size(name, (rows, columns), entries)
    first = text.count("\n", 0, header.end()) + 1
    numbered = enumerate(text[header.end() :].splitlines(keepends=True), first)
    lines: Lines = (each for each in numbered if each[1].strip())
    formats = (
        re.findall(r"\((.*?)\)(?=\(|$)", header["formats"].upper().replace(" ", "")) + [""] * 4
    )
    rhs = next(lines)[1].upper().split() if int(header["rhs"] or 0) else []

    def read(section: int, count: int) -> Array:
        if section < 2:
            return _numbers(name, lines, formats[section], count)
        if values == "P" and section == 2:
            return np.ones(count)
        found = _numbers(name, lines, formats[section], count * (1 + (values == "C")))
        return found.view(complex) if values == "C" else found

    def by_columns(columns: int, entries: int, section: int) -> Sparse:
        starts, indices = read(0, columns + 1) - 1, read(1, entries) - 1
        is_ordered = starts[0] == 0 and starts[-1] == entries and (np.diff(starts) >= 0).all()
        if not is_ordered or not ((indices >= 0) & (indices < rows) & (indices % 1 == 0)).all():
            raise QLSPError(f"{name}: its pointers or row indices do not fit the header's size.")
        parts = read(section, entries), indices.astype(int), starts.astype(int)
        return scipy.sparse.csc_array(parts, (rows, columns))

    matrix = by_columns(columns, entries, 2)
    if symmetry in "SHZ":
        matrix = _mirrored(name, matrix, symmetry)
    if not rhs:
        if extra := next(lines, None):
            raise at_line(name, extra[0], "holds more than the header announces. Correct either.")
        return matrix
    count = int(rhs[1])
    check_size(name, (rows, count))
    if rhs[0].startswith("M"):
        return {"A": matrix, "b": by_columns(count, int(rhs[2]), 3)}
    return {"A": matrix, "b": read(3, rows * count).reshape(count, rows).T}


def _numbers(name: str, lines: Lines, fortran: str, count: int) -> Array:
    """Read ``count`` numbers in a format such as ``1P,4E20.12``, from the start of a line."""
    if (found := _FORMAT.fullmatch(fortran)) is None:
        raise QLSPError(f"{name}: the header's format ({fortran}) is not one such as (4E20.12).")
    scale, repeat, width = int(found[1] or 0), int(found[2] or 1), int(found[4])
    has_decimals = found[3] != "I" and int(found[5] or 0) > 0
    numbers: list[float] = []
    for number, line in itertools.islice(lines, -(-count // repeat)):
        wanted = min(repeat, count - len(numbers))
        line = line.upper().replace("D", "E")
        # A file that ends within a field has lost digits, or an exponent.
        if len(line) < wanted * width and not re.search(r"(\s|E[-+]\d\d)\Z", line):
            break
        # SciPy writes narrower fields than it declares, so spaces count first.
        if len(cells := line.split()) != wanted:
            cells = [line[j * width : (j + 1) * width].replace(" ", "") for j in range(wanted)]
        try:
            for cell in cells:
                spelt = cell if "E" in cell else _BARE_EXPONENT.sub("E", cell)
                value = float(spelt) if "E" in spelt else float(spelt) / 10**scale
                # Fortran would imply a point, so that a 4 typed by hand is 4e-12.
                if value and has_decimals and "." not in cell:
                    raise ValueError
                numbers.append(value)
        except ValueError:
            cause = f"does not hold {wanted} numbers in the format ({fortran}). Correct it."
            raise at_line(name, number, cause) from None
    if len(numbers) < count:
        raise QLSPError(f"{name}: is cut short. Fetch it again.")
    return np.array(numbers)


def _mirrored(name: str, half: Sparse, symmetry: str) -> Sparse:
    """Return a symmetric, Hermitian or skew matrix from one of its triangles."""
    kind = {"S": "symmetric", "H": "Hermitian", "Z": "skew-symmetric"}[symmetry]
    below, above = scipy.sparse.tril(half, -1), scipy.sparse.triu(half, 1)
    diagonal, image = half.diagonal(), (below + above).T
    wrong = {"S": 0 * diagonal, "H": diagonal.imag, "Z": diagonal}[symmetry]
    is_wrong = (abs(wrong) > 1e-12 * abs(diagonal)).any() or half.shape[0] != half.shape[1]
    if is_wrong or (below.count_nonzero() and above.count_nonzero()):
        raise QLSPError(
            f"{name}: its type says {kind}, but its entries are not one triangle of such a matrix. "
            "If they are the whole matrix, make U the type's second letter."
        )
    return half + {"S": image, "H": image.conj(), "Z": -image}[symmetry]
