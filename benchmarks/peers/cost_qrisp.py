"""Qrisp's two solvers on a grid, around encodings that are written gate by gate."""

import sys
from functools import cache, partial
from unittest import mock

import jax.numpy as jnp
import numpy as np
import qrisp
from numpy.polynomial.chebyshev import chebval
from qrisp.algorithms.gqsp.dalzell_inversion import _kernel_reflection_cheb
from qrisp.algorithms.gqsp.gqsp_angles import qsvt_angles
from qrisp.algorithms.gqsp.inversion import _inversion_cheb
from qrisp.block_encodings import BlockEncoding
from qrisp.gqsp import QSVT, dalzell_inversion

from .entries import as_stencil, index_qubits
from .estimates import estimated_depth, loosest, require_block, require_within_tolerance
from .grids import Cost, Grid
from .plan import TOL
from .with_qrisp import from_gates, increment_by_carries, loader_gate, postselected_amplitudes

_MAX_CHECKED_QUBITS = 6


def _five_point(bits: int) -> BlockEncoding:
    """Return 4 I less four shifts. One label qubit moves each axis, and they share an overflow."""
    load, unload = (loader_gate(np.array([2**0.5, sign, sign, 0]) / 2) for sign in (1, -1))

    def unitary(moves, direction, overflow, operand):
        qrisp.merge(moves, direction, overflow, operand)
        moves.qs.append(load, list(moves))
        qrisp.h(direction)
        for bit in operand:
            qrisp.cx(direction[0], bit)
        for axis in (0, 1):
            increment_by_carries(moves[axis], [*list(operand)[axis * bits :][:bits], overflow[0]])
        for bit in operand:
            qrisp.cx(direction[0], bit)
        qrisp.h(direction)
        moves.qs.append(unload.inverse(), list(moves))

    ancillas = [qrisp.QuantumFloat(2), qrisp.QuantumBool(), qrisp.QuantumBool()]
    return BlockEncoding(8.0, ancillas, unitary)


def _encoding(grid: Grid) -> BlockEncoding:
    matrix, rhs = grid.system
    if grid.kind == "heat":
        encoding = from_gates(as_stencil(matrix), increment_by_carries)
    else:
        encoding = _five_point(grid.bits)
    if index_qubits(matrix) <= _MAX_CHECKED_QUBITS:
        operand, vector = qrisp.QuantumFloat(index_qubits(matrix)), np.sqrt(np.arange(len(rhs)) + 1)
        qrisp.prepare(operand, vector / np.linalg.norm(vector))
        encoding.apply(operand)
        found = float(encoding.alpha) * np.linalg.norm(vector) * postselected_amplitudes(operand)
        require_block(found, matrix @ vector)
    return encoding


def _load_rhs(grid: Grid, operand) -> None:
    if grid.kind != "heat":  # Heat's b is the first basis vector.
        qrisp.h(operand)


def _circuit(grid: Grid, solver: BlockEncoding, *, loads: bool):
    operand = qrisp.QuantumFloat(qubits := index_qubits(grid.system[0]))
    if loads:
        _load_rhs(grid, operand)
    solver.apply(operand)
    return operand.qs.compile(workspace=qubits).to_qiskit()


def _peak_on_circle(coefficients, N: int):
    """Stand in for Qrisp's own, whose FFT of 1,024 points cuts any longer polynomial short."""
    return jnp.abs(jnp.fft.fft(coefficients, n=max(N, 8 * len(coefficients)))).max()


