"""A system's matrix as a block encoding, with a bound on its smallest singular value."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.gates import BlockEncodingGate, block_encode
from qiskit_qlsp.gates.encodings.choice import MAX_AUTO_DENSE_SIZE, auto_encoding
from qiskit_qlsp.gates.encodings.sparse import cheapest, construction_of, grid_encoding
from qiskit_qlsp.matrices import GridMatrix, Matrix, SingularBound
from qiskit_qlsp.matrices.conditioning import rescaled, spread
from qiskit_qlsp.matrices.inputs import as_matrix
from qiskit_qlsp.matrices.spectrum import smallest_singular_value

from .design import System
from .layout import Layout
from .options import SolverOptions

# An alpha this far above the norm hints that a matrix only happens to fit a grid.
_LOOSE_ALPHA, _MAX_LOOSE_RIVAL = 1.5, 1024
_SUSPECT_SPREAD = 1e6


class Encoded(NamedTuple):
    """A system as the circuit sees it. The names are those of ``QSVTDesign``."""

    system: System
    matrix: Matrix | BlockEncodingGate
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
        self, matrix: Matrix, bound: SingularBound, name: str, how: str, **scales: Any
    ) -> Encoded:
        """Return the system with this scaled matrix in place of A, by the named encoder."""
        encoding, grid = _encode(matrix, name)
        layout = Layout(matrix.shape, grid, **scales)
        return Encoded(
            self.system, matrix, encoding, layout, bound, f"{construction_of(encoding)}, {how}"
        )


def encode_system(system: System, options: SolverOptions) -> Encoded:
    """Encode the matrix as given, and bound its smallest singular value or check ``kappa``."""
    matrix = system.matrix
    encoding, grid = (
        _encode(matrix, options.encoding) if isinstance(matrix, Matrix) else (matrix, None)
    )

    def bound() -> SingularBound:
        entries = matrix if isinstance(matrix, Matrix) else as_matrix(matrix.to_sparse())
        return smallest_singular_value(entries, cutoff=options.cutoff)

    def encoded(sigma_min: SingularBound) -> Encoded:
        layout = Layout(matrix.shape, grid)
        return Encoded(system, matrix, encoding, layout, sigma_min, construction_of(encoding))

    if options.kappa is None:
        return _with_penalty_rows_scaled(encoded(bound()), options)
    given = SingularBound(encoding.alpha / options.kappa, "the given kappa", certain=False)
    excess = 0.0
    with contextlib.suppress(QLSPError):
        found = bound()
        excess = excess_of_kappa(options.kappa, encoding.alpha / found.value, found.source)
        given = SingularBound(given.value, given.source, given.value <= found.value, found.rank)
    return encoded(given)._replace(excess_error=excess)


def excess_of_kappa(given: float, needed: float, source: str) -> float:
    """Return zero if the caller's kappa covers what the matrix needs. If not, warn."""
    if given < needed * (1 - (1e-9 if source == "dense SVD" else 2e-3)):
        warn(
            f"kappa={given:g} is too small: by {source}, this system needs {needed:.4g}. "
            "The error may exceed tol. Raise kappa or leave it out."
        )
        return math.inf
    return 0.0


def query_encoding(matrix: Matrix, name: str) -> BlockEncodingGate:
    """Encode a matrix in the order of its unknowns, counting the projector that a query needs."""
    return auto_encoding(matrix, as_query=True) if name == "auto" else block_encode(matrix, name)


def _with_penalty_rows_scaled(given: Encoded, options: SolverOptions) -> Encoded:
    """Scale the rows of a matrix that only their sizes make look singular, as penalties do."""
    matrix, rank = given.matrix, given.sigma_min.rank
    if not rank or options.cutoff or not isinstance(matrix, GridMatrix) or matrix.is_prototype:
        return given
    entries = matrix.to_sparse()
    sizes = abs(entries).max(axis=1).toarray().ravel()
    rows = 1 / np.where(sizes > np.finfo(float).tiny, sizes, sizes.max())
    if spread(rows) < _SUSPECT_SPREAD:
        return given
    scaled = matrix.with_entries(rescaled(entries, rows))
    bound = smallest_singular_value(scaled)
    if bound.rank and bound.rank <= rank:
        return given
    finding = (
        f"The rows of A differ in size by {spread(rows):.0e}, so that in double precision it looks "
        f"singular, of rank {rank}."
    )
    advice = "If the small rows are only rounding errors, pass cutoff."
    if bound.rank or len(rows) > matrix.shape[1]:  # Weights would change a least-squares solution.
        raise QLSPError(f"{finding} Scale the rows of A and b to like sizes. {advice}")
    warn(f"{finding} With its rows scaled it is not, and x solves that system. {advice}")
    return given.scaled(scaled, bound, options.encoding, "rows scaled", row_scale=rows)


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
