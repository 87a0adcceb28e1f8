"""A grid's encoding in the order of its unknowns, when its axes are no powers of two."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import division_steps
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.operators import GridMatrix

from .stored import MatrixEncoding


def divided_encoding(matrix: GridMatrix, by_axes: BlockEncodingGate) -> MatrixEncoding:
    """Split the index into coordinates by long division, apply ``by_axes``, and join them again.

    Coordinates may take more qubits than the index does. The extra ones count as flags.
    """
    splitting = [s._replace(frame=True) for s in coordinate_steps(matrix.grid, matrix.axis_qubits)]
    steps = [*splitting, Step(by_axes, tuple(range(by_axes.num_qubits))), *inverted(splitting)]
    bits, name = qubits_for(matrix.shape[0]), "diagonals on coordinates found by division"
    return MatrixEncoding(matrix, name, by_axes.alpha, bits, by_axes.scratch.start - bits, steps)


def coordinate_steps(points: Sequence[int], axis_qubits: Sequence[int]) -> list[Step]:
    """Split an index in C order into a register for each axis, the last lowest."""
    steps = []
    for count, register in zip(points[:0:-1], axis_registers(axis_qubits)[:0:-1], strict=True):
        if count != 2 ** len(register):
            steps += division_steps(count, range(register.start, sum(axis_qubits)))
    return steps
