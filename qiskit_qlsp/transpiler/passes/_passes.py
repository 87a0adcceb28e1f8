"""The public passes over chains of MCX gates."""

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.transpiler.passes._opening import OpenGates, handled_elsewhere, only_flips
from qiskit_qlsp.transpiler.passes._rewrite import FreeStatesLike, RewriteMCX


class MergeMCX(RewriteMCX):
    """Merge X, CX, CCX and MCX gates that share a target.

    Together such gates flip the target by f(x), the exclusive-or sum of their control conditions.
    They are gathered across gates that commute with them, and f is rewritten as a cheaper sum.
    Controls common to several terms are computed apart, on a borrowed qubit. A rewrite is kept
    only where it needs fewer two-qubit gates, and the operator is unchanged, global phase
    included::

        ──●──●──       ──●──
        ──○──●──   =   ─────
        ──⊕──⊕──       ──⊕──

    Args:
        free_states: ``(qubits, states)``: the indices of a register's qubits, least significant
            first, and integers that it never holds while it controls gates on other qubits. The
            result may act differently on those states. The register must not change between the
            first such gate and the last.
        target: The device. If it runs MCX natively, gates are counted and not two-qubit gates.
            Its connectivity is used once the circuit has been laid out on it.
        coupling_map: The connectivity, with qubit i of the circuit on node i.
        qubits_initially_zero: Whether later synthesis takes unused qubits as clean ancillas. They
            are then left unused. The result is the same operator either way.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_qlsp.transpiler import MergeMCX
        >>> chain = QuantumCircuit(4)
        >>> for state in (6, 7):
        ...     _ = chain.mcx([0, 1, 2], 3, ctrl_state=state)
        >>> shorter = MergeMCX()(chain)
        >>> dict(shorter.count_ops()), Operator(shorter) == Operator(chain)
        ({'ccx': 1}, True)
    """

    _permute = False


class PermuteMCX(RewriteMCX):
    """Replace MCX gates that share a target by P† M P (coherent permutation).

    P permutes the basis states of the controls so that the control strings form one cube, or a few
    if their number is no power of two, and M has one gate per cube. P is found by search over CX
    gates, relative-phase Toffoli gates and walks on the hypercube. Its phases cancel against P†,
    and neighbouring permutations cancel too. A rewrite is kept only where it needs fewer two-qubit
    gates, and the operator is unchanged, global phase included.

    ::

        ──●──○──       ──●─────●──
        ──○──●──   =   ──⊕──●──⊕──
        ──⊕──⊕──       ─────⊕─────

    One permutation packs at most 64 strings, and works best up to 16. An odd number of strings
    needs one gate with all the controls. Each new chain costs a search; one that repeats does not.

    It takes the options of :class:`MergeMCX`. Source: Setty, arXiv:2508.21667.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_qlsp.transpiler import PermuteMCX
        >>> chain = QuantumCircuit(5)
        >>> for state in (12, 15):
        ...     _ = chain.mcx([0, 1, 2, 3], 4, ctrl_state=state)
        >>> shorter = PermuteMCX()(chain)
        >>> [len(gate.qubits) for gate in shorter.data], Operator(shorter) == Operator(chain)
        ([2, 4, 2], True)
    """

    _factor = False


def simplify_mcx(
    circuit: QuantumCircuit,
    *,
    free_states: FreeStatesLike | None = None,
    target: Target | None = None,
) -> QuantumCircuit:
    """Give each chain of MCX gates the cheapest form that merging and permutation find together.

    Custom gates that hold MCX gates are opened first. One with a synthesis plugin is opened only
    if it is made of X, CX and MCX gates alone, and one that ``target`` supports never is.

    Args:
        circuit: Any circuit. It is not modified.
        free_states: States on which the result may differ, as for :class:`MergeMCX`.
        target: The device that the circuit is meant for.

    Returns:
        A circuit on the same qubits, and the same operator outside ``free_states``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_qlsp.transpiler import simplify_mcx
        >>> chain = QuantumCircuit(4)
        >>> for state in range(4, 8):
        ...     _ = chain.mcx([0, 1, 2], 3, ctrl_state=state)
        >>> shorter = simplify_mcx(chain)
        >>> dict(shorter.count_ops()), Operator(shorter) == Operator(chain)
        ({'cx': 1}, True)
    """
    if not isinstance(circuit, QuantumCircuit):
        raise QLSPError(
            f"circuit is a {type(circuit).__name__}, not a QuantumCircuit. "
            "For a gate, pass its definition."
        )
    rewrite = RewriteMCX(free_states=free_states, target=target)
    supported = set(target.operation_names if target is not None else ())
    handled = handled_elsewhere()
    opening = OpenGates(lambda op: op.name in supported or (handled(op) and not only_flips(op)))
    return PassManager([opening, rewrite]).run(circuit)
