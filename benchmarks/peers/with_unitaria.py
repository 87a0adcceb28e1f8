"""unitaria: matrices as expressions in its nodes, inverted by `Pseudoinverse`."""

import operator
from functools import reduce

import numpy as np
import unitaria as ut
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate, PhaseGate, RYGate, RZGate, SwapGate, XGate
from qiskit.synthesis import synth_mcx_n_clean_m15

from .entries import Encoding, Problem, Solution, as_stencil, index_qubits

_GATES = {"X": XGate, "H": HGate, "SWAP": SwapGate, "Ry": RYGate, "Rz": RZGate, "Phase": PhaseGate}


def basis_vector(qubits: int, index: int) -> ut.Node:
    """Return |index> as bit flips, which cost less than a `ConstantVector`."""
    bits = [index >> bit & 1 for bit in reversed(range(qubits))]
    flips = [ut.Increment(bits=1) if bit else ut.Identity(dim=2) for bit in bits]
    zero = ut.Projection(ut.Subspace("0" * qubits), ut.Subspace("#" * qubits))
    return reduce(operator.and_, flips) @ zero


def open_shift(qubits: int) -> ut.Node:
    """Projecting out the wrap-around takes fewer gates than slicing a wider increment."""
    all_but_last = ut.Projection(ut.Subspace("#" * qubits), ut.Subspace.from_dim(2**qubits - 1))
    return ut.Increment(bits=qubits) @ all_but_last.adjoint() @ all_but_last


def as_node(matrix) -> ut.Node:
    """Return a stencil as a sum of increments, as in unitaria's README, and others whole."""
    stencil = as_stencil(matrix)
    if stencil is None:
        return ut.ConstantMatrix(matrix.toarray())
    qubits, size = stencil.qubits, 2**stencil.qubits
    local = stencil.middle * ut.Identity(dim=size)
    if stencil.corner:
        entry = basis_vector(qubits, size - 1) @ basis_vector(qubits, size - 2).adjoint()
        local = local + stencil.corner * entry
    shift = open_shift(qubits)
    # Bracketed so as to put the fewest controls on the increments.
    return local + (stencil.below * shift + stencil.above * shift.adjoint())


def _to_qiskit(source: ut.Circuit) -> QuantumCircuit:
    """Translate gate for gate, lending clean scratch qubits to the multi-controlled X gates."""
    gates = source._tq_circuit.gates
    width = source.n_qubits
    circuit = QuantumCircuit(width + max(0, *(len(gate.control) - 2 for gate in gates)))
    for gate in gates:
        controls = len(gate.control)
        wires = [*gate.control, *gate.target]
        if gate.name == "GlobalPhase":
            circuit.global_phase += float(gate.parameter)
        elif gate.name == "X" and controls > 2:
            scratch = range(width, width + controls - 2)
            circuit.compose(synth_mcx_n_clean_m15(controls), [*wires, *scratch], inplace=True)
        else:
            angles = [float(gate.parameter)] if hasattr(gate, "parameter") else []
            base = _GATES[gate.name](*angles)
            circuit.append(base.control(controls, annotated=False) if controls else base, wires)
    return circuit


def with_spare_qubits(node: ut.Node, qubits: int) -> QuantumCircuit:
    """Spare clean qubits more than halve the depth of unitaria's controlled arithmetic."""
    first_clean = node.target_qubit_count()
    first_borrowed = first_clean + node.clean_ancilla_count() + qubits + 2
    circuit = node.circuit(
        target=range(first_clean),
        clean_ancillae=range(first_clean, first_borrowed),
        borrowed_ancillae=range(first_borrowed, first_borrowed + node.borrowed_ancilla_count()),
    )
    return _to_qiskit(circuit)


def encode_nodes(matrix) -> list[Encoding]:
    node = as_node(matrix)
    return [Encoding(with_spare_qubits(node, index_qubits(matrix)), node.normalization)]


def _solve(node: ut.Node, problem: Problem, evaluate) -> Solution:
    inverse = ut.Pseudoinverse(node, node.normalization / problem.sigma_min, problem.tol)
    solution = inverse @ ut.ConstantVector(problem.rhs)
    x = evaluate(solution)
    queries = inverse.get_definition().coefficients.degree()
    return Solution(x, queries, (np.linalg.norm(x) / solution.normalization) ** 2)


def solve_structured(problem: Problem) -> Solution:
    return _solve(as_node(problem.matrix), problem, lambda node: node.simulate())


def solve_dense(problem: Problem) -> Solution:
    """Emulate by matrix arithmetic: this route has the least alpha, but is slow gate by gate."""
    node = ut.ConstantMatrix(problem.matrix.toarray())
    return _solve(node, problem, lambda node: node.toarray())
