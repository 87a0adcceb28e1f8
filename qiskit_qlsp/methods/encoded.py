"""A system's matrix as a block encoding, with a bound on its smallest singular value."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.gates import BlockEncodingGate, block_encode
from qiskit_qlsp.gates.encodings.choice import MAX_AUTO_DENSE_SIZE, auto_encoding, to_matrix
from qiskit_qlsp.gates.encodings.sparse import cheapest, construction_of, grid_encoding
from qiskit_qlsp.operators import GridMatrix, Matrix, SingularBound
from qiskit_qlsp.operators.conditioning import rescaled, spread
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import (
    IllConditionedError,
    refuse_large_and_singular,
    smallest_singular_value,
)
from qiskit_qlsp.operators.system import Operator, System
from qiskit_qlsp.validation import Array

from .layout import Layout
from .options import SolverOptions

# An alpha this far above the norm hints that a matrix only happens to fit a grid.
_LOOSE_ALPHA, _MAX_LOOSE_RIVAL = 1.5, 1024
_SUSPECT_SPREAD = 1e6


class Encoded(NamedTuple):
    """A system's matrix as the circuit sees it.

    Attributes:
        matrix: A after any scaling.
        encoding: Its block encoding.
        layout: Where the unknowns sit, and the scaling.
        sigma_min: What is known of its smallest singular value.
        description: The encoding and any scaling, in words.
        excess_error: Infinite if a given kappa is too small, and else zero.
    """

    matrix: Operator
    encoding: BlockEncodingGate
    layout: Layout
    sigma_min: SingularBound
    description: str
    excess_error: float = 0.0

    @property
    def kappa(self) -> float:
        """``alpha / σ_min``."""
        return max(self.encoding.alpha / self.sigma_min.value, 1.0)

    def scaled(
        self,
        matrix: Matrix,
        bound: SingularBound,
        name: str,
        how: str,
        rows: Array,
        columns: Array | None = None,
    ) -> Encoded:
        """Return the system with this scaled matrix in place of A, by the named encoder."""
        encoding, grid = _encode(matrix, name)
        layout = Layout(matrix.shape, grid, None, rows, columns)
        return Encoded(matrix, encoding, layout, bound, f"{construction_of(encoding)}, {how}")


def encode_system(system: System, options: SolverOptions) -> Encoded:
    """Encode the matrix as given, and bound its smallest singular value or check ``kappa``."""
    matrix = system.matrix
    if not options.kappa:
        refuse_large_and_singular(matrix)
    encoding, grid = (
        (matrix, None)
        if isinstance(matrix, BlockEncodingGate)
        else _encode(to_matrix(matrix), options.encoding)
    )

    def encoded(sigma_min: SingularBound) -> Encoded:
        layout = Layout(matrix.shape, grid)
        return Encoded(matrix, encoding, layout, sigma_min, construction_of(encoding))

    given = SingularBound(encoding.alpha / (options.kappa or 1), "the given kappa", certain=False)
    try:
        entries = matrix if isinstance(matrix, Matrix) else as_matrix(matrix.to_sparse())
        found = smallest_singular_value(entries, cutoff=options.cutoff, nullity=system.nullity)
    except QLSPError as error:
        if options.kappa and not isinstance(error, IllConditionedError):
            # Only for a gate too wide to list does the caller's word count as proof.
            return encoded(given)._replace(
                excess_error=math.inf if isinstance(matrix, Matrix) else 0
            )
        if scaled := _with_penalty_rows_scaled(system, encoded(given), options):
            return scaled
        raise
    if options.kappa is None:
        return encoded(found)
    excess = excess_of_kappa(options.kappa, encoding.alpha / found.value, found)
    given = SingularBound(given.value, given.source, given.value <= found.value, found.rank)
    return encoded(given)._replace(excess_error=excess)


def excess_of_kappa(given: float, needed: float, bound: SingularBound) -> float:
    """Return zero if the caller's kappa covers what the matrix needs. If not, warn."""
    # Lanczos's estimate has been lowered by 0.1%.
    if given < needed * (1 - (1e-9 if bound.certain else 1.1e-3)):
        warn(
            f"kappa={given:g} is too small: by {bound.source}, this system needs {needed:.4g}. "
            "The error may exceed tol. Raise kappa or leave it out."
        )
        return math.inf
    return 0.0


def query_encoding(matrix: Matrix, name: str) -> BlockEncodingGate:
    """Encode a matrix in the order of its unknowns, counting the projector that a query needs."""
    return auto_encoding(matrix, as_query=True) if name == "auto" else block_encode(matrix, name)


def _with_penalty_rows_scaled(
    system: System, given: Encoded, options: SolverOptions
) -> Encoded | None:
    """Scale the rows of a matrix that only their sizes make look singular, as penalties do."""
    matrix = given.matrix
    if options.cutoff or options.kappa or not isinstance(matrix, GridMatrix) or matrix.is_prototype:
        return None
    if matrix.shape[0] > matrix.shape[1]:  # Weights would change a least-squares solution.
        return None
    entries = matrix.to_sparse()
    sizes = abs(entries).max(axis=1).toarray().ravel()
    if sizes.min() <= np.finfo(float).tiny or spread(rows := 1 / sizes) < _SUSPECT_SPREAD:
        return None
    scaled = matrix.with_entries(rescaled(entries, rows))
    if (bound := smallest_singular_value(scaled, nullity=system.nullity)).rank:
        return None
    warn(
        f"The rows of A differ in size by {spread(rows):.0e}, so that in double precision it looks "
        "singular. With its rows scaled it is not, and x solves that system. If the small rows are "
        "only rounding errors, pass cutoff."
    )
    return given.scaled(scaled, bound, options.encoding, "rows scaled", rows)


def _encode(matrix: Matrix, name: str) -> tuple[BlockEncodingGate, GridMatrix | None]:
    """Encode a matrix, giving each axis of a ragged grid its own qubits where that is cheaper."""
    if not (name in ("auto", "sparse") and isinstance(matrix, GridMatrix) and matrix.is_ragged):
        return query_encoding(matrix, name), None
    options = [by_axes := grid_encoding(matrix)]
    is_loose = by_axes.alpha > _LOOSE_ALPHA * matrix.norm_bound()
    if matrix.shape[0] <= (_MAX_LOOSE_RIVAL if is_loose else MAX_AUTO_DENSE_SIZE):
        options.append(query_encoding(matrix, name))
    best = cheapest(options)
    return best, matrix if best is by_axes else None
