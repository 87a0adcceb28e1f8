"""Matrices and vectors from files, whatever the format."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeGuard

import numpy as np
import scipy.sparse

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse, as_array, check_path

from .archives import is_tar, take_member
from .cavity import is_cavity_matrix, is_cavity_vector, parse_cavity_matrix, parse_cavity_vector
from .cells import ascii_signs
from .harwell_boeing import HEADER, SUFFIX, parse_harwell_boeing
from .limits import check_size
from .matlab import parse_mat
from .matrix_market import BANNER, parse_matrix_market
from .numpy_files import parse_npy, parse_npz
from .tables import parse_table
from .text import decode, read_bytes

_USUAL_NAMES = {"matrix": ("A",), "vector": ("b", "rhs")}
_LIKE_RHS = ("b", "rhs", "f")
# Solutions and coordinates are never taken for b unasked.
_NO_RHS = re.compile(r"(.*\.)?(aux\..*|[xu](_?(0|true|exact|ref))?|sol\w*|coord\w*)", re.I)
_CONVERT = "Load it in Python, and save it with scipy.sparse.save_npz or numpy.save."
_FROM_PETSC = "Write it as Matrix Market, with the viewer format ascii_matrixmarket, or convert it."
# Formats that are not read, by how they begin. PETSc's number their class, in 32 or 64 bits.
_NOT_READ = {
    rb"(\0{4})?\0\x12\x7b[\x4e\x50]": ("a PETSc binary file", _FROM_PETSC),
    rb"(Mat|Vec) Object:": ("PETSc's printed output", _FROM_PETSC),
    rb"\x89HDF\r\n": ("an HDF5 file", _CONVERT),
    rb"CDF[\1\2\5]": ("a NetCDF file", _CONVERT),
    rb"PAR1\x15": ("a Parquet file", _CONVERT),
    rb"\x80[\2-\5]": ("a Python pickle", _CONVERT),
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook", "Export it as CSV."),
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": (
        "a compressed file other than gzip",
        "Unpack it.",
    ),
    rb".*\bFoamFile\s*\{": ("an OpenFOAM file", _CONVERT),
    rb"\$MeshFormat|# vtk DataFile|.{0,99}<VTKFile": ("a mesh", "Give it as an equation's domain."),
}


class StoredSystem(NamedTuple):
    """A matrix, and the right-hand side that goes with it.

    Attributes:
        rhs: A vector, a column for each of several, or ``None`` if there is none.
        rhs_source: Where it was read, as ``system.mat:b``.
    """

    matrix: Array | Sparse
    rhs: Array | None = None
    rhs_source: str | None = None


class _Source(NamedTuple):
    """The array that a path names, and what else its file holds.

    Attributes:
        label: The path with the variable or member, as ``system.mat:K``, for messages.
        array: The variable as it was read, not yet checked.
        name: Its name, or "" in a format without names.
        variables: All variables of the file.
        rhs_members: The paths of right-hand sides beside it in an archive.
    """

    label: str
    array: object
    name: str
    variables: dict[str, object]
    rhs_members: list[str]


def read_matrix(path: str | os.PathLike[str], *, name: str | None = None) -> Array | Sparse:
    r"""Read a matrix from Matrix Market, Harwell–Boeing, .npy, .npz, .mat, .tar or a text table.

    Any of them may be gzipped.

    Args:
        path: The file. ``"system.mat:K"`` stands for ``name="K"``.
        name: The variable to take from a .mat or .npz file, or the member of an archive. By
            default it is A, or else the only matrix.

    Returns:
        A ``scipy.sparse.csr_array`` if the file is sparse, else a NumPy array, in double precision.

    Raises:
        QLSPError: If the file is unreadable, ambiguous or too large, or a value is not finite.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("A.csv").write_text("left;right\n2,5;-1\n-1;2,5\n")
        >>> read_matrix("A.csv").tolist()
        [[2.5, -1.0], [-1.0, 2.5]]
    """
    return _as_matrix(_read(path, name, "matrix"))


def _as_matrix(source: _Source) -> Array | Sparse:
    label, array = source.label, _checked(source.label, source.array, "matrix")
    if array.ndim != 2:
        if math.prod(array.shape) != 1:
            raise QLSPError(f"{label}: has shape {array.shape}, and a matrix needs two axes.")
        array = array.reshape(1, 1)
    if not scipy.sparse.issparse(array):
        return as_array(array, f"{label}: entry ")
    matrix = scipy.sparse.csr_array(array)
    matrix.data = as_array(matrix.data, f"{label}: stored entry ")
    return matrix


def read_vector(path: str | os.PathLike[str], *, name: str | None = None) -> Array:
    """Read one row or one column, from any format of :func:`read_matrix`.

    Args:
        path: The file. ``"system.mat:f"`` stands for ``name="f"``.
        name: The variable to take from a .mat or .npz file, or the member of an archive. By
            default it is b or rhs, or else the only vector.

    Returns:
        A one-dimensional NumPy array in double precision.

    Raises:
        QLSPError: If the file is unreadable, ambiguous or too large, or a value is not finite.

    Example:
        >>> import numpy as np
        >>> np.savez("system.npz", K=np.eye(2), f=[1, 0])
        >>> read_vector("system.npz:f")
        array([1., 0.])
    """
    source = _read(path, name, "vector")
    label, array = source.label, _checked(source.label, source.array, "vector")
    if _long_axes(array) > 1:
        raise QLSPError(
            f"{label}: has shape {' × '.join(map(str, array.shape))}, but a vector is one row or "
            "one column. Check the order of the files, or keep one column."
        )
    return as_array(_dense(array).ravel(), f"{label}: entry ")


def read_array(path: str | os.PathLike[str], *, is_vector: bool) -> Array:
    """Read values on a grid, with any number of axes. ``is_vector`` if a grid has just one."""
    role = "vector" if is_vector else "matrix"
    source = _read(path, None, role)
    array = _checked(source.label, source.array, role)
    check_size(source.label, array.shape)
    values = as_array(_dense(array), f"{source.label}: entry ")
    return values.ravel() if _long_axes(values) <= 1 else values


def read_system(path: str, rhs_path: str | None = None) -> StoredSystem:
    """Read a matrix, and b from ``rhs_path`` or else from the matrix's own file, if it has one."""
    source = _read(path, None, "matrix")
    matrix = _as_matrix(source)
    if rhs_path is not None:
        return StoredSystem(matrix, read_vector(rhs_path), rhs_path)
    rows, file = matrix.shape[0], source.label.removesuffix(f":{source.name}")
    keys = _rhs_variables(source, rows)
    found = [f"{file}:{key}" for key in keys] or source.rhs_members
    if not found:
        return StoredSystem(matrix)
    if len(found) > 1:
        raise QLSPError(f"{path}: b could be {' or '.join(found[:9])}. Give one of them as RHS.")
    label = found[0]
    stored = source.variables[keys[0]] if keys else _read(label, None, "vector").array
    array = _checked(label, stored, "vector")
    check_size(label, array.shape)
    rhs = as_array(_dense(array), f"{label}: entry ")
    if not _has_rows(rhs, rows):
        raise QLSPError(f"{label}: has shape {rhs.shape}, but A has {rows} rows. Give b as RHS.")
    return StoredSystem(matrix, rhs.ravel() if rhs.size == rows else rhs, label)


