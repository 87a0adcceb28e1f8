"""One number of a run on a box, summed classically over its lowest modes."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.equations.functionals import Quadrature
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.modes import modes_of
from qiskit_qlsp.operators.resolution import Resolution, symbol_table
from qiskit_qlsp.tensors.fibres import along_axes
from qiskit_qlsp.validation import Array

# The modes of each axis that are tried in turn, by the number of axes.
_COUNTS = {1: (64, 1024), 2: (32, 128, 512), 3: (16, 32, 64, 128)}
# The most stored values along an axis, times the modes that they are expanded in.
_MOST_EXPANDED = 2**24
# The share of their norm that the weights, or else all fields, must have in the modes.
_CAPTURED = 0.99


class ModalSum(NamedTuple):
    """The number, the fewest modes that give it within the error, and the fields of data."""

    value: complex
    modes: int
    fields: int


def modal_sum(run: Run, rule: Quadrature, error: float) -> ModalSum:
    """Add ``weights · symbol · data`` over the modes, with the eigenvalues of the given grid.

    A coarser grid would change the speed of the waves, and so need far more points than this
    needs modes.

    Raises:
        NotApplicableError: If the run has no symbols, or the sum does not settle.
    """
    if (form := run.lines) is None:
        raise NotApplicableError("it needs constant coefficients on a box")
    fields = {name: data for name in run.symbols if not (data := run.rhs.field(name)).is_zero}
    is_stored = not all(each.is_compressed for each in (rule.weights, *fields.values()))
    for count in _COUNTS[len(form.lines)]:
        if is_stored and count * max(form.points) > _MOST_EXPANDED:
            break
        axes = [Resolution(modes_of(line, count)) for line in form.lines]
        duals = along_axes(rule.weights, form.points, [axis.sums for axis in axes])
        terms, shares = 0 * duals, [1.0]
        for name, data in fields.items():
            given = along_axes(data, form.points, [axis.coefficients for axis in axes])
            terms = terms + duals * given * symbol_table(run.symbols[name], axes)
            shares.append(float(np.linalg.norm(given)) / data.norm)
        ranks = [abs(axis.modes.values).argsort(kind="stable").argsort() for axis in axes]
        needed = _fewest(terms, ranks, error)
        is_seen = min(shares) > _CAPTURED or np.linalg.norm(duals) > _CAPTURED * rule.weights.norm
        if terms.shape == form.points or (is_seen and needed <= 0.75 * count):
            modes = math.prod(min(needed, points) for points in form.points)
            return ModalSum(complex(terms.sum() + rule.of_offset(run.offset)), modes, len(fields))
    raise NotApplicableError("the sum over the modes does not settle")


def _fewest(terms: Array, ranks: list[Array], error: float) -> int:
    """Return the number of modes on an axis from which on the sum stays within ``error``."""
    shells = np.ravel(functools.reduce(np.maximum, np.ix_(*ranks)))
    sums = np.bincount(shells, terms.real.ravel()) + 1j * np.bincount(shells, terms.imag.ravel())
    left_out = abs(sums[::-1].cumsum()[::-1])
    return int(np.flatnonzero(left_out > error).max(initial=0)) + 1
