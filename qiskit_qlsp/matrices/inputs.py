"""Checks of what users hand in."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import QLSPError

from .base import MAX_STORED_SIZE, Array, Matrix
from .grid import GridMatrix, detect_grid

MIN_TOL = 1e-11
_SMALLEST_UNIT = 1e-304


def as_matrix(matrix: Any, name: str = "A") -> Matrix:
    """Analyse an array, a nested list or a sparse matrix into structure."""
    if isinstance(matrix, Matrix):
        return matrix
    if hasattr(matrix, "rhs"):
        raise QLSPError(f"{name} is a whole system. Pass its .matrix as A and its .rhs as b.")
    entries = as_sparse(matrix, name)
    if entries.nnz == 0:
        raise QLSPError(f"{name} is a zero matrix. It needs at least one nonzero entry.")
    if np.abs(entries.data).max() < _SMALLEST_UNIT:
        raise QLSPError(
            f"Every entry of {name} is below {_SMALLEST_UNIT:g}, where doubles lose their digits. "
            "Change the units."
        )
    return GridMatrix(entries, detect_grid(entries))


def as_sparse(matrix: Any, name: str = "A") -> sp.csr_array:
    """Return a finite, double-precision copy of a matrix, without stored zeros."""
    source = matrix if sp.issparse(matrix) else _numbers(matrix, name)
    if source.ndim != 2:
        raise QLSPError(f"{name} must be a matrix with two dimensions, not shape {source.shape}.")
    if 0 in source.shape:
        raise QLSPError(f"{name} is empty: its shape is {source.shape}.")
    if max(source.shape) > MAX_STORED_SIZE:
        raise QLSPError(
            f"{name} has shape {source.shape}, and a stored matrix may have at most "
            f"{MAX_STORED_SIZE:,} rows and columns. State it as an equation instead."
        )
    listed = sp.coo_array(source)
    # Widen before duplicates are summed: small integers would overflow.
    entries = sp.csr_array((_numbers(listed.data, name), listed.coords), shape=listed.shape)
    if not np.isfinite(entries.data).all():
        listed = entries.tocoo()
        first = np.flatnonzero(~np.isfinite(listed.data))[0]
        raise _not_finite(name, listed.data[first], f"{listed.row[first]}, {listed.col[first]}")
    entries.eliminate_zeros()
    return entries


def as_vector(vector: Any, length: int | None = None, name: str = "b") -> Array:
    """Return a finite, double-precision vector from a list, a row or a column."""
    if sp.issparse(vector) and (vector.ndim == 1 or 1 in vector.shape):
        vector = vector.toarray()
    values = _numbers(vector, name)
    if values.ndim > 2 or values.ndim == 0 or (values.ndim == 2 and 1 not in values.shape):
        raise QLSPError(f"{name} must be one vector, not an array of shape {values.shape}.")
    values = values.ravel()
    if length is not None and len(values) != length:
        raise QLSPError(
            f"The shapes do not match: {name} has {len(values)} entries, and needs {length}."
        )
    if len(values) == 0:
        raise QLSPError(f"{name} is empty.")
    if not np.isfinite(values).all():
        first = np.flatnonzero(~np.isfinite(values))[0]
        raise _not_finite(name, values[first], str(first))
    return values


def check_tol(tol: Any) -> float:
    """Return a relative tolerance that double precision can honour."""
    if not _is_real(tol) or not MIN_TOL <= tol < 1:
        raise QLSPError(f"tol must be a number from {MIN_TOL:g} to below 1, not {tol!r}.")
    return float(tol)


def check_positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    if not _is_real(value) or not 0 < value < np.inf:
        raise QLSPError(f"{name} must be a finite number above zero, not {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in choices:
        raise QLSPError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _numbers(values: Any, name: str) -> Array:
    if np.ma.is_masked(values):
        raise QLSPError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(values)
    except ValueError:
        raise QLSPError(f"{name} has rows of different lengths.") from None
    if array.dtype == object and all(isinstance(item, numbers.Number) for item in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "biufc":
        raise QLSPError(
            f"{name} must be an array of numbers, not a {type(values).__name__} "
            f"holding {'text' if array.dtype.kind in 'SU' else 'other objects'}."
        )
    if array.dtype.kind == "c" and array.imag.any():
        return array.astype(complex)
    return array.real.astype(float)


def _not_finite(name: str, value: complex, position: str) -> QLSPError:
    kind = "NaN" if np.isnan(value) else "infinite"
    return QLSPError(f"{name}[{position}] is {kind}. Every entry must be finite.")