def _rhs_variables(source: _Source, rows: int) -> list[str]:
    """Return the variables that are named as b, or else the vectors that could be b."""
    others = {
        key: value
        for key, value in source.variables.items()
        if key != source.name and not _NO_RHS.fullmatch(key)
    }
    structure = source.name.rpartition(".")[0]
    # A structure has its own b, or one that stands alone; never that of another structure.
    for scope in (structure, ""):
        fields = {key.rpartition(".")[2]: key for key in others if key.rpartition(".")[0] == scope}
        if named := [key for field, key in fields.items() if field in _USUAL_NAMES["vector"]]:
            # An empty array is MATLAB's way to say that there is no b.
            return [key for key in named if getattr(others[key], "shape", None) != (0, 0)]
        fitting = {
            field.lower(): key
            for field, key in fields.items()
            if _is_numeric(value := others[key]) and _has_rows(value, rows)
            # A square array is a matrix, and single numbers are parameters.
            if (_long_axes(value) == 1 or field.lower() in _LIKE_RHS)
            and value.shape != (rows, rows)
        }
        if fitting:
            return [fitting[field] for field in _LIKE_RHS if field in fitting] or [
                *fitting.values()
            ]
    return []


def _has_rows(array: Array | Sparse, rows: int) -> bool:
    is_vector = _long_axes(array) <= 1 and math.prod(array.shape) == rows
    return is_vector or (array.ndim == 2 and array.shape[0] == rows)


def _read(path: str | os.PathLike[str], name: str | None, role: str) -> _Source:
    """Read a file, and pick the variable ``name`` or the usual one for a matrix or a vector."""
    label = check_path(path)
    named = re.fullmatch(r"(.+\.(?:mat|npz|tar|tgz)(?:\.gz)?):(.+)", label, re.I)
    if named and name is None and not os.path.exists(label):
        label, name = named.groups()
    data, beside = read_bytes(label), []
    if is_tar(data):
        with _damage_reported(label, "tar archive"):
            member, data, others = take_member(label, data, name, role)
        beside = [f"{label}:{other}" for other in others]
        label, name = f"{label}:{member}", None
    with np.errstate(all="ignore"):  # What overflows is refused as infinite.
        found = _parse(label, data, role)
    if isinstance(found, dict):
        name = _choose(label, found, name, role)
        return _Source(f"{label}:{name}", found[name], name, found, beside)
    if name is not None:
        raise QLSPError(f"name is {name!r}, but {label} has no named variables. Leave name out.")
    return _Source(label, found, "", {}, beside)


