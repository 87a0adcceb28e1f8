"""Checks on the arguments of polynomials and phases."""

from __future__ import annotations

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_qlsp.exceptions import QLSPError

Floats = NDArray[np.float64]


def number(name: str, value: float, low: float, high: float) -> float:
    """Return ``value`` as a float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise QLSPError(f"{name} must be a real number, not {value!r}.")
    if not low <= (value if isinstance(value, int) else float(value)) <= high:
        raise QLSPError(f"{name} must lie between {low:g} and {high:g}, but is {value}.")
    return float(value)


def tolerance(name: str, value: float) -> float:
    """Return ``value`` as an error bound, strictly between 0 and 1."""
    if number(name, value, 1e-100, 1) == 1:
        raise QLSPError(f"{name} must be below 1. Try 1e-3.")
    return float(value)


def condition_number(kappa: float) -> float:
    """Return ``kappa`` as a float of at least 1, forgiving a rounding error below 1."""
    if isinstance(kappa, float) and math.isclose(kappa, 1, rel_tol=1e-12):
        kappa = max(kappa, 1.0)
    return number("kappa", kappa, 1, 1e100)


def real_array(name: str, values: ArrayLike) -> Floats:
    """Return a copy of ``values`` as finite floats."""
    try:
        array = np.asarray(values)
        array = array.astype(float if array.dtype.kind in "biuf" else complex)
    except (TypeError, ValueError, OverflowError):
        raise QLSPError(f"{name} must be an array of real numbers.") from None
    if not np.isfinite(array).all():
        raise QLSPError(f"{name} must be finite, but holds NaN or infinity.")
    if np.iscomplexobj(array) and array.imag.any():
        raise QLSPError(f"{name} must be real. Treat the real and imaginary parts separately.")
    return np.asarray(array.real, dtype=float)


def real_vector(name: str, values: ArrayLike) -> Floats:
    """Return a copy of ``values`` as a list of one or more finite floats."""
    array = real_array(name, values)
    if array.ndim != 1 or not array.size:
        raise QLSPError(f"{name} must be a non-empty list of numbers, not of shape {array.shape}.")
    return array


def signal(x: ArrayLike) -> Floats:
    """Return ``x`` as points of [-1, 1], forgiving a rounding error past the ends."""
    points = real_array("x", x)
    if (np.abs(points) > 1 + 1e-9).any():
        raise QLSPError(f"x must lie in [-1, 1], but reaches {np.abs(points).max():g}. Rescale it.")
    return np.asarray(np.clip(points, -1, 1))
