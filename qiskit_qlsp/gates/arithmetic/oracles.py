"""The index oracles of Setty (arXiv:2510.06837), as chains of MCX gates.

Qubits: the matrix register, the data register, and for delete and insert the delete flag.
"""

from __future__ import annotations

from collections.abc import Iterable

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.steps import Step, flip
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.validation import check_integer


class _Oracle(StructuredGate):
    """MCX gates that act while the data register is in one of ``states``."""

    _role: str
    _num_flags = 1

    def __init__(self, num_matrix_qubits: int, num_data_qubits: int, states: Iterable[int]) -> None:
        self.num_matrix_qubits = check_integer(num_matrix_qubits, "num_matrix_qubits")
        self.num_data_qubits = check_integer(num_data_qubits, "num_data_qubits", least=0)
        self.states = _register_states(states, self.num_data_qubits, "states")
        width = self.num_matrix_qubits + self.num_data_qubits + self._num_flags
        super().__init__(f"{self._role}_oracle", width, self._role)

    def _flips(self, rows: Cube, target: int) -> Iterable[Step]:
        width = self.num_matrix_qubits
        mask = rows.mask | (2**self.num_data_qubits - 1) << width
        for state in self.states:
            yield flip(Cube(mask, rows.pattern | state << width), range(self.num_qubits), target)


class ShiftGate(_Oracle):
    """``|j⟩|k⟩ → |j + offset mod 2ⁿ⟩|k⟩`` for the data states ``k`` in ``states``.

    Each power of two in the offset is a cascade of MCX gates. For an offset of one::

        j_0  ──■───■───X──
        j_1  ──■───X───┼──
        j_2  ──X───┼───┼──
        k    ══k═══k═══k══

    Source: Setty, arXiv:2510.06837.

    Args:
        num_matrix_qubits: The width n of the index ``j``, whose qubits come first.
        num_data_qubits: The width of the data register ``k``, which selects a term of the matrix.
        states: The values of ``k`` for which ``j`` is shifted.
        offset: The whole number to add, of either sign.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> gate = ShiftGate(3, 1, states=[1], offset=2)
        >>> Statevector.from_label("1111").evolve(gate) == Statevector.from_label("1001")
        True
    """

    _role, _num_flags = "shift", 0

    def __init__(
        self, num_matrix_qubits: int, num_data_qubits: int, *, states: Iterable[int], offset: int
    ) -> None:
        super().__init__(num_matrix_qubits, num_data_qubits, states)
        self.offset = check_integer(offset, "offset", least=-(2 ** max(num_matrix_qubits, 63)))

    def _build(self) -> Iterable[Step]:
        for lowest in set_bits(abs(self.offset)):
            for target in reversed(range(lowest, self.num_matrix_qubits)):
                below = 2**target - 2**lowest
                yield from self._flips(Cube(below, below if self.offset > 0 else 0), target)


class DeleteGate(_Oracle):
    """``|j⟩|k⟩|f⟩ → |j⟩|k⟩|f ⊕ 1⟩`` for ``j`` in ``rows`` and ``k`` in ``states``.

    Post-selecting the flag on zero then deletes those rows from the terms ``k``.

    Source: Setty, arXiv:2510.06837.

    Args:
        num_matrix_qubits: The width of the index ``j``, whose qubits come first.
        num_data_qubits: The width of the data register ``k``. The flag ``f`` follows it.
        states: The values of ``k`` for which rows are deleted.
        rows: The values of ``j`` to delete.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> gate = DeleteGate(2, 1, states=[1], rows=[3])
        >>> Statevector.from_label("0111").evolve(gate) == Statevector.from_label("1111")
        True
    """

    _role = "delete"

    def __init__(
        self,
        num_matrix_qubits: int,
        num_data_qubits: int,
        *,
        states: Iterable[int],
        rows: Iterable[int],
    ) -> None:
        super().__init__(num_matrix_qubits, num_data_qubits, states)
        self.rows = _register_states(rows, self.num_matrix_qubits, "rows")

    def _build(self) -> Iterable[Step]:
        for row in self.rows:
            yield from self._flips(Cube(2**self.num_matrix_qubits - 1, row), self.num_qubits - 1)


class InsertGate(DeleteGate):
    """``|j⟩|k⟩|f⟩ → |j⟩|k⟩|f ⊕ 1⟩`` for ``j`` not in ``rows`` and ``k`` in ``states``.

    Post-selecting the flag on zero then keeps only those rows of the terms ``k``.

    The qubits and arguments are those of ``DeleteGate``, except that ``rows`` lists those to keep.

    Source: Setty, arXiv:2510.06837.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> gate = InsertGate(2, 1, states=[1], rows=[3])
        >>> Statevector.from_label("0100").evolve(gate) == Statevector.from_label("1100")
        True
    """

    _role = "insert"

    def _build(self) -> Iterable[Step]:
        yield from self._flips(Cube(0, 0), self.num_qubits - 1)
        yield from super()._build()


def _register_states(states: Iterable[int], bits: int, name: str) -> tuple[int, ...]:
    if not isinstance(states, Iterable):
        raise QLSPError(f"{name} must list whole numbers, not {states!r}.", argument=name)
    last = 2**bits - 1
    return tuple(sorted({check_integer(s, f"Each of {name}", least=0, most=last) for s in states}))
