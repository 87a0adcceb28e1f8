"""Qrisp: encodings from its constructors or written gate by gate, and its two linear solvers."""

import operator
from functools import partial, reduce

import numpy as np
import qrisp
from qrisp.block_encodings import BlockEncoding
from qrisp.gqsp import dalzell_inversion

from .entries import (
    Encoding,
    NotApplicable,
    Problem,
    Solution,
    Stencil,
    as_stencil,
    index_qubits,
)


def _scaled(factor: complex, encoding: BlockEncoding) -> BlockEncoding:
    """Return factor * encoding; Qrisp's own product takes only real factors."""

    def unitary(*variables):
        encoding.unitary(*variables)
        if np.angle(factor):
            qrisp.gphase(np.angle(factor), variables[-1][0])

    return BlockEncoding(abs(factor) * encoding.alpha, encoding.create_ancillas(), unitary)


def _from_constructors(matrix) -> BlockEncoding:
    stencil = as_stencil(matrix)
    if stencil is None:
        raise NotApplicable("not banded Toeplitz, and `from_array` keeps only the Hermitian part")
    last = 2**stencil.qubits - 1
    local = [_scaled(stencil.middle, BlockEncoding.from_eye(0))]
    if stencil.corner:
        local.append(_scaled(stencil.corner, BlockEncoding.from_projector(last, last - 1)))
    below = _scaled(stencil.below, BlockEncoding.from_eye(-1))
    above = _scaled(stencil.above, BlockEncoding.from_eye(1))
    return reduce(operator.add, local) + (below + above)


def _increment_in_place(control, bits) -> None:
    for position in reversed(range(len(bits))):
        qrisp.mcx([control, *bits[:position]], bits[position])


def _increment_by_fourier(control, bits) -> None:
    with qrisp.conjugate(qrisp.QFT)(bits, exec_swap=False):
        for position, bit in enumerate(bits):
            qrisp.cp(np.pi / 2**position, control, bit)


def increment_by_carries(control, bits) -> None:
    scratch = qrisp.QuantumVariable(len(bits) - 2)
    carries = [control, *scratch]
    for position in range(len(scratch)):
        qrisp.mcx([carries[position], bits[position]], carries[position + 1], method="gray_pt")
    qrisp.mcx([carries[-1], bits[-2]], bits[-1])
    for position in reversed(range(len(scratch))):
        qrisp.cx(carries[position + 1], bits[position + 1])
        qrisp.mcx([carries[position], bits[position]], carries[position + 1], method="gray_pt_inv")
    qrisp.cx(control, bits[0])
    scratch.delete()


def loader_gate(amplitudes: np.ndarray):
    """Return `prepare` as a gate, since Qrisp would synthesise it again at every query."""
    variable = qrisp.QuantumFloat(2)
    qrisp.prepare(variable, amplitudes)
    return variable.qs.compile().to_gate()


def from_gates(stencil: Stencil, increment, mcx_method: str = "auto") -> BlockEncoding:
    """Return a custom encoding with one increment for both shifts, whose overflow is a flag."""
    weights = np.array([stencil.middle, stencil.corner, stencil.below, stencil.above], complex)
    alpha = np.abs(weights).sum()
    roots = np.sqrt(weights / alpha)
    load, unload = loader_gate(roots), loader_gate(roots.conj()).inverse()

    def unitary(term, overflow, operand):
        qrisp.merge(term, overflow, operand)
        bits = [*operand, overflow[0]]
        term.qs.append(load, list(term))
        for bit in bits:  # Complementing the bits turns the increment into a decrement.
            qrisp.cx(term[0], bit)
        increment(term[1], bits)
        for bit in bits:
            qrisp.cx(term[0], bit)
        if stencil.corner:  # Flip the lowest bit, and flag every row but the last.
            qrisp.mcx(list(term), overflow[0], ctrl_state="10")
            qrisp.mcx(list(term), operand[0], ctrl_state="10")
            last_row = "10" + "1" * stencil.qubits
            qrisp.mcx([*term, *operand], overflow[0], ctrl_state=last_row, method=mcx_method)
        term.qs.append(unload, list(term))

    return BlockEncoding(alpha, [qrisp.QuantumFloat(2), qrisp.QuantumBool()], unitary)


