"""MATLAB's .mat files, up to version 7, read by ``scipy.io.loadmat``.

From version 5 on, that reader is compiled and trusts the file: one wrong type code ends the process
with a segmentation fault, and a wrong size is allocated in full. So the tags are checked first.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from qiskit_qlsp.exceptions import QLSPError

from .limits import check_bytes, check_size

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


def parse_mat(name: str, data: bytes) -> dict[str, object]:
    """Return the variables by name. The fields of a structure are named as in ``Problem.A``."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    major, _ = matfile_version(io.BytesIO(data))
    if major == 2:
        raise QLSPError(f"{name}: MATLAB's version 7.3 is not read. Save it with save -v7.")
    if major == 1:
        _check_tags(name, data)
    variables = loadmat(io.BytesIO(data), chars_as_strings=False)
    return {
        path: value
        for key, variable in variables.items()
        if not key.startswith("__")
        for path, value in _flatten(key, variable)
    }


def _flatten(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{path}.{field}", value[field].item())
    else:
        yield path, value


def _check_tags(name: str, data: bytes) -> None:
    """Check the type and size of every element of a file of version 5 to 7."""
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    unpacked = 0
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            (size,) = struct.unpack_from(order + "4xI", zlib.decompressobj().decompress(body, 8))
            check_bytes(name, unpacked := unpacked + size)
            stream = zlib.decompressobj()
            kind, body = next(_elements(memoryview(stream.decompress(body, size + 9)), order))
            if not stream.eof:
                raise ValueError("a compressed variable has the wrong length")
        if kind != _MATRIX:
            raise ValueError("an element is not a variable")
        _check_variable(name, body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and content of each tagged element."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # Up to four bytes share a word with their tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError(f"an element claims {size:,} bytes, more than follow")
        yield kind, data[start : start + size]
        position = end


def _check_variable(name: str, body: memoryview, order: str) -> None:
    """Check that a variable has the parts that its class calls for, and so for its members."""
    if not body:
        return
    elements = list(_elements(body, order))
    (flags,) = struct.unpack(order + "I4x", elements[0][1])
    category = flags & 0xFF
    children = [content for kind, content in elements if kind == _MATRIX]
    plain = len(elements) - len(children)
    # Flags, shape and name come first; then values, indices or field names, as the class needs.
    expected = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _FUNCTION: 3, _OPAQUE: 4}.get(
        category, (6 if category == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    )
    if plain != expected or any(kind not in _PLAIN_TYPES for kind, _ in elements[:plain]):
        raise ValueError("a variable has the wrong parts")
    wanted = 1
    if category != _OPAQUE:
        shape = np.frombuffer(elements[1][1], order + "i4").tolist()
        check_size(name, shape, 0 if category == _SPARSE else None)
        if category != _SPARSE and math.prod(shape) > len(body) + _HEADER:
            raise ValueError("a variable claims more entries than it holds")
        wanted = math.prod(shape) if category in (_CELL, _STRUCT, _OBJECT, _FUNCTION) else 0
    if category in (_STRUCT, _OBJECT):
        (name_length,) = struct.unpack(order + "i", elements[plain - 2][1])
        wanted *= len(elements[plain - 1][1]) // name_length
    if len(children) != wanted:
        raise ValueError("a variable has the wrong number of members")
    for child in children:
        _check_variable(name, child, order)