@mock.patch.object(sys.modules[qsvt_angles.__module__], "_maximum", _peak_on_circle)
def _by_phases(coefficients: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return what Qrisp's phases for a polynomial make of singular values, and its alpha."""
    phases, alpha = qsvt_angles(coefficients, parity="even" if len(coefficients) % 2 else "odd")
    first, *turns = np.exp(1j * np.asarray(phases))
    sines = np.sqrt(1 - np.minimum(values, 1) ** 2)
    inside, outside = np.full(len(values), first), np.zeros(len(values))
    for turn in turns:
        inside, outside = inside * values + outside * sines, inside * sines - outside * values
        inside, outside = inside * turn, outside / turn
    return inside.real, float(alpha)


class _Inversion:
    """The action of `inv` on a grid's singular values, at the loosest setting that will do."""

    def __init__(self, grid: Grid):
        self.grid, self.encoding = grid, _encoding(grid)
        scaled = grid.system[0].toarray() / self.encoding.alpha
        self._left, self.values, self._right = np.linalg.svd(scaled)
        series = partial(_inversion_cheb, self.values[-1])
        # Its bound is so loose that an eps far above one may do. The degree is zero at kappa.
        self.setting = loosest(
            lambda eps: grid.error(self.x(chebval(self.values, series(eps)))),
            most=0.5 / self.values[-1],
        )
        self.polynomial = series(self.setting)

    def x(self, transformed: np.ndarray) -> np.ndarray:
        given = self._left.T @ self.grid.system[1]
        return self._right.T @ (transformed * given) / self.encoding.alpha


def setting_inversion(grid: Grid) -> float:
    return _Inversion(grid).setting


def cost_inversion(grid: Grid) -> Cost:
    tuned, rhs = _Inversion(grid), grid.system[1]
    encoding, polynomial = tuned.encoding, tuned.polynomial

    def shortened(degree: int):
        solver = QSVT(encoding.dagger(), polynomial[: degree + 1], "Chebyshev", rescale=False)
        return _circuit(grid, solver, loads=True)

    transformed, alpha = _by_phases(polynomial, tuned.values)
    error = require_within_tolerance(grid.error(tuned.x(alpha * transformed)))
    success = (np.linalg.norm(tuned.x(transformed)) * encoding.alpha / np.linalg.norm(rhs)) ** 2
    queries = len(polynomial) - 1
    return Cost(estimated_depth(shortened, (3, 7), queries), queries, success, error)


class _Reflection:
    """The same for `dalzell_inversion`, which is given ‖x‖, at its cheapest setting."""

    def __init__(self, grid: Grid):
        self.grid, self.encoding, (matrix, rhs) = grid, _encoding(grid), grid.system
        self._norm, scaled = np.linalg.norm(grid.solution), matrix.toarray() / self.encoding.alpha
        self.tuning = float(self.encoding.alpha * self._norm / np.linalg.norm(rhs))
        # Qrisp encodes diag(A / alpha, 1 / t) as a sum of two terms, less its part along (b, 1).
        extended = np.pad(scaled, (0, 1))
        extended[-1, -1], self.shrinking = 1 / self.tuning, 1 + 1 / self.tuning
        along = np.append(rhs / np.linalg.norm(rhs), 1) / np.sqrt(2)
        projected = extended - np.outer(along, along @ extended)
        _, self.values, self._right = np.linalg.svd(projected / self.shrinking)
        least = np.linalg.svd(scaled, compute_uv=False)[-1]
        series = cache(partial(_kernel_reflection_cheb, least / self.shrinking))

        def applied(eps: float) -> np.ndarray:
            return chebval(self.values, series(eps))

        def queries_per_success(eps: float) -> float:
            # Qrisp divides a series by its peak on the unit circle.
            peak = np.abs(np.fft.fft(series(eps), 16 * len(series(eps)))).max()
            return (len(series(eps)) - 1) / np.linalg.norm(
                self.amplitudes(applied(eps)) / peak
            ) ** 2

        # A looser setting also lowers the success probability, so a tighter one may cost less.
        tried = loosest(lambda eps: self.error(applied(eps)), most=2) * 2 ** -np.arange(0, 3, 0.125)
        within = [eps for eps in tried if self.error(applied(eps)) <= TOL]
        self.setting = float(min(within, key=queries_per_success))
        self.polynomial = series(self.setting)

    def amplitudes(self, transformed: np.ndarray) -> np.ndarray:
        return (self._right.T @ (transformed * self._right[:, -1]))[:-1]

    def error(self, transformed: np.ndarray) -> float:
        state = self.amplitudes(transformed)
        return self.grid.error(self._norm * state / np.linalg.norm(state))


def setting_kernel_reflection(grid: Grid) -> float:
    return _Reflection(grid).setting


def cost_kernel_reflection(grid: Grid) -> Cost:
    tuned = _Reflection(grid)
    shrinking, load = tuned.shrinking, partial(_load_rhs, grid)

    def shortened(degree: int):
        eps = 2 * np.exp(-(degree - 1) / (4 * shrinking))  # At a kappa of four, this is its degree.
        solver = dalzell_inversion(tuned.encoding, load, tuned.tuning, eps, 4.0)
        assert len(_kernel_reflection_cheb(1 / (4 * shrinking), eps)) == degree + 1
        return _circuit(grid, solver, loads=False)

    transformed, _ = _by_phases(tuned.polynomial, tuned.values)
    error, queries = require_within_tolerance(tuned.error(transformed)), len(tuned.polynomial) - 1
    success = np.linalg.norm(tuned.amplitudes(transformed)) ** 2
    return Cost(estimated_depth(shortened, (2, 6), queries), queries, success, error)
