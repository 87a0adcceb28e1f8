"""``method="polynomial"``: the Neumann series, for a matrix that is near a multiple of I."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.gates.power_series import PowerSeriesEncoding
from qiskit_qlsp.gates.symmetry import hermitian_phase
from qiskit_qlsp.matrices import GridMatrix, SingularBound
from qiskit_qlsp.solvers.design import Design, System, product_seconds
from qiskit_qlsp.solvers.layout import Layout
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.shifted import shifted_encodings
from qiskit_qlsp.validation import Array, Sparse

_MAX_DEGREE, _MAX_DENSE_SIZE, _MAX_SIZE = 256, 128, 2**16
_MAX_GROWTH = 1e4
_LEAST_COMPARED_SIZE, _MOST_COMPARED_TERMS = 17, 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Neumann(Design):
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

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return a design for each centre and encoding."""
        if options.method == "auto" and not _is_promising(system, options):
            raise NotApplicableError("it is compared only where its series is very short")
        if options.kappa or options.cutoff:
            raise NotApplicableError("it takes no kappa or cutoff")
        (size, columns), matrix = system.shape, to_matrix(system.matrix)
        if size != columns or size > _MAX_SIZE:
            raise NotApplicableError(f"it needs a square matrix of at most {_MAX_SIZE:,} rows")
        entries, designs = matrix.to_sparse(), []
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
            designs.append(
                cls(
                    method="polynomial",
                    description=f"Neumann series; {description}",
                    system=system,
                    layout=Layout(system.shape, grid),
                    core=core,
                    factor=core.alpha,
                    peak=min(inverse_norm / core.alpha, 1.0),
                    encoding=encoding,
                    queries=core.degree,
                    polynomial=identity,
                    kappa=max(norm * core.alpha, 1.0),
                    sigma_min=SingularBound(1 / inverse_norm, "the norms of the Neumann series"),
                    excess_error=norms[-1] - options.polynomial_tol,
                    rest=rest,
                    centre=centre,
                )
            )
        if not designs:
            raise NotApplicableError("A is too far from a multiple of I for its Neumann series")
        return designs

    def emulate(self) -> Array:
        """Sum the series by Horner's rule."""
        total = rhs = self.system.rhs.entries
        for _ in range(self.queries):
            total = rhs + self.rest @ total
        return np.asarray(total / self.centre / self.scale())

    @property
    def emulation_seconds(self) -> float:
        """One sparse product for each query."""
        return self.queries * product_seconds(self.rest.nnz)


def _is_promising(system: System, options: SolverOptions) -> bool:
    """Whether a few terms do, on a matrix that is not Hermitian and whose queries are costly."""
    size, columns = system.shape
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
