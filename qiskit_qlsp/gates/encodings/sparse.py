"""Chooses among the structured constructions, none of which is a dense unitary."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import CXGate

from qiskit_qlsp import operators
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.algebra.product import ProductEncoding
from qiskit_qlsp.gates.algebra.sum import SumEncoding
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate, EncodingOption
from qiskit_qlsp.gates.loading.rotations import range_rotation_steps
from qiskit_qlsp.gates.projector_phase import marking_cost
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators.bands import find_bands, open_axes
from qiskit_qlsp.operators.grid import distinct_columns

from .balanced import BalancedEncoding
from .banded import corrected_encoding, diagonals_encoding, mixed_encoding
from .natural_order import divided_encoding
from .stored import MatrixEncoding

_MAX_BANDS = 64
_MAX_BAND_TABLE = 2**26
_MAX_LOOSE_ENTRIES = 256
_MAX_PERMUTED_ENTRIES = 64
_MAX_MIXED_QUBITS = 10
_MAX_CYCLIC_QUBITS = 12
_MAX_UNDIVIDED_SIZE = 64
_MAX_BALANCED_ENTRIES = 2**20
# A banded encoding this cheap per matrix qubit is not beaten by a permutation network.
_CHEAP_LAYERS_PER_QUBIT = 25


def sparse_encoding(matrix: operators.Matrix) -> BlockEncodingGate:
    """Encode a matrix by its structure, with unknown ``i`` on basis state ``i``."""
    bits = qubits_for(matrix.shape[0])
    match matrix:
        case operators.GridMatrix():
            return _in_natural_order(matrix)
        case operators.IdentityMatrix():
            return MatrixEncoding(matrix, "identity", 1.0, max(bits, 1), 0)
        case operators.BitLinearMap():
            steps = [Step(CXGate(), pair) for pair in matrix.cnots]
            return MatrixEncoding(matrix, "bit map", 1.0, bits, 0, steps)
        case operators.PaddedMatrix():
            return _with_zero_padding(matrix, sparse_encoding(matrix.inner))
        case operators.SumMatrix():
            pairs = zip(matrix.coefficients, matrix.terms, strict=True)
            return SumEncoding([sparse_encoding(term) * c for c, term in pairs if c])
        case operators.ProductMatrix():
            return ProductEncoding([sparse_encoding(factor) for factor in matrix.factors])
        case operators.KronMatrix():
            factors = [f for f in matrix.factors if f.shape != (1, 1) or f.to_sparse()[0, 0] != 1]
            return functools.reduce(operator.xor, map(sparse_encoding, factors or matrix.factors))
    return grid_encoding(operators.GridMatrix(matrix.to_sparse(), [max(matrix.shape)]))


def _with_zero_padding(matrix: operators.Matrix, inner: BlockEncodingGate) -> BlockEncodingGate:
    """Delete the padding, on which an encoding may act as it likes, by one more flag."""
    if inner.shape == matrix.shape:
        return inner
    bits, flag = inner.num_matrix_qubits, inner.scratch.start
    edges = 0, inner.shape[0], matrix.shape[0]
    steps = range_rotation_steps(edges, [0, np.pi], range(bits), flag, from_zero=True)
    steps.append(inner.on(range(bits), bits, flag + 1))
    return MatrixEncoding(matrix, "padded", inner.alpha, bits, inner.num_flag_qubits + 1, steps)


def _in_natural_order(matrix: operators.GridMatrix) -> BlockEncodingGate:
    """Encode a grid matrix with no gaps between its unknowns, by joining or dividing its axes."""
    if not matrix.is_ragged:
        return grid_encoding(matrix)
    options: list[BlockEncodingGate] = []
    if matrix.shape[0] <= 2**_MAX_CYCLIC_QUBITS:
        options.append(grid_encoding(matrix.in_natural_order()))
    if matrix.shape[0] > _MAX_UNDIVIDED_SIZE:
        options.append(divided_encoding(matrix, grid_encoding(matrix)))
    return cheapest(options)


def grid_encoding(matrix: operators.GridMatrix) -> BlockEncodingGate:
    """Encode a grid matrix with its unknowns on the basis states ``matrix.positions()``."""
    entries = matrix.stored
    if not entries.data.any():
        raise QLSPError("A is a zero matrix. It needs at least one nonzero entry.")
    bits = sum(matrix.axis_qubits)
    offsets, which = distinct_columns(matrix.offsets(entries))
    count = offsets.shape[1]
    options: list[MatrixEncoding] = []
    if matrix.is_prototype:
        options += _banded_options(matrix)
    elif count <= _MAX_BANDS and count * max(matrix.shape) <= _MAX_BAND_TABLE:
        with contextlib.suppress(QLSPError):
            options += _banded_options(matrix)
    if matrix.is_prototype or any(o.cost <= _CHEAP_LAYERS_PER_QUBIT * bits for o in options):
        return cheapest(options)

    if len(matrix.grid) > 1 and bits <= _MAX_MIXED_QUBITS and not matrix.is_ragged:
        # The grid may be a coincidence. As a line, stray entries can become permutations.
        line = operators.GridMatrix(matrix.stored, [matrix.shape[0]])
        return cheapest([*options, grid_encoding(line)])
    if len(matrix.grid) == 1 and bits <= _MAX_MIXED_QUBITS:
        # Permutations take the entries of diagonals that are mostly empty, or else all entries.
        thin = (np.bincount(which) * 4 <= max(matrix.shape))[which]
        few_bands = len(np.unique(which[~thin])) <= _MAX_BANDS
        if few_bands and 0 < thin.sum() <= _MAX_LOOSE_ENTRIES and not thin.all():
            options.append(mixed_encoding(matrix, thin))
        if entries.nnz <= _MAX_PERMUTED_ENTRIES:
            options.append(mixed_encoding(matrix, np.ones(entries.nnz, dtype=bool)))
    if not options or (bits <= _MAX_CYCLIC_QUBITS and entries.nnz <= _MAX_BALANCED_ENTRIES):
        options.append(BalancedEncoding(matrix))
    return cheapest(options)


def _banded_options(matrix: operators.GridMatrix) -> list[MatrixEncoding]:
    bands = find_bands(matrix, open_axes(matrix))
    options = [diagonals_encoding(matrix, bands), corrected_encoding(matrix, bands)]
    # Where a table sets the values anyway, it can delete what wraps around as well.
    bits = sum(matrix.axis_qubits)
    is_cheap = any(o and o.cost <= _CHEAP_LAYERS_PER_QUBIT * bits and bits > 2 for o in options)
    if any(bands.is_open) and bits <= _MAX_CYCLIC_QUBITS and not is_cheap:
        cyclic = find_bands(matrix, [False] * len(matrix.grid))
        options.append(diagonals_encoding(matrix, cyclic))
    return [option for option in options if option is not None]


def cheapest(options: Sequence[BlockEncodingGate], *, as_query: bool = True) -> BlockEncodingGate:
    """Return the encoding with the lowest price, and record the comparison on it."""
    rows: list[EncodingOption] = []
    for each in options:
        rows += each.comparison or [EncodingOption(construction_of(each), each.alpha, each.cost)]
    best = min(options, key=functools.partial(price_of, as_query=as_query))
    best.comparison = tuple(rows)
    return best


def price_of(encoding: BlockEncodingGate, *, as_query: bool) -> float:
    """Return alpha × depth; with ``as_query``, with the projector that follows each query."""
    return encoding.alpha * (1 + encoding.cost + as_query * marking_cost(encoding.num_flag_qubits))


def construction_of(encoding: BlockEncodingGate) -> str:
    """Return the name of the construction that an encoding uses."""
    return encoding.construction if isinstance(encoding, MatrixEncoding) else "composed"
