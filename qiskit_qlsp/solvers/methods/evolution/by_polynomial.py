"""Any constant matrix: all steps as one polynomial in its encoding."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import RYGate

from qiskit_qlsp.equations.box_data import Offset
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.algebra.selection import SelectedEncoding
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.matrices import GridMatrix, SingularBound
from qiskit_qlsp.matrices.conditioning import rescaled, spread
from qiskit_qlsp.matrices.dominant import balancing_weights, off_diagonal
from qiskit_qlsp.matrices.grid import detect_grid
from qiskit_qlsp.solvers.design import Design, System
from qiskit_qlsp.solvers.evolution import Evolution
from qiskit_qlsp.solvers.layout import Layout, Loader
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.shifted import Shifted, shifted_encodings, sum_of_lines
from qiskit_qlsp.validation import Array, Sparse

from .last_step import LastStep, PartLayout, pair_loader
from .series import Series

_LOADING_SHARE = 0.05
_MAX_SPREAD = 1e3
# The norms that u is scaled to in a Carleman system. A larger one weakens the quadratic term,
# but leaves less of the state on u.
_CARLEMAN_NORMS = (0.5, 1.0, 2.0, 4.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByPolynomial(LastStep):
    """``u_m = F(K) u₀ + G(K) f``, with both functions as polynomials in an encoding of ``c - K``.

    See ``Series`` for the polynomials. A diagonal similarity may come first: one that makes K
    Hermitian, or one that weighs the levels of a Carleman system. The degree suits all data of
    these norms that decays no further. A source has a selector, as in ``BySymbol``.

    Attributes:
        values: The u that the polynomials give, by sparse products.
        data: The vectors to load, each times the alpha of its function over the first one's.
    """

    layout: PartLayout
    values: Array
    data: Sequence[Array]

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the cheapest design among all similarities, centres and encodings."""
        run = system.matrix
        assert isinstance(run, Evolution)
        if options.kappa or options.cutoff:
            raise NotApplicableError("it takes no kappa or cutoff")
        if not run.is_autonomous:
            raise NotApplicableError("a coefficient or the data varies in time")
        system, best = system._replace(offset=Offset(run.level)), None
        allowed = (1 - _LOADING_SHARE) * options.polynomial_tol * run.norms.last
        matrix, data = _explicit_form(run)
        for weights, entries, shifted in _encodings(run, matrix, options.encoding):
            series = Series(run.scheme, shifted, entries)
            vectors = [weights * vector for vector in data]
            columns = 1 / weights[: system.shape[1]]
            most = best[0] / series.query_cost if best else math.inf
            if found := series.truncated(np.linalg.norm(vectors, axis=1), columns, allowed, most):
                values = columns * series.applied(found, vectors)[: len(columns)]
                design = cls._of(system, series, data, weights, found, values)
                cost = design.depth_guess / max(design.estimate_success()[0], 1e-300)
                best = (cost, design) if not best or cost < best[0] else best
        if not best:
            raise NotApplicableError("no polynomial of a moderate degree and size reaches tol")
        return [best[1]]

    @classmethod
    def _of(
        cls,
        system: System,
        series: Series,
        data: Sequence[Array],
        weights: Array,
        coefficients: Sequence[Array],
        values: Array,
    ) -> Self:
        used = [at for at, vector in enumerate(data) if vector.any()] or [0]
        gates = [series.gate(coefficients[at]) for at in used]
        core = SelectedEncoding(gates) if len(gates) > 1 else gates[0]
        scales = (weights, 1 / weights) if np.ptp(weights) else (None, None)
        whole = Layout((len(weights),) * 2, series.shifted.grid, None, *scales)
        loaded = [data[at] * gate.alpha / core.alpha for at, gate in zip(used, gates, strict=True)]
        norms = [float(np.linalg.norm(weights * vector)) for vector in loaded]
        angle = 2 * math.atan2(math.sqrt(norms[-1]), math.sqrt(norms[0]))
        reach = core.alpha * sum(norms) / weights[: len(values)].min()
        gain = float(reach / (np.linalg.norm(values) or 1e-300))
        return cls(
            method="polynomial",
            description=f"all steps in one {series.name}; {series.shifted.description}",
            system=system,
            layout=PartLayout.of(whole, 0, system),
            core=core,
            after=[Step(RYGate(-angle), (core.num_matrix_qubits,))] * (len(gates) - 1),
            factor=core.alpha,
            peak=min(1 / (gain or 1.0), 1.0),
            encoding=series.shifted.encoding,
            queries=sum(series.queries(coefficients[at]) for at in used),
            kappa=max(gain, 1.0),
            sigma_min=SingularBound(1 / core.alpha, "the subnormalisation of the polynomial"),
            values=values,
            data=loaded,
        )

    @property
    def has_selector(self) -> bool:
        """Whether there is both an initial state and a source."""
        return len(self.data) > 1

    @cached_property
    def loader(self) -> Loader:
        """Load the data as exactly as its decay demands."""
        if not self.system.rhs.is_given or self.system.rhs.is_zero:
            return Loader([], 1.0)
        placed = [self.layout.whole.place(vector) for vector in self.data]
        tol = _LOADING_SHARE * self.system.tol / self.kappa
        return pair_loader(placed, self.num_matrix_qubits, tol)[0]

    def emulate(self) -> Array:
        """Return what the sparse products gave."""
        return np.asarray(self.values / self.scale())

    @property
    def emulation_seconds(self) -> float:
        """The work is done already."""
        return 0.0


def _explicit_form(run: Evolution) -> tuple[GridMatrix, list[Array]]:
    """Return K, u₀ and f of ``du/dt = -K u + f``."""
    ode = run.shifted.system
    entries, forcing = -ode.stored_linear(), ode.forcing()
    if ode.mass is not None:
        if off_diagonal(ode.mass).nnz:
            raise NotApplicableError("the inverse of the mass matrix has no encoding")
        entries, forcing = rescaled(entries, 1 / ode.mass.diagonal()), ode.solve_mass(forcing)
    if isinstance(linear := ode.linear(), GridMatrix):
        return GridMatrix(entries, linear.grid), [ode.initial, forcing]
    return GridMatrix(entries, detect_grid(sp.csr_array(entries))), [ode.initial, forcing]


def _encodings(
    run: Evolution, matrix: GridMatrix, name: str
) -> Iterator[tuple[Array, Sparse, Shifted]]:
    """Yield the diagonal of a similarity, K after it, and an encoding."""
    entries = matrix.to_sparse()
    if run.box and name == "auto":
        for shifted in sum_of_lines(run.box.form, matrix):
            yield np.ones(matrix.shape[0]), entries, shifted
    for weights in _similarities(run, entries):
        similar = rescaled(entries, weights, 1 / weights)
        for shifted in shifted_encodings(matrix.with_entries(similar), name):
            yield weights, similar, shifted


def _similarities(run: Evolution, entries: Sparse) -> Iterator[Array]:
    stepper, size = run.stepper, run.stepper.ode.size
    if (order := stepper.order or 1) > 1:
        levels = np.repeat(np.arange(order), size ** np.arange(1, order + 1))
        typical = stepper.nonlinearity.linear_reach if stepper.nonlinearity else 0.0
        typical = typical or float(np.linalg.norm(stepper.ode.initial)) or 1.0
        yield from ((norm / typical) ** levels for norm in _CARLEMAN_NORMS)
        return
    yield np.ones(stepper.size)
    with contextlib.suppress(NotApplicableError):
        root = np.sqrt(balancing_weights(off_diagonal(entries)))
        if 1 + 1e-9 < spread(root) <= _MAX_SPREAD:
            yield root / root.max()
