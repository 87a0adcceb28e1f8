"""Checks on arguments, and the limits on what is stored."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qiskit_qlsp.exceptions import QLSPError

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # SciPy's sparse arrays carry no types.

MAX_UNKNOWNS = 2**22
MAX_ENTRIES = 2**24
MAX_DENSE = 2048


def require_storable(
    count: int,
    what: str,
    *,
    limit: int = MAX_UNKNOWNS,
    advice: str = "Make the problem smaller, or estimate its cost instead of solving it.",
) -> None:
    """Refuse ``count`` stored numbers before any memory is taken."""
    if count > limit:
        shown = f"{count:,}" if count < 10**12 else f"about 2^{round(math.log2(count))}"
        raise QLSPError(
            f"{what} is too large to store: {shown} numbers, and the limit is {limit:,}. {advice}"
        )


def integer(value: Any, name: str, *, least: int = 1, most: int = 2**200) -> int:
    """Return ``value`` as a Python integer between ``least`` and ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise QLSPError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    if int(value) > most:
        raise QLSPError(f"{name} must be at most {most:.6g}.")
    return int(value)


def real(value: Any, name: str) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise QLSPError(f"{name} must be a finite real number; got {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """Return ``value`` as a finite float above zero."""
    if real(value, name) <= 0:
        raise QLSPError(f"{name} must be above zero; got {value!r}.")
    return float(value)


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    """Return ``value`` if it is among ``known``; otherwise name the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise QLSPError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(names)}.")


def finite_array(value: Any, name: str) -> Array:
    """Return a copy of ``value`` as an array of finite floats or complex numbers."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise QLSPError(f"{name} has rows of different lengths.") from error
    if array.dtype.kind not in "biufc":
        raise QLSPError(f"{name} must hold numbers; got {type(value).__name__} ({array.dtype}).")
    if not np.isfinite(array).all():
        raise QLSPError(f"{name} holds NaN or infinity. Every value must be finite.")
    return array.astype(complex if array.dtype.kind == "c" else float)


def vector(value: Any, name: str, size: int) -> Array:
    """Return ``value`` as ``size`` finite numbers; a single number fills the vector."""
    require_storable(size, name)
    array = finite_array(value, name)
    if array.ndim == 0:
        return np.full(size, array)
    if array.size != size:
        raise QLSPError(f"{name} must have {size} values, one per unknown; got {array.size}.")
    return array.ravel()


def sparse_matrix(value: Any, name: str, shape: tuple[int, int] | None = None) -> Sparse:
    """Return ``value`` as a finite CSR array of the given shape, or square if none is given."""
    if not scipy.sparse.issparse(value):
        value = np.atleast_2d(finite_array(value, name))
    if value.shape != (shape or (value.shape[0],) * 2) or not value.shape[0]:
        wanted = f"of shape {shape}" if shape else "a square matrix with at least one row"
        raise QLSPError(f"{name} must be {wanted}; got shape {value.shape}.")
    require_storable(value.shape[0], name)
    matrix = scipy.sparse.csr_array(value, copy=True)
    matrix.data = finite_array(matrix.data, name)
    return matrix
