"""Block encodings that a few loaded vectors describe: a convolution, and an outer product."""

from __future__ import annotations

from collections.abc import Iterable

from qiskit.circuit.library import XGate

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.arithmetic.adder import AdderGate
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.train import LoadTrainGate
from qiskit_qlsp.gates.steps import Step, flip
from qiskit_qlsp.tensors.trains import Train


class ConvolutionEncoding(BlockEncodingGate):
    """``Σ_k left[k] right[k]* Sᵏ``, where S shifts by one: a linear combination of unitaries.

    Alpha is ``‖left‖ ‖right‖``. Where both are the square root of a positive kernel on a ring,
    that is the norm of the convolution. If the kernel has one bit more than the matrix, k has a
    sign, and what is shifted off either end is lost and does not wrap around.

    Qubits: the matrix; as flags any overflow bit and then k; one scratch qubit::

        matrix ──────────┤    ├────────────
        k ─────┤ left ├──┤ +k ├──┤ right† ├─ ⟨0|

    Source: Childs and Wiebe, arXiv:1202.5822, for the linear combination.
    """

    def __init__(self, left: Train, right: Train, bits: int) -> None:
        self._loaders = LoadTrainGate(left, label="PREP"), LoadTrainGate(right, label="PREP")
        flags = 2 * left.num_bits - bits
        self._declare(left.norm * right.norm, (2**bits,) * 2, bits, flags, 1, label="G∗")

    def _build(self) -> Iterable[Step]:
        left, right = self._loaders
        bits = left.num_qubits
        kernel = tuple(range(bits, 2 * bits))
        yield Step(left, kernel)
        yield Step(AdderGate(bits), tuple(range(self.num_qubits)))
        yield Step(right.inverse(), kernel)


class OuterProductEncoding(BlockEncodingGate):
    """``|left⟩⟨right|``, with alpha ``‖left‖ ‖right‖``.

    Qubits: the matrix, then one flag, which is set unless ``right`` unloads to zero::

        matrix ─┤ right† ├──○──┤ left ├─
        flag ───┤ X ├───────⊕─────────── ⟨0|
    """

    def __init__(self, left: Train, right: Train) -> None:
        self._loaders = LoadTrainGate(left), LoadTrainGate(right)
        bits = left.num_bits
        self._declare(left.norm * right.norm, (2**bits,) * 2, bits, 1, 0, label="|u⟩⟨v|")

    def _build(self) -> Iterable[Step]:
        left, right = self._loaders
        flag = self.num_matrix_qubits
        register = tuple(range(flag))
        yield Step(right.inverse(), register)
        yield from (Step(XGate(), (flag,)), flip(Cube(2**flag - 1, 0), register, flag))
        yield Step(left, register)
