"""Checks of arguments. Each returns the value in its working type, or names what is wrong."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .exceptions import LimitError, QLSPError

# Real, complex or integer by its content, which NumPy's types cannot follow.
Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Sparse: TypeAlias = Any  # SciPy's sparse arrays carry no types.

MIN_TOL = 1e-11
# The most rows of a stored matrix, and the most unknowns of an equation whose data is stored.
MAX_STORED_SIZE, MAX_UNKNOWNS = 2**24, 2**22
# The most rows of a matrix that is worked on as a dense array.
MAX_DENSE = 2048
MAX_SIMULATED_QUBITS = 26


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
        raise LimitError(
            f"{what} is too large to store: {shown} numbers, and the limit is {limit:,}. {advice}"
        )


def check_integer(value: object, name: str, *, least: int = 1, most: int = 2**200) -> int:
    """Return a Python integer between ``least`` and ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise _invalid(name, f"must be a whole number, at least {least}; got {value!r}.")
    if int(value) > most:
        raise _invalid(name, f"must be at most {most:,}." if most < 2**190 else "is too large.")
    return int(value)


def check_real(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite float in [low, high]."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    real = cast(float, value)
    # An integer is compared as it is, since float() would overflow on a huge one.
    if not (is_real and abs(real if isinstance(real, int) else float(real)) < 1.7e308):
        raise _invalid(name, f"must be a finite real number; got {value!r}.")
    if not low <= float(real) <= high:
        raise _invalid(name, f"must lie between {low:g} and {high:g}; got {value!r}.")
    return float(real)


def check_positive(value: object, name: str, high: float = math.inf) -> float:
    """Return a finite float above zero, and at most ``high``."""
    if check_real(value, name) <= 0:
        raise _invalid(name, f"must be above zero; got {value!r}.")
    return check_real(value, name, 0, high)


def check_tol(value: object, name: str = "tol", least: float = MIN_TOL) -> float:
    """Return a relative error from ``least`` to below 1. The default suits double precision."""
    if not least <= (tol := check_real(value, name)) < 1:
        raise _invalid(name, f"must be a number from {least:g} to below 1; got {value!r}.")
    return tol


def check_kappa(value: object) -> float:
    """Return a condition number, forgiving a rounding error below one."""
    if (kappa := check_real(value, "kappa", high=1e100)) < 1 - 1e-12:
        raise QLSPError(f"kappa is alpha / σ_min, so it is at least 1; got {value!r}.")
    return max(kappa, 1.0)


def check_choice(value: object, name: str, known: Iterable[str]) -> str:
    """Return one of the ``known`` names; for any other, name the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = ", ".join(names)
    raise QLSPError(f"Unknown {name} {value!r}.{hint} Choose from: {listing}.", argument=name)


def check_path(value: object) -> str:
    """Return a file's name as text."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise _invalid("path", f"must be a file name, not {value!r:.60}.")
    return os.fsdecode(value)


def check_breaks(breaks: object, axes: int) -> list[Floats]:
    """Return the positions of narrow features, as an array for each axis."""
    if breaks is None or (isinstance(breaks, list | tuple) and not breaks):
        return [np.zeros(0)] * axes
    by_axis = [breaks] if axes == 1 or not np.iterable(breaks) else list(breaks)
    if len(by_axis) != axes:
        message = f"breaks must hold a list of positions for each of the {axes} axes."
        raise QLSPError(message, argument="breaks")
    return [as_real(places, "breaks").ravel() for places in by_axis]


def as_array(values: object, name: str) -> Array:
    """Return a copy as finite numbers in double precision, real or complex as they were given."""
    array = _numbers(values, name)
    if not np.isfinite(array).all():
        first = tuple(np.argwhere(~np.isfinite(array))[0])
        raise _not_finite(name, array[first], first)
    return array


def as_real(values: object, name: str) -> Floats:
    """Return a copy as finite floats."""
    if np.iscomplexobj(array := _narrowed(as_array(values, name))):
        raise _invalid(name, "must be real. Treat the real and imaginary parts separately.")
    return array


def as_vector(vector: object, name: str, length: int | None = None) -> Array:
    """Return a finite vector from a list, a row or a column; real if no entry is complex."""
    if isinstance(vector, sp.sparray | sp.spmatrix) and (vector.ndim == 1 or 1 in vector.shape):
        vector = vector.toarray()
    values = _narrowed(as_array(vector, name))
    if values.ndim > 2 or values.ndim == 0 or (values.ndim == 2 and 1 not in values.shape):
        raise _invalid(name, f"must be one vector, not an array of shape {values.shape}.")
    if length is not None and values.size != length:
        cause = f"{name} has {values.size} entries, and needs {length}"
        raise QLSPError(f"The shapes do not match: {cause}.", argument=name)
    if values.size == 0:
        raise _invalid(name, "is empty.")
    return values.ravel()


def as_real_vector(vector: object, name: str) -> Floats:
    """Return a finite vector of floats."""
    return as_real(as_vector(vector, name), name)


def per_unknown(values: object, name: str, size: int) -> Array:
    """Return ``size`` finite numbers, from an array of any shape or from one number for all."""
    require_storable(size, name)
    array = as_array(values, name)
    return as_vector(array.ravel(), name, size) if array.ndim else np.full(size, array)


def as_sparse(matrix: object, name: str, shape: tuple[int, int] | None = None) -> Sparse:
    """Return a finite CSR copy of a matrix in double precision, without stored zeros."""
    source: Array | Sparse = matrix if sp.issparse(matrix) else _numbers(matrix, name)
    if source.ndim != 2 or source.shape != (shape or source.shape):
        wanted = f"of shape {shape}" if shape else "with two dimensions"
        raise _invalid(name, f"must be a matrix {wanted}, not of shape {source.shape}.")
    if 0 in source.shape:
        raise _invalid(name, f"is empty: its shape is {source.shape}.")
    if not shape and max(source.shape) > MAX_STORED_SIZE:
        raise LimitError(
            f"{name} has shape {source.shape}, and a stored matrix may have at most "
            f"{MAX_STORED_SIZE:,} rows and columns. State it as an equation instead."
        )
    listed = sp.coo_array(source)
    # Widen before duplicates are summed: small integers would overflow.
    entries = sp.csr_array((_narrowed(_numbers(listed.data, name)), listed.coords), listed.shape)
    if not np.isfinite(entries.data).all():
        listed = entries.tocoo()
        first = np.flatnonzero(~np.isfinite(listed.data))[0]
        raise _not_finite(name, listed.data[first], (listed.row[first], listed.col[first]))
    entries.eliminate_zeros()
    return entries


def _invalid(name: str, cause: str) -> QLSPError:
    return QLSPError(f"{name} {cause}", argument=name)


def _numbers(values: object, name: str) -> Array:
    """Return a copy as floats or complex numbers, which may not be finite."""
    if np.ma.is_masked(values):
        raise _invalid(name, "has masked entries. Fill them first.")
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(item, numbers.Number) for item in array.flat):
            array = _narrowed(array.astype(complex))
    except ValueError:
        raise _invalid(name, "has rows of different lengths.") from None
    except OverflowError:
        raise _invalid(name, "holds a number too large for double precision.") from None
    if array.dtype.kind not in "biufc":
        raise _invalid(
            name,
            f"must be an array of numbers, not a {type(values).__name__} "
            f"holding {'text' if array.dtype.kind in 'SU' else 'other objects'}.",
        )
    return array.astype(complex if array.dtype.kind == "c" else float)


def _narrowed(array: Array) -> Array:
    """Return a real array if no entry has an imaginary part."""
    return array.real.copy() if np.iscomplexobj(array) and not array.imag.any() else array


def _not_finite(name: str, value: complex, position: tuple[int, ...]) -> QLSPError:
    place = f"[{', '.join(map(str, position))}]" if position else ""
    kind = "NaN" if np.isnan(value) else "infinite"
    return QLSPError(f"{name}{place} is {kind}. Every value must be finite.", argument=name)