def _checked(label: str, array: object, role: str) -> Array | Sparse:
    """Return the array, if it is numeric and within the limits."""
    if not _is_numeric(array):
        raise QLSPError(
            f"{label}: holds text, records or pickled objects (never loaded), not numbers. "
            "Save a numeric array, or a sparse matrix with scipy.sparse.save_npz."
        )
    if 0 in array.shape:
        raise QLSPError(f"{label}: is empty, with shape {array.shape}. Save a {role} in it.")
    check_size(label, array.shape, 0 if scipy.sparse.issparse(array) else None)
    if not isinstance(array, np.ndarray) and hasattr(array, "check_format"):
        # SciPy's compiled routines trust a sparse matrix's indices, and crash on wrong ones.
        with _damage_reported(label, "sparse matrix"):
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("its index pointers decrease")
    return array


def _parse(label: str, data: bytes, role: str) -> object:
    """Return an array or a dictionary of them. The content decides the format before the suffix."""
    suffix = os.path.splitext(label.lower().removesuffix(".gz"))[1]
    # Version 4 has no signature, but two zero bytes in a row tell it from MATLAB's text output.
    is_version_4 = suffix == ".mat" and b"\0\0" in data[:20]
    for kind, parse, is_kind in (
        (".npy", parse_npy, data.startswith(b"\x93NUMPY")),
        (".npz", parse_npz, data.startswith((b"PK\x03\x04", b"PK\x05\x06"))),
        ("binary CFD", parse_cavity_matrix, is_cavity_matrix(data)),
        ("binary CFD", parse_cavity_vector, is_cavity_vector(data, suffix)),
        (".mat", parse_mat, is_version_4 or data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")),
    ):
        if is_kind:
            with _damage_reported(label, f"{kind} file"):
                return parse(label, data)
    if suffix in (".npy", ".npz"):
        raise QLSPError(f"{label}: is not a {suffix} file, despite its name. Save it again.")
    for signature, (kind, advice) in _NOT_READ.items():
        if re.match(signature, data[:4096], re.DOTALL):
            raise QLSPError(f"{label}: is {kind}, which is not read as a {role}. {advice}")
    start = ascii_signs(decode(label, data[:65536]))
    is_market = bool(BANNER.search(start))
    if not is_market and (SUFFIX.fullmatch(suffix) or HEADER.search(start)):
        with _damage_reported(label, "Harwell-Boeing file"):
            return parse_harwell_boeing(label, ascii_signs(decode(label, data)))
    if is_market or suffix in (".mtx", ".mm"):
        with _damage_reported(label, "Matrix Market file"):
            return parse_matrix_market(label, data)
    return parse_table(label, ascii_signs(decode(label, data)), vector=role == "vector")


@contextmanager
def _damage_reported(label: str, kind: str) -> Iterator[None]:
    """Turn whatever NumPy, SciPy, tarfile and zipfile raise on damaged bytes into one message."""
    try:
        yield
    except QLSPError:
        raise
    except Exception as error:
        raise QLSPError(
            f"{label}: cannot be read as a {kind} ({error}). Correct it, or save it again."
        ) from error


def _is_numeric(value: object) -> TypeGuard[Array | Sparse]:
    arrays = (np.ndarray, scipy.sparse.sparray, scipy.sparse.spmatrix)
    return isinstance(value, arrays) and value.dtype.kind in "biufc"


def _dense(array: Array | Sparse) -> Array:
    return array if isinstance(array, np.ndarray) else array.toarray()


def _long_axes(array: Array | Sparse) -> int:
    return sum(length > 1 for length in array.shape)


def _choose(label: str, variables: dict[str, object], name: str | None, role: str) -> str:
    """Return ``name``, or the usual name for the role, or that of the only array that fits."""
    numeric = {key: value for key, value in variables.items() if _is_numeric(value)}
    if name is None:
        usual = [key for key in variables if key.rpartition(".")[2] in _USUAL_NAMES[role]]
        axes = 2 if role == "matrix" else 1
        fitting = [key for key, value in numeric.items() if _long_axes(value) == axes]
        # The SuiteSparse collection keeps solutions and coordinates beside the system.
        fitting = [key for key in fitting if not re.match(r"Problem\.(x$|aux\.)", key)]
        candidates = usual or fitting or list(variables)
        if len(candidates) == 1:
            return candidates[0]
    elif name in variables:
        return name
    cause = f"has no single {role}" if name is None else f"has no variable {name!r}"
    listing = ", ".join(f"{key} {value.shape}" for key, value in numeric.items()) or "none"
    raise QLSPError(f"{label}: {cause}. Its numeric arrays: {listing}. Choose one as {label}:NAME.")
