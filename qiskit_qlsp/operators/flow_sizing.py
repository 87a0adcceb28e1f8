"""How many waves and queries a Stokes flow needs, judged by its force's lowest waves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.validation import Array

from .flow_modes import FlowModes
from .staggered import StokesOperator, slipping

MAX_SLOTS = 2**18
"""The most entries of a table, for each component."""

# The waves on each axis against which a force is judged, by the number of axes: at first, and if
# those leave too much in doubt.
_REFERENCE_WAVES = {2: (63, 255, 511), 3: (15, 31, 63)}
_MAX_DENSE_AXIS = 1024
_LEAST_WAVES = 3
_MAX_DEGREE = 2000


class Sizing:
    """Compares answers on few waves with one on many, which is a coarse classical solve.

    Args:
        operator: The operator.
        force: b.
        tol: The relative error allowed in the answer.

    Attributes:
        modes: The fewest waves that leave room for the polynomial's error.
        answer: What the polynomials tend to on those.
        solved: The waves of the answer that was solved for, over all components.

    Raises:
        LimitError: If no table is large enough.
    """

    def __init__(self, operator: StokesOperator, force: GridArray, tol: float) -> None:
        self._operator, self._tol = operator, tol
        # A velocity is what is left of the force without its gradient, which may be very little.
        self._rtol = max((1e-3 if operator.gives_pressure else 1e-7) * tol, 1e-14)
        for cells in _references(operator):
            self._reference = FlowModes(operator, cells)
            self._force = self._reference.coefficients(force)
            self._wanted = self._reference.converged(self._force, self._rtol)
            self._norm = float(np.linalg.norm(self._wanted)) or 1e-300
            self._doubt = self._error_of_reference(force.norm)
            if self._doubt <= tol / 4:
                break
        if not self._doubt < shares.FLOW_WAVES * tol:
            raise LimitError(
                f"The flow needs more than {' × '.join(map(str, cells))} waves to meet tol: those "
                f"may leave an error of {self._doubt:.1g}. Raise tol, smooth the force and the "
                f"walls' velocities, or use at most {MAX_SLOTS:,} cells, which are solved exactly."
            )
        error, self.modes, self.answer = self._tried([min(_LEAST_WAVES, n) for n in cells])
        while error > shares.FLOW_WAVES * tol:
            trials = map(self._tried, _raised(self.modes.cells, cells))
            error, self.modes, self.answer = min(trials, key=lambda trial: trial[0])
        self.spare_tol = tol - error
        self.solved = len(cells) * math.prod(cells)

    def _error_of_reference(self, force_norm: float) -> float:
        """Take the step from half as many waves, and what the force has beyond all of them."""
        axes, cells = self._operator.axes, self._reference.cells
        cut = [(axis, n) for axis, n in zip(axes, cells, strict=True) if n < axis.cells]
        self._doubt = 0.0
        if not cut:
            return 0.0
        halved = [n // 2 if n < axis.cells else n for axis, n in zip(axes, cells, strict=True)]
        beyond = math.sqrt(max(force_norm**2 - float(np.linalg.norm(self._force)) ** 2, 0.0))
        least = min(2 * n / (axis.stop - axis.start) for axis, n in cut)
        gain = (
            1 / least / (1 if self._operator.gives_pressure else least * self._operator.viscosity)
        )
        return max(self._tried(halved)[0], gain * beyond / self._norm)

    def _tried(self, cells: Sequence[int]) -> tuple[float, FlowModes, Array]:
        modes = FlowModes(self._operator, cells)
        answer = modes.converged(self._force_in(modes), self._rtol)
        return self._error(modes, answer), modes, answer

    def _force_in(self, modes: FlowModes) -> Array:
        here, there = modes.places_in(self._reference, of_answer=False)
        force = np.zeros(modes.roots.shape, self._force.dtype)
        force.flat[here] = self._force.flat[there]
        return force

    def _error(self, modes: FlowModes, answer: Array) -> float:
        here, there = modes.places_in(self._reference, of_answer=True)
        difference = self._wanted.copy()
        difference.flat[there] -= answer.flat[here]
        return float(np.linalg.norm(difference)) / self._norm + self._doubt

    def is_enough(self, series: Array) -> bool:
        """Whether the polynomial with these Chebyshev coefficients meets tol."""
        answer = self.modes.applied(series, self._force_in(self.modes))
        return self._error(self.modes, answer) <= self._tol

    def filter_degree(self, edge: float) -> int:
        """Return the least k for which ``T_k(Y / edge) / T_k(1 / edge)`` meets tol."""
        terms = self.modes.chebyshev_terms(self._force_in(self.modes), edge)
        for degree, term in itertools.islice(enumerate(terms), 1, _MAX_DEGREE):
            peak = math.cosh(degree * math.acosh(1 / edge))
            if self._error(self.modes, term / peak) <= self._tol:
                return degree
            if peak > 1e16:
                raise LimitError(
                    "The force is so nearly a gradient, which moves nothing, that rounding errors "
                    "would pass tol in the velocity. Leave that part of it out, or raise tol."
                )
        raise LimitError(
            f"The box is so slender that its flow would take over {_MAX_DEGREE:,} queries. Make "
            "its long axis shorter, or periodic."
        )


def _references(operator: StokesOperator) -> list[tuple[int, ...]]:
    counts = tuple(axis.cells for axis in operator.axes)
    found = [
        tuple(n if n <= most + 1 else most for n in counts)
        for most in _REFERENCE_WAVES[len(counts)]
    ]
    if math.prod(counts) <= MAX_SLOTS and max(counts) <= _MAX_DENSE_AXIS:
        found.append(counts)
    return list(dict.fromkeys(found))


def _raised(cells: Sequence[int], most: Sequence[int]) -> Iterator[list[int]]:
    """Yield the waves with one more bit on one axis.

    With one wave less than a power of two, sines and cosines fit the slots together, so that one
    table serves all components.
    """
    for at, (count, limit) in enumerate(zip(cells, most, strict=True)):
        if count < limit:
            yield [*cells[:at], min(2 * count + 1, limit), *cells[at + 1 :]]


def has_no_effect(operator: StokesOperator, force: GridArray, noise: float) -> bool:
    """Whether the answer is zero: a force has no curl, or for the pressure ``D L⁻¹ b`` vanishes.

    ``noise`` is the relative size below which a part of the force does not count.
    """
    if not operator.gives_pressure:  # Between slipping walls, B is the gradient's own isometry.
        operator = StokesOperator([*map(slipping, operator.axes)], operator.viscosity)
    for cells in _references(operator):
        modes = FlowModes(operator, cells)
        found = modes.coefficients(force)
        loaded = modes.roots * found if operator.gives_pressure else found
        left = modes.divergence(loaded)
        left.flat[0] = 0
        if not operator.gives_pressure:
            left = loaded - modes.gradient(left)
        if np.linalg.norm(left) > noise * np.linalg.norm(loaded):
            return False
    return bool(np.linalg.norm(found) >= 0.9 * force.norm)


def require_held(operator: StokesOperator, force: GridArray) -> None:
    """Refuse a net force in a direction in which no wall holds the fluid back."""
    # Sampling leaves a mean of the order of the squared mesh width.
    allowed = max(min(axis.cells for axis in operator.axes) ** -2.0, 10 * force.error, 1e-9)
    for at in operator.drifting:
        part = force.field(list(operator.velocity.fields)[at])
        mean = Offset(part.space, 1.0).dot(part).real / part.space.size
        if abs(mean) * math.sqrt(part.space.size) > allowed * part.norm:
            raise QLSPError(
                f"force along {'xyz'[at]} has the mean {mean:.3g}, and nothing holds it back: that "
                "axis is periodic, and no wall is no-slip. The fluid would speed up for ever. "
                "Subtract the mean, or make a side Dirichlet.",
                argument="force",
            )
