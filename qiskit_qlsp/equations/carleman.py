"""Carleman linearisation: a quadratic system as a linear one for (u, u⊗u, ..., u^⊗K)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse
import scipy.special

from qiskit_qlsp.equations.inputs import spread_times
from qiskit_qlsp.equations.linalg import gershgorin_reach, log_norm, spectral_norm
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import Term
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.resolution import peak_times
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse, as_array, require_storable

MAX_ORDER = 64
_TIME_SAMPLES = 33
# Past this exponent, a bound on growth says more about the norm that is used than about u.
_MOST_GROWTH = 3.0


def lifted_size(size: int, order: int) -> int:
    """Return n + n² + ... + n^K."""
    return sum(size**level for level in range(1, order + 1))


def carleman(ode: QuadraticODE, order: int) -> LinearODE:
    """Return dy/dt = A(t) y + (F0(t), 0, ...) for y = (u, u⊗u, ...), cut off after ``order``.

    Block row j holds Kronecker sums of F0, F1 and F2. From order 2 on F0 is part of the
    matrix, which therefore changes with time if the forcing does.
    """
    what = f"The Carleman system of order {order}"
    size = lifted_size(ode.size, order)
    require_storable(size, what)
    levels = range(1, order + 1)
    per_slot = sum(level * ode.size ** (level - 1) for level in levels)
    entries = (ode.stored_linear().nnz + ode.size) * per_slot
    entries += ode.quadratic.nnz * (per_slot - order * ode.size ** (order - 1))
    require_storable(entries, what, limit=MAX_STORED_SIZE)

    def lifted(matrix: Sparse, degree: int) -> Sparse:
        listed = matrix.tocoo()
        return _lift(listed.data, listed.row, listed.col, degree, ode.size, order)

    upper = Term(lambda _: lifted(ode.quadratic, 2))
    unforced = Term(lambda t: lifted(ode.stored_linear(t), 1) + upper(), varies=ode.linear.varies)

    def matrix(t: float) -> Sparse:
        source = ode.forcing(t)
        rows = np.flatnonzero(source)
        return unforced(t) + _lift(source[rows], rows, 0 * rows, 0, ode.size, order)

    def initial(_: float) -> Array:
        powers = [ode.initial]
        with np.errstate(over="ignore"):
            while len(powers) < order:
                powers.append(np.kron(powers[-1], powers[0]))
        return as_array(np.concatenate(powers), f"initial to the power {order}")

    system = LinearODE(
        Term(matrix, varies=ode.linear.varies or (order > 1 and ode.forcing.varies)),
        Term(initial),
        forcing=Term(
            lambda t: np.pad(ode.forcing(t), (0, size - ode.size)), varies=ode.forcing.varies
        ),
    )
    system.inputs = ode.inputs
    return system


def _lift(values: Array, rows: Array, columns: Array, degree: int, n: int, order: int) -> Sparse:
    """Return the sum of I ⊗ F ⊗ I over all powers of u, and over the places of F in each.

    F has the shape (n, n^degree), and is given by its entries.
    """
    parts = [(values[:0], rows[:0], columns[:0])]
    for level in range(1, order + 1):
        source = level + degree - 1
        for slot in range(level if 1 <= source <= order else 0):
            trailing = n ** (level - 1 - slot)
            before, entry, after = np.indices((n**slot, len(values), trailing)).reshape(3, -1)
            row = (before * n + rows[entry]) * trailing + after
            column = (before * n**degree + columns[entry]) * trailing + after
            first_row, first_column = lifted_size(n, level - 1), lifted_size(n, source - 1)
            parts.append((values[entry], first_row + row, first_column + column))
    data, row, column = (np.concatenate(part) for part in zip(*parts, strict=True))
    return scipy.sparse.csr_array((data, (row, column)), (lifted_size(n, order),) * 2)


@dataclass(frozen=True)
class Nonlinearity:
    """The norms that decide whether Carleman linearisation converges up to ``time``.

    Attributes:
        initial: ‖u(0)‖.
        quadratic: ‖F2‖.
        growth: μ, the top eigenvalue of F1's Hermitian part; negative if F1 dissipates.
        forcing: ‖F0‖. Where F0 or F1 depends on time, the largest value among 33 times and
            those at which a search finds the data to peak.
        time: The end of the interval.
        pointwise: The same figures in the maximum norm, in which they do not rise as the grid of
            a reaction is refined. They are used where the 2-norms prove no convergence.
        size: The number of unknowns.

    Example:
        >>> from qiskit_qlsp.equations import TimeStepper
        >>> found = TimeStepper(QuadraticODE([[1]], [[-1]], [0.5]), dt=0.1, steps=10).nonlinearity
        >>> found.ratio, found.converges
        (0.5, True)
    """

    initial: float
    quadratic: float
    growth: float
    forcing: float
    time: float
    pointwise: Nonlinearity | None = field(default=None, repr=False, compare=False)
    size: int = field(default=1, repr=False, compare=False)

    @property
    def ratio(self) -> float:
        """``R = (‖u(0)‖ ‖F2‖ + ‖F0‖ / ‖u(0)‖) / |μ|``; infinite unless μ < 0.

        For u(0) = 0 it is the least value over all ‖u(0)‖.
        """
        if self.growth >= 0:
            return math.inf
        if not self.initial:
            return 2 * math.sqrt(self.quadratic * self.forcing) / -self.growth
        return (self.initial * self.quadratic + self.forcing / self.initial) / -self.growth

    @property
    def linear_reach(self) -> float:
        """A bound on ‖u‖ up to ``time`` without the quadratic term, by Grönwall's inequality."""
        exponent = min(self.growth * self.time, _MOST_GROWTH)
        driven = self.forcing * self.time * float(scipy.special.exprel(exponent))
        return max(self.initial * math.exp(exponent) + driven, self.initial)

    @property
    def converges(self) -> bool:
        """Whether the truncation error provably tends to zero as the order rises."""
        return math.isfinite(self.error_bound(1))

    def error_bound(self, order: int) -> float:
        """Return a bound on the absolute truncation error of u at ``time``, or infinity."""
        start, gain, growth = self.initial, self.quadratic, self.growth
        if not gain or not (start or self.forcing):
            return 0.0
        bound, exponent = math.inf, growth * self.time
        if not self.forcing and exponent < 700:
            # The scalar equation with these norms majorises the series in F2 term by term.
            rate = gain * start * (math.expm1(exponent) / growth if growth else self.time)
            if rate < 1:
                bound = start * math.exp(exponent) * rate**order / (1 - rate)
        discriminant = growth**2 - 4 * gain * self.forcing
        if growth < 0 and discriminant > 0:
            # Scaled by the larger root of ‖F2‖ r² + μ r + ‖F0‖, the lifted system contracts.
            outer = (math.sqrt(discriminant) - growth) / (2 * gain)
            size = max(start, self.forcing / (gain * outer))
            if size < outer:
                dropped = order * gain * size**2 * (size / outer) ** (order - 1)
                bound = min(bound, self.time * dropped)
        if math.isinf(bound) and self.pointwise:
            return math.sqrt(self.size) * self.pointwise.error_bound(order)
        return bound


