"""Qrisp's two solvers on a grid, around encodings that are written gate by gate."""

from functools import partial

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


def cost_inversion(grid: Grid) -> Cost:
    (matrix, rhs), encoding = grid.system, _encoding(grid)
    left, values, right = np.linalg.svd(matrix.toarray() / encoding.alpha)

    def x(transformed: np.ndarray) -> np.ndarray:
        return right.T @ (transformed * (left.T @ rhs)) / encoding.alpha

    def shortened(degree: int):
        solver = QSVT(encoding.dagger(), polynomial[: degree + 1], "Chebyshev", rescale=False)
        return _circuit(grid, solver, loads=True)

    series = partial(_inversion_cheb, values[-1])
    polynomial = series(loosest(lambda eps: grid.error(x(chebval(values, series(eps))))))
    transformed, alpha = _by_phases(polynomial, values)
    error = require_within_tolerance(grid.error(x(alpha * transformed)))
    success = (np.linalg.norm(x(transformed)) * encoding.alpha / np.linalg.norm(rhs)) ** 2
    queries = len(polynomial) - 1
    return Cost(estimated_depth(shortened, (3, 7), queries), queries, success, error)


def cost_kernel_reflection(grid: Grid) -> Cost:
    (matrix, rhs), encoding, norm = grid.system, _encoding(grid), np.linalg.norm(grid.solution)
    tuning = float(encoding.alpha * norm / np.linalg.norm(rhs))
    # What Qrisp encodes: diag(A / alpha, 1 / t) as a sum of two terms, less its part along (b, 1).
    extended = np.pad(matrix.toarray() / encoding.alpha, (0, 1))
    extended[-1, -1], shrinking = 1 / tuning, 1 + 1 / tuning
    along = np.append(rhs / np.linalg.norm(rhs), 1) / np.sqrt(2)
    _, values, right = np.linalg.svd((extended - np.outer(along, along @ extended)) / shrinking)

    def amplitudes(transformed: np.ndarray) -> np.ndarray:
        return (right.T @ (transformed * right[:, -1]))[:-1]

    def error_of(transformed: np.ndarray) -> float:
        return grid.error(norm * (state := amplitudes(transformed)) / np.linalg.norm(state))

    def shortened(degree: int):
        eps = 2 * np.exp(-(degree - 1) / (4 * shrinking))  # At a kappa of four, this is its degree.
        solver = dalzell_inversion(encoding, partial(_load_rhs, grid), tuning, eps, 4.0)
        assert len(_kernel_reflection_cheb(1 / (4 * shrinking), eps)) == degree + 1
        return _circuit(grid, solver, loads=False)

    least = np.linalg.svd(matrix.toarray(), compute_uv=False)[-1] / encoding.alpha
    series = partial(_kernel_reflection_cheb, least / shrinking)
    polynomial = series(loosest(lambda eps: error_of(chebval(values, series(eps)))))
    transformed, _ = _by_phases(polynomial, values)
    error, queries = require_within_tolerance(error_of(transformed)), len(polynomial) - 1
    success = np.linalg.norm(amplitudes(transformed)) ** 2
    return Cost(estimated_depth(shortened, (2, 6), queries), queries, success, error)
