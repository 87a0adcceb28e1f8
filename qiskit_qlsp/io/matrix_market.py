"""Matrix Market files, read by ``scipy.io.mmread``.

That reader ignores the rest of a line from the first character that it does not expect. So it takes
``1,5``, ``1D3`` and ``1 7`` all for 1, without an error. It is therefore given only plain files:
a file that is spelt in any other way is first written out again.
"""

from __future__ import annotations

import io
import re

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse

from .cells import ascii_signs, at_line, parse_cells, quoted
from .limits import check_size
from .text import decode

BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket[ \t]+((?:matrix|vector).*)", re.I | re.M)

_EXAMPLE = "%%MatrixMarket matrix coordinate real general"
_SIZE_LINE = re.compile(r"^[ \t]*+([^%\n]+).*", re.M)
_PLAIN_HEADER = re.compile(
    rb"%%MatrixMarket matrix (coordinate|array) (real|complex|pattern) "
    rb"(?:general|symmetric|skew-symmetric|hermitian)\n(?:%.*\n)*+\d+ \d+(?: \d+)?\n"
)
# A comma that cannot part thousands.
_DECIMAL_COMMA = re.compile(r",(?:(?!\d{3}\b)|(?<=\b0,))")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_PLAIN_INDEX, _PLAIN_VALUE = b"0+", rb"-?(0+(\.0*)?|\.0+)([eE][+-]?0+)?"
# mmread would cut off the fractions in a file that calls itself integer.
_READ_AS = {"integer": "real", "unsigned-integer": "real", "double": "real"}
_VALUES_PER_ENTRY = {"pattern": 0, "real": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def parse_matrix_market(name: str, data: bytes) -> Array | Sparse:
    """Return a sparse matrix for the coordinate format, and a NumPy array for the array format."""
    from scipy.io import mminfo, mmread

    if not _is_plain(data):
        data = _rewritten(name, ascii_signs(decode(name, data)))
    height, width, entries, layout, _, symmetry = mminfo(io.BytesIO(data))
    check_size(name, (height, width), entries)
    if symmetry != "general" and height != width:
        raise QLSPError(f"{name}: a {symmetry} matrix must be square. Fix the header.")
    if layout == "array":
        # mmread fills a symmetric array that is cut short with zeros, and crashes on an empty one.
        if symmetry != "general":
            entries = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        listed = sum(1 for _ in re.finditer(rb"\n[ \t]*[-.\d]", data)) - 1
        if listed != entries:
            raise QLSPError(f"{name}: announces {entries:,} entries, but {listed:,} follow.")
        if not entries:
            return np.zeros((height, width))
    matrix = mmread(io.BytesIO(data))
    if symmetry != "general":
        _check_one_triangle(name, matrix, entries, symmetry)
    return matrix


def _is_plain(data: bytes) -> bool:
    """Whether a file has the standard header, and then only entries such as ``1 2 -1.5e-3``."""
    if (header := _PLAIN_HEADER.match(data)) is None or not data.endswith(b"\n"):
        return False
    file, shapes = io.BytesIO(data), set()
    file.seek(header.end())
    # With every digit made zero, a million lines leave about a hundred different ones to check.
    while lines := file.read(2**16) + file.readline():
        shapes.update(lines.translate(_DIGITS_TO_ZERO).split(b"\n"))
    indices = 2 if header[1] == b"coordinate" else 0
    values = _VALUES_PER_ENTRY[header[2].decode()]
    entry = rb"[ \t]+".join([_PLAIN_INDEX] * indices + [_PLAIN_VALUE] * values)
    return all(re.fullmatch(entry, shape.strip(b" \t")) for shape in shapes if shape)


def _rewritten(name: str, text: str) -> bytes:
    """Return a file in plain spelling, with each entry on the line where it was."""
    if (banner := BANNER.search(text)) is None:
        raise at_line(name, 1, f"the Matrix Market banner is missing. Begin with {_EXAMPLE!r}.")
    kind, layout, field, symmetry = _banner_words(name, banner)
    is_sparse = layout == "coordinate"

    found = _SIZE_LINE.search(text, banner.end()) or banner
    size_line, cells = text.count("\n", 0, found.start()) + 1, found[1].replace(";", " ").split()
    axes = 1 if kind == "vector" and len(cells) == 1 + is_sparse else 2
    if len(cells) != axes + is_sparse or not all(re.fullmatch(r"[0-9]{1,18}", c) for c in cells):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise at_line(name, size_line, f"expected the numbers of {wanted}, not {quoted(found[1])}.")
    sizes = cells if axes == 2 else [cells[0], "1", *cells[1:]]
    # The comment lines keep the line numbers in mmread's messages true.
    header = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n" + "%\n" * (size_line - 2)
    header += " ".join(sizes)

    # Most files need no more than Fortran's exponents or decimal commas changed, which is quicker.
    body = text[found.end() :]
    changed = body.replace("D", "e").replace("d", "e")
    if "." not in body and _DECIMAL_COMMA.search(body):
        changed = changed.replace(",", ".")
    data = f"{header}{changed}\n".encode()
    if axes == 2 and _is_plain(data):
        return data
    return f"{header}{_respelt(name, body, size_line, axes * is_sparse, field)}\n".encode()


def _banner_words(name: str, banner: re.Match[str]) -> list[str]:
    """Return the kind of object, the layout, the type of the values and the symmetry."""
    line = banner.string.count("\n", 0, banner.start()) + 1
    words = [_READ_AS.get(word, word) for word in banner[1].lower().replace(";", " ").split()]
    if len(words) != 4:
        raise at_line(name, line, f"the banner needs five words, as in {_EXAMPLE!r}.")
    choices = (("matrix", "vector"), ("coordinate", "array"), _VALUES_PER_ENTRY, _SYMMETRIES)
    for word, known in zip(words, choices, strict=True):
        if word not in known:
            raise at_line(name, line, f"{quoted(word)} must be one of {', '.join(known)}.")
    if words[1:3] == ["array", "pattern"]:
        raise at_line(name, line, "a pattern needs the coordinate format. Fix the banner.")
    return words


def _respelt(name: str, body: str, size_line: int, indices: int, field: str) -> str:
    """Return the entries in plain spelling, each on the line where it was, and without comments.

    Args:
        name: The file's name, for messages.
        body: The text, from the line feed that ends the size line.
        size_line: The number of that line.
        indices: How many indices an entry starts with: 2, or 1 in a vector, or 0 in an array.
        field: The type of the values, as the banner names it.
    """
    lines = [line.partition("%")[0].replace(";", " ").split() for line in body.split("\n")]
    rows = [(number, cells) for number, cells in enumerate(lines, size_line) if cells]
    is_joined = field == "complex" and any(cells[-1][-1] in "ijIJ" for _, cells in rows)  # 1+2i
    width = indices + _VALUES_PER_ENTRY[field] - is_joined
    for number, cells in rows:
        if len(cells) != width:
            raise at_line(
                name,
                number,
                f"has {len(cells)} numbers, but the banner calls for {width} on each line, "
                "separated by spaces. Correct the line or the banner.",
            )
    table = parse_cells(name, rows).reshape(len(rows), width)
    if is_joined:
        table = np.column_stack([table[:, :-1], table[:, -1].real, table[:, -1].imag])
    if (is_complex := table.imag.any(axis=1)).any():
        number = rows[is_complex.argmax()][0]
        raise at_line(name, number, "has a complex number out of place. Correct it or the banner.")
    if indices == 1:  # mmread reads no vectors, so this becomes a matrix of one column.
        table = np.insert(table, 1, 1, axis=1)
    for (_, cells), numbers in zip(rows, table.real.tolist(), strict=True):
        cells[:] = (f"{number:.17g}" for number in numbers)
    return "\n".join(map(" ".join, lines))


def _check_one_triangle(name: str, matrix: Array | Sparse, listed: int, symmetry: str) -> None:
    """Refuse entries that contradict the symmetry. mmread would add them up, or let them stand.

    Args:
        name: The file's name, for messages.
        matrix: What mmread returned. A sparse one starts with the entries that the file lists.
        listed: How many entries the file lists.
        symmetry: The banner's last word.
    """
    diagonal = matrix.diagonal()
    image = {"symmetric": diagonal, "skew-symmetric": -diagonal, "hermitian": diagonal.conj()}
    if (is_wrong := abs(image[symmetry] - diagonal) > 1e-12 * abs(diagonal)).any():
        raise QLSPError(
            f"{name}: a {symmetry} matrix cannot have the diagonal entry in row "
            f"{is_wrong.argmax() + 1}. Correct it or the banner."
        )
    if isinstance(matrix, np.ndarray):
        return
    rows, cols = matrix.row[:listed], matrix.col[:listed]
    upper, size = rows < cols, np.int64(matrix.shape[0])
    rows_above, cols_above = rows[upper], cols[upper]
    if (is_twice := np.isin(cols_above * size + rows_above, rows * size + cols)).any():
        row, col = rows_above[is_twice][0] + 1, cols_above[is_twice][0] + 1
        raise QLSPError(
            f"{name}: the entry in row {row}, column {col} and its mirror image are both given, "
            f"but a {symmetry} file holds one triangle. Remove one, or write general in the banner."
        )
