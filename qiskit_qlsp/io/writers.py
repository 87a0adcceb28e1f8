"""Results written whole or not at all."""

from __future__ import annotations

import json
import math
import numbers
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Any, TypeGuard

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse, check_choice, check_path

if TYPE_CHECKING:
    from qiskit_qlsp.solving.solution import Solution

FORMAT_VERSION = 1
"""Stored as ``format_version`` in .json and .npz results."""

_SUFFIXES = (".json", ".npz", ".npy", ".csv", ".mtx", ".vtu")
# What a spreadsheet would take for a formula, an error, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\t\r]|\s*(?:[-=+@#\uff1d\uff0b\uff0d\uff20]|(?:true|false)$|[($]?\.?\d[-+\d\s.,:/%e)]*$)",
    re.I,
)


@contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "wb") -> Iterator[IO[Any]]:
    """Open a file that replaces ``path`` only when the block ends without an error.

    An existing file keeps its permissions, and a symbolic link is followed.

    Args:
        path: The file to write.
        mode: ``"wb"`` for bytes, or ``"w"`` for UTF-8 text.

    Raises:
        QLSPError: If the file cannot be written. The old file is then left as it was.

    Example:
        >>> with atomic_write("notes.txt", "w") as file:
        ...     print("first run", file=file)
    """
    check_choice(mode, "mode", ("w", "wb"))
    target = os.path.realpath(check_path(path))
    exists = os.path.exists(target)
    if exists and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        raise QLSPError(f"{os.fspath(path)}: is not a writable file. Choose another path.")
    draft = os.path.join(os.path.dirname(target), f".qlsp-{secrets.token_hex(8)}.tmp")
    encoding, newline = ("utf-8", "") if mode == "w" else (None, None)
    try:
        with open(draft, mode.replace("w", "x"), encoding=encoding, newline=newline) as file:
            if exists:
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise QLSPError(
            f"{os.fspath(path)}: cannot be written ({error.strerror or error}). Check that the "
            "folder exists and has room."
        ) from error
    finally:
        with suppress(OSError):
            os.remove(draft)


def write_result(
    path: str | os.PathLike[str],
    result: Solution | ArrayLike | Sparse | Mapping[str, object],
    *,
    fields: Sequence[str] = (),
) -> None:
    """Write a solution, an array or a mapping of values, atomically in the format of the suffix.

    .vtu holds the solution of a PDE on its grid or mesh, walls included, as the point data ``u``,
    and ``u_imag`` if it is complex. That needs meshio. A flow has ``u``, ``v``, any ``w``, and the
    vector ``velocity``. To the other formats a solution gives its ``as_dict()``, or its x.

    .json and .npz hold a whole mapping and its ``format_version``; a lone array is named x. In
    JSON a complex value is split between ``key`` and ``key_imag``, and NaN and infinity are null.
    .npy, .csv and .mtx hold one array: from a mapping, its only one, without the scalars. A
    mapping of columns of equal length becomes a .csv table with headings, where an apostrophe
    goes before text that a spreadsheet would take for a formula or a number.

    Args:
        path: A file ending in .json, .npz, .npy, .csv, .mtx or .vtu.
        result: A solution, a NumPy array, a SciPy sparse matrix (.mtx or .npz), or a mapping.
        fields: More fields of a solution, for .vtu, .json and .npz. ``["p"]`` runs the circuit of a
            flow's pressure, and adds that.

    Raises:
        QLSPError: If the format cannot hold the result, or the file cannot be written. The old
            file is then left as it was.

    Example:
        >>> from pathlib import Path
        >>> write_result("u.csv", {"x": [0.0, 0.5], "u": [1.0, 0.25]})
        >>> Path("u.csv").read_text().split()
        ['x,u', '0.0,1.0', '0.5,0.25']
    """
    name = check_path(path)
    suffix = os.path.splitext(name)[1].lower()
    if suffix not in _SUFFIXES:
        raise QLSPError(f"{name}: the suffix sets the format. Use one of {', '.join(_SUFFIXES)}.")
    if fields and not (_is_solution(result) and suffix in (".vtu", ".json", ".npz")):
        raise QLSPError(f"{name}: fields goes with a solution, and with .vtu, .json or .npz.")
    if suffix == ".vtu":
        if not _is_solution(result):
            raise QLSPError(
                f"{name}: this format needs the result of solve or evolve itself, which knows its "
                f"grid; got a {type(result).__name__}."
            )
        from .vtu import write_vtu

        with atomic_write(path) as file:
            write_vtu(name, file.name, result, fields)
        return
    if _is_solution(result):
        result = result.as_dict(fields) if suffix in (".json", ".npz") else result.x
    with atomic_write(path) as file:
        if scipy.sparse.issparse(result):
            _write_sparse(name, suffix, file, result)
        elif suffix in (".json", ".npz"):
            named = result if isinstance(result, Mapping) else {"x": _numeric(name, result)}
            named = {"format_version": FORMAT_VERSION, **named}
            if suffix == ".json":
                file.write(f"{json.dumps(jsonable(named), indent=2)}\n".encode())
            else:
                _write_npz(file, named)
        elif suffix == ".csv" and _is_table(result):
            _write_csv(file, [result, *zip(*result.values(), strict=True)])
        else:
            _write_array(name, suffix, file, _numeric(name, _only_array(name, result)))


