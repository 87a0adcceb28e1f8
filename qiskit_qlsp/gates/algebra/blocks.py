"""A block matrix: alpha sums the largest alpha on each diagonal, here a fixed ``i XOR j``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import XGate

from qiskit_qlsp.bits import qubits_for, set_bits
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.arithmetic.permutation_network import spreading_steps
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate, require_encoding
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.steps import Step, inverted

from .selection import selection_scratch, selection_steps
from .sum import SumEncoding

Blocks = Mapping[tuple[int, int], BlockEncodingGate]


def encode_blocks(rows: Sequence[Sequence[BlockEncodingGate | None]]) -> BlockEncodingGate:
    """Return an encoding of ``numpy.block(rows)``, with None for a zero block.

    The blocks ``A_ij`` with the same ``i XOR j`` form a diagonal, and the diagonals are added as a
    linear combination of unitaries. Alpha is the sum over the diagonals of their largest alpha.

    Args:
        rows: The encodings, row by row. Those in a row share a height, and in a column a width.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> a, b = block_encode([[2]]), block_encode([[-1]])
        >>> gate = encode_blocks([[a, b], [None, a]])
        >>> gate.to_sparse().toarray().tolist(), gate.alpha
        ([[2.0, -1.0], [0.0, 2.0]], 3.0)
    """
    if not isinstance(rows, Sequence) or not all(isinstance(row, Sequence) for row in rows):
        raise QLSPError("rows must be a list of lists of encodings.")
    if len({len(row) for row in rows}) != 1:
        raise QLSPError("rows must hold at least one row, and all must have the same length.")
    blocks = {
        (i, j): require_encoding(block, f"rows[{i}][{j}]")
        for i, row in enumerate(rows)
        for j, block in enumerate(row)
        if block is not None
    }
    if not blocks:
        raise QLSPError("rows holds no encoding.")
    heights, widths = _lengths(blocks, 0, len(rows)), _lengths(blocks, 1, len(rows[0]))
    return BlockMatrixEncoding(blocks, heights, widths)


def _lengths(blocks: Blocks, side: int, count: int) -> list[int]:
    lengths = []
    for line in range(count):
        found = {block.shape[side] for at, block in blocks.items() if at[side] == line}
        if len(found) != 1:
            raise QLSPError(
                f"Block {('row', 'column')[side]} {line} needs at least one encoding, and all of "
                f"one {('height', 'width')[side]}; it has {sorted(found)}."
            )
        lengths.append(found.pop())
    return lengths


class _DiagonalEncoding(BlockEncodingGate):
    """``Σ_j |j ⊕ d⟩⟨j| ⊗ A_j``, the blocks of one diagonal ``d``, with the largest of their alphas.

    The block index selects an encoding, and X gates then turn the column into the row. A rotation
    of one more flag scales block ``j`` by ``alpha_j / alpha``, and deletes absent blocks.

    Qubits: ``low_bits`` within a block, the block index, shared flags, any scaling flag, scratch.
    """

    def __init__(self, blocks: Blocks, low_bits: int, index_bits: int) -> None:
        self._by_column = {column: block for (_, column), block in blocks.items()}
        self._row_xor_column = next(row ^ column for row, column in blocks)
        self._index = range(low_bits, low_bits + index_bits)
        alphas = np.zeros(2**index_bits)
        alphas[list(self._by_column)] = [block.alpha for block in self._by_column.values()]
        self._ratios = alphas / alphas.max()
        size = 2**self._index.stop
        is_uneven = bool(self._ratios.min() < 1)
        flags = max(block.num_flag_qubits for block in blocks.values()) + is_uneven
        scratch = selection_scratch(list(blocks.values()), index_bits)
        registers = self._index.stop, flags, scratch
        self._declare(alphas.max(), (size, size), *registers, label="⊕A", holds=blocks.values())

    def _build(self) -> Iterable[Step]:
        angles = 2 * np.arccos(self._ratios)
        yield from table_steps(angles, self._index, self.scratch.start - 1, from_zero=True)
        yield from selection_steps(self._by_column, self._index, self._index.stop, self.scratch)
        yield from (Step(XGate(), (self._index[bit],)) for bit in set_bits(self._row_xor_column))


class BlockMatrixEncoding(BlockEncodingGate):
    """``Σ |i⟩⟨j| ⊗ A_ij`` as the LCU of its diagonals ``i ⊕ j``.

    Permutations before and after close the gaps that padding leaves between the blocks.

    Qubits: those of the sum, whose matrix qubits hold the row or column of the whole matrix.
    """

    def __init__(self, blocks: Blocks, heights: list[int], widths: list[int]) -> None:
        self._blocks, self._heights, self._widths = dict(blocks), heights, widths
        self._low_bits = max(block.num_matrix_qubits for block in blocks.values())
        index_bits = qubits_for(max(len(heights), len(widths)))
        diagonals = [
            {(i, j): block for (i, j), block in blocks.items() if i ^ j == diagonal}
            for diagonal in sorted({i ^ j for i, j in blocks})
        ]
        self._padded = inner = SumEncoding(
            [_DiagonalEncoding(diagonal, self._low_bits, index_bits) for diagonal in diagonals]
        )
        registers = inner.num_matrix_qubits, inner.num_flag_qubits, inner.num_scratch_qubits
        shape = sum(heights), sum(widths)
        self._declare(inner.alpha, shape, *registers, label="[A]", holds=[inner])

    @property
    def blocks_by_corner(self) -> Blocks:
        """Each block, by the row and the column of its first entry."""
        return {
            (sum(self._heights[:i]), sum(self._widths[:j])): block
            for (i, j), block in self._blocks.items()
        }

    def _build(self) -> Iterable[Step]:
        yield from spreading_steps(self._widths, self._low_bits, self.num_matrix_qubits)
        yield Step(self._padded, tuple(range(self.num_qubits)))
        yield from inverted(spreading_steps(self._heights, self._low_bits, self.num_matrix_qubits))

    def _entries(self) -> sp.csr_array:
        grid = np.full((len(self._heights), len(self._widths)), None)
        for at, block in self._blocks.items():
            grid[at] = block.to_sparse()
        return sp.block_array(grid, format="csr")