def _export(encoding: BlockEncoding, qubits: int, workspace: int) -> Encoding:
    operand = qrisp.QuantumFloat(qubits)
    # Qrisp simplifies gates on fresh qubits as if they held zero. These flips are undone below.
    qrisp.x(operand)
    encoding.apply(operand)
    compiled = operand.qs.compile(workspace=workspace)
    names = [qubit.identifier for qubit in operand]
    first = [[qubit.identifier for qubit in compiled.qubits].index(name) for name in names]
    order = first + [wire for wire in range(compiled.num_qubits()) if wire not in first]
    circuit = compiled.to_qiskit()
    reordered = circuit.copy_empty_like()
    reordered.global_phase = 0
    reordered.x(range(qubits))
    reordered.compose(circuit, np.argsort(order).tolist(), inplace=True)
    return Encoding(reordered, float(encoding.alpha))


def encode_constructors(matrix) -> list[Encoding]:
    qubits = index_qubits(matrix)
    return [_export(_from_constructors(matrix), qubits, spare) for spare in (0, qubits)]


def encode_gates(matrix) -> list[Encoding]:
    stencil = as_stencil(matrix)
    if stencil is None:
        raise NotApplicable("written for tridiagonal matrices")
    qubits = stencil.qubits
    return [
        _export(from_gates(stencil, increment_by_carries), qubits, 0),
        _export(from_gates(stencil, increment_by_carries, "balauca"), qubits, qubits),
        _export(from_gates(stencil, _increment_by_fourier, "balauca"), qubits, qubits),
    ]


class _CountedEncoding:
    """The narrowest encoding of a stencil, which simulates fastest, with its uses counted."""

    def __init__(self, matrix):
        self.queries = 0
        self._inner = from_gates(as_stencil(matrix), _increment_in_place)
        self.encoding = BlockEncoding(self._inner.alpha, self._inner.create_ancillas(), self._query)

    def _query(self, *variables):
        self.queries += 1
        self._inner.unitary(*variables)


def _load_rhs(rhs: np.ndarray, operand) -> None:
    if rhs[0] != np.linalg.norm(rhs):  # The first basis vector needs no gates.
        qrisp.prepare(operand, rhs)


def postselected_amplitudes(operand) -> np.ndarray:
    """Simulate the session as it stands: compiling it first, or tracing it, takes longer."""
    session = operand.qs
    state = session.statevector_array().reshape([2] * session.num_qubits())
    axes = [session.qubits.index(qubit) for qubit in reversed(list(operand))]
    return np.moveaxis(state, axes, range(len(axes))).reshape(2 ** len(axes), -1)[:, 0]


def solve_inversion(problem: Problem) -> Solution:
    counted = _CountedEncoding(problem.matrix)
    inverse = counted.encoding.inv(problem.tol, counted.encoding.alpha / problem.sigma_min)
    operand = qrisp.QuantumFloat(index_qubits(problem.matrix))
    _load_rhs(problem.rhs, operand)
    inverse.apply(operand)
    amplitudes = postselected_amplitudes(operand)
    x = float(inverse.alpha) * np.linalg.norm(problem.rhs) * amplitudes
    return Solution(x, counted.queries, np.linalg.norm(amplitudes) ** 2)


def solve_kernel_reflection(problem: Problem) -> Solution:
    counted = _CountedEncoding(problem.matrix)
    alpha = counted.encoding.alpha
    reflection = dalzell_inversion(
        counted.encoding,
        partial(_load_rhs, problem.rhs),
        t=alpha * problem.solution_norm / np.linalg.norm(problem.rhs),
        eps=problem.tol,
        kappa=alpha / problem.sigma_min,
    )
    operand = qrisp.QuantumFloat(index_qubits(problem.matrix))
    reflection.apply(operand)
    amplitudes = postselected_amplitudes(operand)
    length = np.linalg.norm(amplitudes)
    return Solution(problem.solution_norm * amplitudes / length, counted.queries, length**2)