def _is_solution(value: object) -> TypeGuard[Solution]:
    # Importing the class would load Qiskit, which writing an array does not need.
    return hasattr(value, "as_dict") and hasattr(value, "solver") and hasattr(value, "problem")


def _is_sequence(value: object) -> TypeGuard[Collection[object]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_table(result: object) -> TypeGuard[Mapping[str, Collection[object]]]:
    """Whether the result is a mapping of flat columns of one length."""
    if not isinstance(result, Mapping) or not all(map(_is_sequence, result.values())):
        return False
    flat = not any(_is_sequence(value) for column in result.values() for value in column)
    return flat and len({len(column) for column in result.values()}) == 1


def _only_array(name: str, result: object) -> object:
    if not isinstance(result, Mapping):
        return result
    arrays = [key for key, value in result.items() if _is_sequence(value)]
    if len(arrays) != 1:
        raise QLSPError(
            f"{name}: this format holds one array, and the result has {len(arrays)}. "
            "Use .json or .npz."
        )
    return result[arrays[0]]


def _as_array(value: object) -> Array:
    """Return a NumPy array, of objects if the value is ragged."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.array(None)


def _numeric(name: str, value: object) -> Array:
    array = _as_array(value)
    if array.dtype.kind not in "biufc":
        raise QLSPError(f"{name}: result must be an array of numbers or a mapping.")
    return array


def _write_sparse(name: str, suffix: str, file: IO[bytes], matrix: Sparse) -> None:
    if suffix == ".npz":
        scipy.sparse.save_npz(file, matrix.tocsr())
    elif suffix == ".mtx":
        listed = matrix.tocoo()
        values = listed.data.astype(int) if listed.dtype.kind == "i" else _in_double(listed.data)
        _write_matrix_market(file, scipy.sparse.coo_array((values, listed.coords), listed.shape))
    else:
        raise QLSPError(f"{name}: a sparse matrix would be made dense. Use .mtx or .npz.")


def _write_array(name: str, suffix: str, file: IO[bytes], array: Array) -> None:
    if suffix == ".npy":
        np.save(file, array, allow_pickle=False)
        return
    if array.ndim > 2:
        raise QLSPError(f"{name}: a table has two axes, not {array.ndim}. Use .npy or .npz.")
    table = array if array.ndim == 2 else array.reshape(-1, 1)
    table = _in_double(table)
    if suffix == ".mtx":
        _write_matrix_market(file, table)
    else:
        _write_csv(file, table.tolist())


def _write_matrix_market(file: IO[bytes], matrix: Array | Sparse) -> None:
    from scipy.io import mmwrite

    mmwrite(file, matrix, symmetry="general")


def _in_double(values: Array) -> Array:
    """Return doubles. A narrower float keeps the fewest digits that identify it."""
    if values.dtype.kind == "c":
        parts = np.stack([_in_double(values.real), _in_double(values.imag)], axis=-1)
        return parts.view(complex)[..., 0]
    is_narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return (values.astype(str) if is_narrow else values).astype(float)


def _write_csv(file: IO[bytes], rows: Iterable[Iterable[object]]) -> None:
    lines = (",".join(map(_cell, row)) or '""' for row in rows)
    file.writelines(f"{line}\n".encode() for line in lines)


def _cell(value: object) -> str:
    """Spell a value for CSV, so that a spreadsheet keeps numbers as numbers and text as text."""
    if isinstance(value, np.inexact) and not isinstance(value, float | complex):
        value = _in_double(np.asarray(value)).item()
    if isinstance(value, complex):
        return f"{value.real}{value.imag:+}j"
    if isinstance(value, float | numbers.Number | np.bool_):
        return str(value)
    text = "" if value is None else str(value)
    text = f"'{text}" if _NOT_TEXT.match(text) else text
    # Semicolons and tabs separate cells in some spreadsheets.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def _write_npz(file: IO[bytes], fields: Mapping[str, object]) -> None:
    # np.savez would take some keys for its own options, and would pickle what is not an array.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for key, value in fields.items():
            array = _as_array(value)
            if array.dtype.hasobject:
                array = np.array(json.dumps(jsonable(value)))
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def jsonable(value: object) -> object:
    """Return the value in JSON's types: complex values in two parts, NaN and infinity as null."""
    if isinstance(value, Mapping):
        fields = {}
        for key, item in value.items():
            if (array := _as_array(item)).dtype.kind == "c":
                if f"{key}_imag" in value:
                    raise QLSPError(f"result has a complex {key} and also {key}_imag. Rename one.")
                fields[str(key)], fields[f"{key}_imag"] = map(jsonable, (array.real, array.imag))
            else:
                fields[str(key)] = jsonable(item)
        return fields
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fc":
            value = _in_double(np.asarray(value))
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return jsonable({"real": value.real, "imag": value.imag})
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise QLSPError(
        f"result holds a {type(value).__name__}, which cannot be stored. Pass numbers, text, "
        "arrays, and lists and mappings of them."
    )
