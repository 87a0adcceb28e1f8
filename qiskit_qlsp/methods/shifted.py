"""Encodings of a matrix less a multiple of I, in which a polynomial is then taken."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates import BlockEncodingGate, block_encode
from qiskit_qlsp.gates.encodings.balanced import BalancedEncoding
from qiskit_qlsp.gates.encodings.choice import MAX_AUTO_DENSE_SIZE, auto_encoding
from qiskit_qlsp.gates.encodings.dense import DenseEncoding
from qiskit_qlsp.gates.encodings.sparse import construction_of, grid_encoding, sparse_encoding
from qiskit_qlsp.operators import GridMatrix, IdentityMatrix
from qiskit_qlsp.operators.separable import Separable
from qiskit_qlsp.validation import Sparse

_MAX_BALANCED_QUBITS = 12


class Shifted(NamedTuple):
    """An encoding of ``centre I - K``, whose disc of radius alpha about the centre holds K.

    Attributes:
        grid: The grid, if each of its axes has qubits of its own.
    """

    encoding: BlockEncodingGate
    centre: complex
    grid: GridMatrix | None
    description: str


def shifted_encodings(matrix: GridMatrix, name: str) -> Iterator[Shifted]:
    """Yield encodings about the middle of the diagonal, and about its end.

    A function of K is paid for by its size on the whole disc. So a tight alpha may be worth far
    more than a short query, and all constructions are offered.
    """
    for centre in _centres(matrix.to_sparse()):
        shifted = matrix.scaled(-1.0, centre)
        if not shifted.stored.data.any():
            continue
        if name not in ("auto", "sparse"):
            yield Shifted(
                found := block_encode(shifted, name), centre, None, construction_of(found)
            )
            continue
        options = [grid_encoding(shifted)]
        if sum(matrix.axis_qubits) <= _MAX_BALANCED_QUBITS:
            options += (
                [] if isinstance(options[0], BalancedEncoding) else [BalancedEncoding(shifted)]
            )
        yield from (Shifted(each, centre, matrix, construction_of(each)) for each in options)
        if matrix.is_ragged and matrix.shape[0] <= MAX_AUTO_DENSE_SIZE:  # It may be no true grid.
            yield Shifted(found := sparse_encoding(shifted), centre, None, construction_of(found))
        if name == "auto" and matrix.shape[0] <= MAX_AUTO_DENSE_SIZE:
            yield Shifted(DenseEncoding(shifted), centre, None, "dense")


def sum_of_lines(form: Separable, grid: GridMatrix) -> Iterator[Shifted]:
    """Yield the Kronecker sum of a tight encoding of each line."""
    widths = [qubits_for(line.points) for line in form.lines]
    if len(widths) < 2 or min(widths) < 1 or max(widths) > _MAX_BALANCED_QUBITS:
        return
    terms, centre = [], form.shift
    for axis, line in enumerate(form.lines):
        entries = line.to_sparse()
        own = _centres(entries)[-1]
        shifted = sp.csr_array(own * sp.eye_array(line.points) - entries)
        shifted.resize((2 ** widths[axis],) * 2)
        centre += own
        if not shifted.data.any():
            continue
        padded = GridMatrix(shifted, shifted.shape[:1])
        tight = DenseEncoding if line.points <= MAX_AUTO_DENSE_SIZE else BalancedEncoding
        plain, best = auto_encoding(padded, as_query=True), tight(padded)
        factors = [sparse_encoding(IdentityMatrix(2**bits)) for bits in widths]
        factors[axis] = plain if plain.alpha <= 1.01 * best.alpha else best
        terms.append(functools.reduce(operator.xor, factors))
    if terms:
        yield Shifted(functools.reduce(operator.add, terms), centre, grid, "sum of the axes")


def _centres(entries: Sparse) -> list[complex]:
    """Return the middle of the diagonal, and the point that makes it all of one sign."""
    diagonal = entries.diagonal()
    real, imaginary = ((part.min() + part.max()) / 2 for part in (diagonal.real, diagonal.imag))
    reals = [float(real), float(diagonal.real.max())]
    if np.ptp(diagonal.real) <= 1e-12 * abs(diagonal).max():
        # A multiple of I would leave nothing to encode.
        is_scalar = entries.count_nonzero() == np.count_nonzero(diagonal) and not np.ptp(diagonal)
        reals = [0.0, 2 * reals[0] or 1.0] if is_scalar else reals[:1]
    return [complex(each, imaginary) if imaginary else each for each in reals]
