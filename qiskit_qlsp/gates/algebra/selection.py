"""Applies one of several encodings, chosen by an index register."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from qiskit.circuit.library import XGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step, flip
from qiskit_qlsp.gates.structured import UnderControlGate
from qiskit_qlsp.validation import Sparse


def selection_scratch(encodings: Sequence[BlockEncodingGate], index_bits: int) -> int:
    """Return the scratch for a selection: the encodings', and one qubit to decode a wide index."""
    return max(encoding.num_scratch_qubits for encoding in encodings) + (index_bits > 1)


def selection_steps(
    encodings: Mapping[int, BlockEncodingGate],
    index: Sequence[int],
    first_flag: int,
    scratch: range,
) -> Iterator[Step]:
    """Apply ``encodings[index]`` to the first qubits; all share flags and scratch."""
    all_bits = 2 ** len(index) - 1
    for value, encoding in encodings.items():
        step = encoding.on(range(first_flag), first_flag, scratch.start)
        if not index:
            yield step
            continue
        if len(index) > 1:
            control, decode = scratch[-1], [flip(Cube(all_bits, value), index, scratch[-1])]
        else:
            control, decode = index[0], [] if value else [Step(XGate(), (index[0],))]
        decode = [item._replace(frame=True) for item in decode]
        yield from (*decode, Step(UnderControlGate(encoding), (control, *step.qubits)), *decode)


class SelectedEncoding(BlockEncodingGate):
    """Applies the encoding whose number a selector holds.

    Qubits: the matrix, the selector (the first flags), the flags that the encodings share, scratch.

    Source: Childs and Wiebe, arXiv:1202.5822.
    """

    def __init__(self, encodings: Sequence[BlockEncodingGate]) -> None:
        self.encodings, first = tuple(encodings), encodings[0]
        self._selector = range(
            first.num_matrix_qubits, first.num_matrix_qubits + qubits_for(len(encodings))
        )
        flags = len(self._selector) + max(encoding.num_flag_qubits for encoding in encodings)
        registers = (
            first.num_matrix_qubits,
            flags,
            selection_scratch(encodings, len(self._selector)),
        )
        self._declare(first.alpha, first.shape, *registers, label="A|B", holds=encodings)

    def _build(self) -> Iterator[Step]:
        encodings, selector = dict(enumerate(self.encodings)), self._selector
        return selection_steps(encodings, selector, selector.stop, self.scratch)

    def _entries(self) -> Sparse:
        return self.encodings[0].to_sparse()
