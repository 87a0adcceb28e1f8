"""``method="definite"``: an even polynomial of a gradient, in about √κ queries."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import scipy.sparse as sp

from qiskit_qlsp import qsp
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.gates import BlockEncodingGate, QSVTGate
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.gates.encodings.incidence import IncidenceEncoding
from qiskit_qlsp.gates.encodings.ring_gradient import (
    RingGradientEncoding,
    folding_steps,
    to_frequencies,
)
from qiskit_qlsp.gates.steps import inverted
from qiskit_qlsp.matrices import Matrix, SingularBound
from qiskit_qlsp.matrices.conditioning import spread
from qiskit_qlsp.matrices.dominant import DominantForm, dominant_form, without_pinned_columns
from qiskit_qlsp.matrices.separable import MirrorForm, mirror_form, separable_form
from qiskit_qlsp.matrices.spectrum import REFINED_SIZE, smallest_singular_value
from qiskit_qlsp.qsp.low_peak import low_peak_polynomial
from qiskit_qlsp.qsp.residual import residual_order
from qiskit_qlsp.solvers.design import Design, System
from qiskit_qlsp.solvers.encoded import excess_of_kappa
from qiskit_qlsp.solvers.layout import Layout
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.ring_layout import RingLayout
from qiskit_qlsp.solvers.transformation import QSVTDesign, Signal
from qiskit_qlsp.validation import Array

_SMALLEST_INNER_TOL = 1e-12
# A longer polynomial can pay only if the shortest keeps less of the amplitude than this.
_POOR_PEAK = 0.7
# No step of the walk is guessed at fewer layers for each matrix qubit: its shift takes ten.
_WALK_LAYERS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Definite(QSVTDesign):
    """``A⁻¹ ≈ p(C) / (unit β)`` for ``A = unit (shift + C†C)``, with ``p(σ) ≈ β / (shift + σ²)``.

    It needs a matrix that a diagonal scaling makes Hermitian and diagonally dominant. The gradient
    C is a step of a walk on the edges. For a Laplacian whose boundaries are mirrors, it is also
    diagonal in the Fourier basis of a ring::

        matrix ─┤ b and its image ├─┤ QFT† ├─┤ QSVT ├─┤ QFT ├─┤ fold ├─ x
        flags  ──────────────────────────────┤ of C ├────────────────── ⟨0|

    That ring must have a power of two of sites. A row that holds only its diagonal, as for a pinned
    pressure, has its column moved into b. With no shift, the polynomial of least degree peaks far
    above its values on the spectrum, so each design has a longer "low peak" rival that succeeds
    more often.

    Source: Orsucci and Dunjko, arXiv:2101.11868, for the square root of κ.
    """

    unit: complex
    shift: float

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the designs on rings, if there are any, and those of the walk."""
        if options.cutoff or options.encoding not in ("auto", "sparse"):
            raise NotApplicableError("it has its own encoding, and takes no cutoff")
        if options.method == "auto" and (options.kappa or not isinstance(system.matrix, Matrix)):
            raise NotApplicableError("the given kappa or encoding is that of A, not of a gradient")
        matrix = to_matrix(system.matrix)
        mirrors, designs = None, []
        with contextlib.suppress(NotApplicableError):
            mirrors = mirror_form(separable_form(matrix))
        if mirrors and mirrors.smallest > 0:
            designs += cls._on_rings(system, matrix, mirrors, options)
        if rival := system.rival:
            kappa = max([rival.least_kappa, *(design.kappa for design in designs)])
            queries = 2 * residual_order(math.sqrt(kappa), options.tol) - 2
            own = min((d.depth_guess / d.best_success for d in designs), default=math.inf)
            if rival.rules_out(queries * qubits_for(system.shape[0]) * _WALK_LAYERS, own):
                return designs
        with contextlib.suppress(*([QLSPError] if designs else [])):
            designs += cls._as_walk(system, matrix, options)
        return designs

    @classmethod
    def _on_rings(
        cls, system: System, matrix: Matrix, form: MirrorForm, options: SolverOptions
    ) -> list[Self]:
        # On the ring an unknown counts twice, but once if it lies on a mirror.
        distortion = math.sqrt(2) ** sum(ring.unknowns_on_mirrors > 0 for ring in form.rings)
        transform = [step._replace(frame=True) for step in to_frequencies(form.rings)]
        return cls._of_gradient(
            RingGradientEncoding(form),
            (form.unit, form.shift, form.smallest),
            options.polynomial_tol / distortion,
            SingularBound(abs(form.unit) * form.smallest, "closed form, least eigenvalue"),
            options,
            description="gradient in the Fourier basis, with mirror images",
            system=system,
            matrix=matrix,
            layout=RingLayout.on(form.rings),
            before=transform,
            after=[*inverted(transform), *folding_steps(form.rings)],
        )

    @classmethod
    def _as_walk(cls, system: System, matrix: Matrix, options: SolverOptions) -> list[Self]:
        cleared, elimination = without_pinned_columns(matrix)
        form = dominant_form(cleared)
        tol, hermitian = options.polynomial_tol / spread(form.column_scale), form.hermitian
        if tol < _SMALLEST_INNER_TOL:
            raise NotApplicableError("the scaling that makes A Hermitian spans too many decades")
        bound, encoding = _least_eigenvalue(form), IncidenceEncoding(form)
        unit = encoding.alpha**2
        return cls._of_gradient(
            encoding,
            (unit, encoding.shift / unit, max(bound.value, encoding.shift) / unit),
            tol,
            bound,
            options,
            description="gradient as a walk on edges" + ", pinned rows" * (elimination is not None),
            system=system,
            matrix=hermitian,
            layout=Layout(
                hermitian.shape, hermitian, None, form.row_scale, form.column_scale, elimination
            ),
        )

    @classmethod
    def _of_gradient(
        cls,
        encoding: BlockEncodingGate,
        spectrum: tuple[complex, float, float],
        tol: float,
        bound: SingularBound,
        options: SolverOptions,
        description: str,
        **fields: Any,
    ) -> list[Self]:
        """Invert eigenvalues from ``unit * smallest`` to ``unit * (shift + 1)``."""
        unit, shift, smallest = spectrum
        covered, excess = smallest, 0.0
        if options.kappa is not None:
            excess = excess_of_kappa(options.kappa, (shift + 1) / smallest, bound)
            covered = max((shift + 1) / options.kappa, shift)
        least = qsp.definite_polynomial(shift, covered, tol)
        polynomials = {"": least}
        if least.scale / covered < _POOR_PEAK:
            longer = low_peak_polynomial(shift, covered, tol)
            polynomials |= {", low peak": longer} if longer != least else {}
        return [
            cls.around(
                QSVTGate(encoding, polynomial, phase_solver=options.phase_solver),
                method="definite",
                description=description + remark,
                encoding=encoding,
                factor=1 / (polynomial.scale * unit),
                peak=polynomial.scale / smallest,
                kappa=(shift + 1) / covered,
                sigma_min=bound,
                excess_error=excess + options.polynomial_tol * min(polynomial.error / tol - 1, 0.0),
                unit=unit,
                shift=shift,
                **fields,
            )
            for remark, polynomial in polynomials.items()
        ]

    def _signal(self, loaded: Array) -> Signal:
        gram = self.matrix.to_sparse() / self.unit - self.shift * sp.eye_array(len(loaded))
        return Signal(sp.csr_array(gram), loaded, is_gram=True)

    @property
    def emulation_seconds(self) -> float:
        """One product with ``C†C`` stands for two queries."""
        return super().emulation_seconds / 2


def _least_eigenvalue(form: DominantForm) -> SingularBound:
    hermitian = form.hermitian
    proven = SingularBound(form.eigenvalue_bound(), "closed form, least eigenvalue after scaling")
    if proven.value > 0:
        if hermitian.shape[0] > REFINED_SIZE:
            return proven
        hermitian = hermitian.with_bound(proven.value, source=proven.source)
    with contextlib.suppress(QLSPError):
        if not (bound := smallest_singular_value(hermitian)).rank:
            return bound
    raise NotApplicableError("A is singular, or its least eigenvalue is unknown")
