"""``method="polynomial"``: the Neumann series, for a matrix that is near a multiple of I."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp import qsp, timing
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.gates.power_series import PowerSeriesEncoding
from qiskit_qlsp.gates.symmetry import hermitian_phase
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries
from qiskit_qlsp.methods.layout import Layout
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.shifted import shifted_encodings
from qiskit_qlsp.operators import GridMatrix, SingularBound
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.validation import Sparse

_MAX_DEGREE, _MAX_DENSE_SIZE, _MAX_SIZE = 256, 128, 2**16
_MAX_GROWTH = 1e4
_LEAST_COMPARED_SIZE, _MOST_COMPARED_TERMS = 17, 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NeumannSeries(Inverse):
    """``A⁻¹ ≈ Σ R^k / c`` up to ``k = d``, with ``R = I - A / c`` and c on A's diagonal.

    The error is ``R^(d+1) x`` for every b, so the degree follows from the norms of R's powers.
    Those fall fast where R is nearly triangular, as in a Carleman step. See
    ``PowerSeriesEncoding`` for the circuit.

    Attributes:
        rest: R.
        centre: c.
    """

    rest: Sparse
    centre: complex

    def emulate(self, rhs: GridArray) -> GridArray:
        """Sum the series by Horner's rule."""
        total = rhs.entries
        for _ in range(self.queries.uses):
            total = rhs.entries + self.rest @ total
        return Stored(total / self.centre)

    @property
    def emulation_seconds(self) -> float:
        """One sparse product for each query."""
        return self.queries.uses * timing.SPARSE_PRODUCT.of(self.rest.nnz)


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return a series for each centre and encoding."""
    if options.method == "auto" and not _is_promising(system, options):
        raise NotApplicableError("it is compared only where its series is very short")
    if options.kappa or options.cutoff:
        raise NotApplicableError("it takes no kappa or cutoff")
    (size, columns), matrix = system.matrix.shape, to_matrix(system.matrix)
    if size != columns or size > _MAX_SIZE:
        raise NotApplicableError(f"it needs a square matrix of at most {_MAX_SIZE:,} rows")
    entries = matrix.to_sparse()
    found: list[Inverse] = []
    series: dict[complex, tuple[Sparse, list[float]]] = {}
    stored = GridMatrix(entries, matrix.grid if isinstance(matrix, GridMatrix) else [size])
    # The core encodes the inverse itself, so no polynomial is applied to it.
    identity, norm = qsp.Polynomial([0, 1]), stored.norm_bound()
    for encoding, centre, grid, description in shifted_encodings(stored, options.encoding):
        if not centre:
            continue
        if centre not in series:
            rest = sp.eye_array(size, format="csr") - entries / centre
            series[centre] = rest, _until(options.polynomial_tol, _power_norms(rest))
        rest, norms = series[centre]
        if not norms or len(norms) * math.log(encoding.alpha / abs(centre)) > math.log(1e8):
            continue
        powers = (encoding.alpha / centre) ** np.arange(len(norms)) / centre
        core = PowerSeriesEncoding(encoding, powers)
        inverse_norm = (1 + sum(norms[:-1])) / abs(centre) / (1 - norms[-1])
        bound = SingularBound(1 / inverse_norm, "the norms of the Neumann series")
        found.append(
            NeumannSeries(
                method="polynomial",
                description=f"Neumann series; {description}",
                layout=Layout(matrix.shape, grid),
                core=core,
                factor=core.alpha,
                peak=min(inverse_norm / core.alpha, 1.0),
                queries=Queries(
                    encoding, core.degree, max(norm * core.alpha, 1.0), bound, identity
                ),
                accuracy=Accuracy(options.tol, norms[-1] - options.polynomial_tol),
                rest=rest,
                centre=centre,
            )
        )
    if not found:
        raise NotApplicableError("A is too far from a multiple of I for its Neumann series")
    return found


def _is_promising(system: System, options: SolverOptions) -> bool:
    """Whether a few terms do, on a matrix that is not Hermitian and whose queries are costly."""
    size, columns = system.matrix.shape
    is_free = options.encoding in ("auto", "sparse") and isinstance(system.matrix, GridMatrix)
    if not is_free or size != columns or not _LEAST_COMPARED_SIZE <= size <= _MAX_SIZE:
        return False
    entries = system.matrix.to_sparse()
    if not (centre := entries.diagonal().mean()) or hermitian_phase(entries):
        return False
    norms = _power_norms(sp.csr_array(sp.eye_array(size) - entries / centre))
    return bool(_until(options.tol, itertools.islice(norms, _MOST_COMPARED_TERMS)))


def _power_norms(matrix: Sparse) -> Iterator[float]:
    """Bound the norms of a matrix's powers from the first on; of a large one, by its sizes."""
    if matrix.shape[0] <= _MAX_DENSE_SIZE:
        powers = itertools.accumulate(itertools.repeat(matrix.toarray()), np.matmul)
        yield from (float(np.linalg.svd(power, compute_uv=False)[0]) for power in powers)
    sizes, rows = abs(matrix), np.ones(matrix.shape[0])
    columns = rows
    while True:
        rows, columns = sizes @ rows, sizes.T @ columns
        yield math.sqrt(rows.max() * columns.max())


def _until(tol: float, norms: Iterator[float]) -> list[float]:
    """Return the norms up to the first within tol; none if they grow, or fall too slowly."""
    found = []
    for norm in itertools.islice(norms, _MAX_DEGREE + 1):
        found.append(norm)
        if not tol < norm < _MAX_GROWTH:
            break
    return found if found[-1] <= tol else []