def nonlinearity(ode: QuadraticODE, time: float) -> Nonlinearity:
    """Measure how nonlinear ``ode`` is between 0 and ``time``."""
    peaks = peak_times(ode.inputs, time)

    def times(term: Term[object]) -> list[float]:
        return [*(time * spread_times(_TIME_SAMPLES)), *peaks] if term.varies else [0.0]

    products = ode.quadratic.tocoo()
    pointwise = _pointwise(
        float(abs(ode.initial).max()),
        float(np.bincount(products.row, abs(products.data), 1).max()),
        np.max([gershgorin_reach(ode.stored_linear(t)) for t in times(ode.linear)], axis=0),
        np.max([abs(ode.forcing(t)) for t in times(ode.forcing)], axis=0),
        time,
    )
    return Nonlinearity(
        pointwise=pointwise,
        size=ode.size,
        initial=float(np.linalg.norm(ode.initial)),
        quadratic=spectral_norm(ode.quadratic),
        growth=max(log_norm(ode.stored_linear(t)) for t in times(ode.linear)),
        forcing=max(float(np.linalg.norm(ode.forcing(t))) for t in times(ode.forcing)),
        time=time,
    )


def _pointwise(
    start: float, gain: float, growths: Array, loads: Array, time: float
) -> Nonlinearity:
    """Return the norms as maximum norms, from each row's logarithmic norm and forcing.

    Boundary data is a forcing of order 1 / h², in rows that lose as much. For any y ≥ ‖u(0)‖ the
    linear solution stays below y exp(μ t), with μ the largest of zero and growths + loads / y. So
    the unforced equation from y majorises the series too, and y is chosen to converge best.
    """
    from scipy.optimize import minimize_scalar

    plain = Nonlinearity(start, gain, float(growths.max()), float(loads.max()), time)
    if plain.converges or not loads.any():
        return plain

    def growth(height: float) -> float:
        return max(float((growths + loads / height).max()), 0.0)

    def log_rate(log_height: float) -> float:
        exponent = growth(math.exp(log_height)) * time
        return log_height + exponent + math.log(scipy.special.exprel(-exponent))

    most = math.log(max(start, 1 / (gain * time)))
    least = math.log(start) if start else most - 50
    best = minimize_scalar(log_rate, bounds=(least, most), options={"xatol": 1e-10}).x
    return Nonlinearity(math.exp(best), gain, growth(math.exp(best)), 0.0, time)
