"""Remez's exchange algorithm on a grid, and the search for the least degree that it allows."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qiskit_qlsp.validation import Array, Floats

_MAX_EXCHANGES = 40


def exchange(
    rows: Callable[[Array], Floats],
    evaluate: Callable[[Floats], Floats],
    target: Floats,
    points: Array,
    tol: float,
) -> tuple[Floats, float, Array]:
    """Lower the largest misfit of a linear fit, until it is known whether ``tol`` can be met.

    Args:
        rows: The basis at some points of the grid, one row for each. It must be a Haar system.
        evaluate: The fit on the whole grid, from its coefficients.
        target: The values to fit.
        points: Where to level the misfit first: one more point than there are coefficients.
        tol: The misfit that is good enough.

    Returns:
        The best coefficients that were found, their largest misfit, and the last points.
    """
    best: Floats = np.zeros(len(points) - 1)
    least = math.inf
    signs = (-1.0) ** np.arange(len(points))
    for _ in range(_MAX_EXCHANGES):
        try:
            solution = np.linalg.solve(np.column_stack([rows(points), signs]), target[points])
        except np.linalg.LinAlgError:
            break
        # By de la Vallée Poussin's theorem, no fit has a misfit below this level.
        fit, level = solution[:-1].astype(float), abs(solution[-1])
        misfit = evaluate(fit) - target
        if (worst := abs(misfit).max()) < least:
            best, least = fit, worst
        # Rounding must not hide the signs that alternate there by construction.
        misfit[points] = -signs * (solution[-1] or 1e-300)
        points = alternation(misfit, len(points))
        if worst <= tol or level > min(tol, 0.999 * worst):
            break
    return best, least, points


def alternation(misfit: Floats, count: int) -> Array:
    """Return up to ``count`` extrema of alternating sign, the largest among them."""
    sizes, runs = abs(misfit), np.append(0, np.cumsum(np.diff(misfit > 0)))
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    tops = np.flatnonzero(sizes == np.maximum.reduceat(sizes, starts)[runs])
    points = tops[np.diff(runs[tops], prepend=-1) > 0]
    while len(points) > count:
        weakest = int(sizes[points].argmin())
        if len(points) == count + 1 or weakest in (0, len(points) - 1):
            points = points[1:] if sizes[points[0]] < sizes[points[-1]] else points[:-1]
        else:
            first = weakest - int(sizes[points[weakest - 1]] < sizes[points[weakest + 1]])
            points = np.delete(points, [first, first + 1])
    return np.asarray(points)


def shortest(design: Callable[[int], Floats | None], fewest: int, most: int) -> Floats | None:
    """Bisect, to within 1%, for the design of fewest terms below ``most`` that is not None."""
    best = None
    while 1.01 * fewest < most:
        middle = (fewest + most) // 2
        if (candidate := design(middle)) is None:
            fewest = middle + 1
        else:
            best, most = candidate, middle
    return best
