"""Any constant matrix: all steps as one polynomial in its encoding."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp import shares, timing
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.algebra.selection import SelectedEncoding
from qiskit_qlsp.methods.emulation import expected_depth
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries
from qiskit_qlsp.methods.layout import Layout, Loader
from qiskit_qlsp.methods.loading import load_sum
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Part, Program
from qiskit_qlsp.methods.shifted import Shifted, shifted_encodings, sum_of_lines
from qiskit_qlsp.operators import GridMatrix, SingularBound
from qiskit_qlsp.operators.conditioning import rescaled, spread
from qiskit_qlsp.operators.dominant import balancing_weights, off_diagonal
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.validation import Array, Sparse

from .series import Series

_FIELDS = "initial", "forcing"
_MAX_SPREAD = 1e3
# The norms that u is scaled to in a Carleman system. A larger one weakens the quadratic term,
# but leaves less of the state on u.
_CARLEMAN_NORMS = (0.5, 1.0, 2.0, 4.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByPolynomial(Inverse):
    """``u_m = F(K) u₀ + G(K) f``, with both functions as polynomials in an encoding of ``c - K``.

    See ``Series`` for the polynomials. A diagonal similarity may come first: one that makes K
    Hermitian, or one that weighs the levels of a Carleman system. The degree suits all data of
    these norms that decays no further. A source has a selector, as in ``ByModes``.

    Attributes:
        series: The encoding that the polynomials are in.
        coefficients: Those of F and of G.
        sizes: For each field of the data that is loaded, its polynomial's alpha over the core's.
    """

    series: Series
    coefficients: Sequence[Array]
    sizes: Mapping[str, float]

    def load(self, rhs: GridArray) -> Loader:
        """Load the data as exactly as its decay demands."""
        vectors = [
            self.layout.place(rhs.field(name).entries * size) for name, size in self.sizes.items()
        ]
        tol = shares.SMOOTH_LOADING * self.accuracy.tol / self.queries.kappa
        return load_sum(vectors, self.core.num_matrix_qubits, tol)

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomials by sparse products."""
        vectors = [self.layout.on_rows(rhs.field(name).entries) for name in _FIELDS]
        return Stored(self.layout.columns() * self.series.applied(self.coefficients, vectors))

    @property
    def emulation_seconds(self) -> float:
        """One sparse product for each term."""
        return len(self.coefficients[0]) * timing.SPARSE_PRODUCT.of(self.series.block.nnz)


def programs(run: Run, options: SolverOptions) -> list[Program]:
    """Return the cheapest design among all similarities, centres and encodings."""
    if options.kappa or options.cutoff:
        raise NotApplicableError("it takes no kappa or cutoff")
    generator, data, best, least = run.generator, run.state_data, None, math.inf
    allowed = (1 - shares.SMOOTH_LOADING) * options.polynomial_tol * run.decay.last
    for weights, entries, shifted in _encodings(run, generator, options.encoding):
        series = Series(run.scheme, shifted, entries)
        norms = np.linalg.norm([weights * data.field(name).entries for name in _FIELDS], axis=1)
        columns = 1 / weights[: run.offset.space.size]
        if found := series.truncated(norms, columns, allowed, least / series.query_cost):
            inverse = _propagator(run, series, weights, found, norms, options.tol)
            program = Program(run, inverse, data, Part(0, options.tol))
            if (cost := expected_depth(program)) < least or best is None:
                best, least = program, cost
    if best is None:
        raise NotApplicableError("no polynomial of a moderate degree and size reaches tol")
    return [best]


def _propagator(
    run: Run,
    series: Series,
    weights: Array,
    coefficients: Sequence[Array],
    norms: Array,
    tol: float,
) -> ByPolynomial:
    """Return the polynomials of those fields whose norm, after the similarity, is not zero."""
    used = np.flatnonzero(norms).tolist() or [0]
    gates = {at: series.gate(coefficients[at]) for at in used}
    core = SelectedEncoding(list(gates.values())) if len(gates) > 1 else gates[used[0]]
    scales = (weights, 1 / weights) if np.ptp(weights) else (None, None)
    reach = sum(gate.alpha * norms[at] for at, gate in gates.items())
    gain = float(reach / weights[: run.offset.space.size].min() / (run.decay.last or 1e-300))
    bound = SingularBound(1 / core.alpha, "the subnormalisation of the polynomial")
    uses = sum(gate.degree for gate in gates.values())
    return ByPolynomial(
        method="polynomial",
        description=f"all steps in one {series.name}; {series.shifted.description}",
        layout=Layout((len(weights),) * 2, series.shifted.grid, None, *scales),
        core=core,
        factor=core.alpha,
        peak=min(1 / (gain or 1.0), 1.0),
        queries=Queries(series.shifted.encoding, uses, max(gain, 1.0), bound),
        accuracy=Accuracy(tol),
        suits_any_rhs=False,
        series=series,
        coefficients=coefficients,
        sizes={_FIELDS[at]: gate.alpha / core.alpha for at, gate in gates.items()},
    )


def _encodings(run: Run, matrix: GridMatrix, name: str) -> Iterator[tuple[Array, Sparse, Shifted]]:
    """Yield the diagonal of a similarity, K after it, and an encoding."""
    entries = matrix.to_sparse()
    if run.lines and not run.is_wave and name == "auto":
        for shifted in sum_of_lines(run.lines, matrix):
            yield np.ones(matrix.shape[0]), entries, shifted
    for weights in _similarities(run, entries):
        similar = rescaled(entries, weights, 1 / weights)
        for shifted in shifted_encodings(matrix.with_entries(similar), name):
            yield weights, similar, shifted


def _similarities(run: Run, entries: Sparse) -> Iterator[Array]:
    if carleman := run.carleman_powers:
        powers, typical = carleman
        yield from ((norm / typical) ** (powers - 1) for norm in _CARLEMAN_NORMS)
        return
    yield np.ones(entries.shape[0])
    with contextlib.suppress(NotApplicableError):
        root = np.sqrt(balancing_weights(off_diagonal(entries)))
        if 1 + 1e-9 < spread(root) <= _MAX_SPREAD:
            yield root / root.max()
