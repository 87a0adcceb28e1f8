"""``method="qsvt"``: an odd polynomial that inverts the singular values of any matrix.

``A⁺ ≈ p(A† / α) / (α β)``, for an odd polynomial ``p(σ) ≈ β / σ`` on ``[1/κ, 1]``.

It takes about ``κ ln(1/tol)`` queries, for any matrix. The qubits are those of the encoding
U, with one more flag for the phases::

    matrix ─┤ b ├─┤    ├───────┤   ├───────┤    ├─ ··· ─ x
    flags  ───────┤ U† ├─┤ φ ├─┤ U ├─┤ φ ├─┤ U† ├─ ··· ─ ⟨0|

A stored square matrix of full rank gets more designs, unless the caller gives kappa, a cutoff
or an encoding other than the sparse: reordered, if that halves its diagonals; and up to 2¹⁴
unknowns with rows, or rows and columns, scaled, if that lowers κ by a factor of 1.5.

Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from qiskit_qlsp import qsp
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates import QSVTGate
from qiskit_qlsp.gates.encodings.sparse import construction_of
from qiskit_qlsp.methods.encoded import Encoded, encode_system, query_encoding
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries
from qiskit_qlsp.methods.layout import Layout
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.transformation import ByQSVT
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.conditioning import banded_order, equilibrations, rescaled, spread
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import REFINED_SIZE, kept_share, smallest_singular_value
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.residual import residual_order
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import MIN_TOL, Array, Sparse

# A scaling is tried if it lowers the condition number by this factor.
_WORTHWHILE_GAIN = 1.5
# A cut-off serves every b with this share on the singular values kept, and its own b with less.
_LEAST_KEPT_SHARE = 0.02
_LEAST_LEAK = 1e-10
# No query to a stencil is guessed at fewer layers for each matrix qubit, its phase included.
_LEAST_LAYERS_PER_QUBIT = 3


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Invert the matrix as given, and after any promising scaling or reordering."""
    if rival := options.rival:
        queries = 2 * residual_order(rival.least_kappa, options.tol) - 1
        bits = qubits_for(system.matrix.shape[0])
        if rival.rules_out(queries * bits * _LEAST_LAYERS_PER_QUBIT):
            return []
    given = encode_system(system, options)
    forms = given, *_other_forms(given, options)
    return [_of_least_degree(form, system.rhs, options) for form in forms]


def odd_inverse(
    method: str,
    encoded: Encoded,
    polynomial: qsp.Polynomial,
    kappa: float,
    options: SolverOptions,
    *,
    excess: float = 0.0,
    leak: float = 0.0,
) -> Inverse:
    """Return the inverse by an odd polynomial that covers kappa. See ``Accuracy`` for the rest."""
    encoding = encoded.encoding
    core = QSVTGate(encoding.adjoint(), polynomial, phase_solver=options.phase_solver)
    return ByQSVT(
        method=method,
        description=encoded.description,
        layout=encoded.layout,
        core=core,
        factor=1 / (polynomial.scale * encoding.alpha),
        peak=polynomial.scale * kappa,
        queries=Queries(encoding, core.degree, kappa, encoded.sigma_min, polynomial),
        accuracy=Accuracy(options.tol, encoded.excess_error + excess, leak),
        matrix=encoded.matrix,
        signal=functools.partial(_adjoint, encoding.alpha),
    )


def _adjoint(alpha: float, entries: Sparse) -> Sparse:
    return entries.conj().T / alpha


def _of_least_degree(encoded: Encoded, rhs: GridArray, options: SolverOptions) -> Inverse:
    kappa, tol = encoded.kappa, _inner_tol(encoded.layout.column_scale, options)
    if not (dropped := encoded.sigma_min.dropped / encoded.encoding.alpha):
        polynomial = qsp.inverse_polynomial(kappa, tol)
        spare = options.polynomial_tol * max(1 - polynomial.error / tol, 0.0)
        return odd_inverse("qsvt", encoded, polynomial, kappa, options, excess=-spare)
    leak = max(_kept_share(encoded, rhs) * tol / 2, min(_LEAST_LEAK, _LEAST_KEPT_SHARE * tol / 2))
    polynomial = qsp.truncated_inverse_polynomial(dropped, 1 / kappa, tol / 2, leak)
    return odd_inverse("qsvt", encoded, polynomial, kappa, options, leak=leak * polynomial.scale)


def _kept_share(encoded: Encoded, rhs: GridArray) -> float:
    matrix, rank = encoded.matrix, encoded.sigma_min.rank
    if not rank or not rhs.is_given or rhs.is_zero:
        return _LEAST_KEPT_SHARE
    return min(kept_share(matrix.to_sparse(), rank, rhs.entries), _LEAST_KEPT_SHARE)


def _inner_tol(columns: Array | None, options: SolverOptions) -> float:
    """An error in y grows by at most the spread of the column factors on its way to x."""
    return options.polynomial_tol / (1.0 if columns is None else spread(columns))


def _other_forms(given: Encoded, options: SolverOptions) -> Iterator[Encoded]:
    """Yield a stored, regular matrix in a banded order and equilibrated, where that may pay."""
    matrix = given.matrix
    if options.kappa or options.cutoff or options.encoding not in ("auto", "sparse"):
        return
    if not isinstance(matrix, GridMatrix) or matrix.is_prototype or given.sigma_min.rank:
        return
    if matrix.shape[0] != matrix.shape[1] or given.layout.row_scale is not None:
        return
    entries = matrix.to_sparse()
    if len(matrix.grid) == 1 and (order := banded_order(entries)) is not None:
        encoding = query_encoding(as_matrix(entries[order][:, order]), options.encoding)
        yield given._replace(
            encoding=encoding,
            layout=Layout(matrix.shape, order=np.argsort(order)),
            description=f"{construction_of(encoding)}, reordered",
        )
    if matrix.shape[0] > REFINED_SIZE:
        return
    condition = matrix.norm_bound() / given.sigma_min.value
    for how, (rows, columns) in equilibrations(entries).items():
        scaled = matrix.with_entries(rescaled(entries, rows, columns))
        try:
            bound = smallest_singular_value(scaled)
        except QLSPError:
            continue
        gains = _WORTHWHILE_GAIN * scaled.norm_bound() / bound.value <= condition
        if gains and not bound.rank and _inner_tol(columns, options) >= MIN_TOL:
            yield given.scaled(scaled, bound, options.encoding, how, rows, columns)
