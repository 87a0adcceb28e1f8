"""``method="definite"``: an even polynomial of a gradient, in about √κ queries.

``A⁻¹ ≈ p(C) / (unit β)`` for ``A = unit (shift + C†C)``, with ``p(σ) ≈ β / (shift + σ²)``.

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

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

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
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.methods.encoded import excess_of_kappa
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries, depth_guess
from qiskit_qlsp.methods.layout import Layout
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.methods.transformation import ByQSVT
from qiskit_qlsp.operators import Matrix, SingularBound
from qiskit_qlsp.operators.conditioning import spread
from qiskit_qlsp.operators.dominant import DominantForm, dominant_form, without_pinned_columns
from qiskit_qlsp.operators.separable import Line, MirrorForm, mirror_form, separable_form
from qiskit_qlsp.operators.spectrum import (
    REFINED_SIZE,
    refuse_large_and_singular,
    smallest_singular_value,
)
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.low_peak import low_peak_polynomial
from qiskit_qlsp.qsp.residual import residual_order
from qiskit_qlsp.validation import Sparse

_SMALLEST_INNER_TOL = 1e-12
# A longer polynomial can pay only if the shortest keeps less of the amplitude than this.
_POOR_PEAK = 0.7
# No step of the walk is guessed at fewer layers for each matrix qubit: its shift takes ten.
_WALK_LAYERS = 10


class _Gradient(NamedTuple):
    """``matrix = unit (shift + C†C)``, whose eigenvalues are at least ``unit * smallest``.

    Attributes:
        encoding: That of C.
        distortion: The factor by which an error in the scaled system may grow in x.
        bound: What is known of the least eigenvalue.
        lines: If ``C†C`` is a sum over the axes, its part along each.
    """

    encoding: BlockEncodingGate
    matrix: Matrix
    unit: complex
    shift: float
    smallest: float
    distortion: float
    bound: SingularBound
    description: str
    layout: Layout
    before: Sequence[Step] = ()
    after: Sequence[Step] = ()
    lines: tuple[Line, ...] = ()


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the designs on rings, if there are any, and those of the walk."""
    if options.cutoff or options.encoding not in ("auto", "sparse"):
        raise NotApplicableError("it has its own encoding, and takes no cutoff")
    if options.method == "auto" and (options.kappa or not isinstance(system.matrix, Matrix)):
        raise NotApplicableError("the given kappa or encoding is that of A, not of a gradient")
    matrix = to_matrix(system.matrix)
    mirrors, found = None, []
    with contextlib.suppress(NotApplicableError):
        mirrors = mirror_form(form := separable_form(matrix))
    if mirrors and mirrors.smallest > 0:
        found += _inverses_of(_on_rings(matrix, mirrors, form.lines), options)
    if rival := options.rival:
        kappa = max([rival.least_kappa, *(each.queries.kappa for each in found)])
        queries = 2 * residual_order(math.sqrt(kappa), options.tol) - 2
        costs = (depth_guess(each, system.rhs) / min(each.peak, 1.0) ** 2 for each in found)
        least_depth = queries * qubits_for(matrix.shape[0]) * _WALK_LAYERS
        if rival.rules_out(least_depth, min(costs, default=math.inf)):
            return found
    with contextlib.suppress(*([QLSPError] if found else [])):
        found += _inverses_of(_as_walk(matrix, options), options)
    return found


def _on_rings(matrix: Matrix, form: MirrorForm, lines: Sequence[Line]) -> _Gradient:
    transform = [step._replace(frame=True) for step in to_frequencies(form.rings)]
    return _Gradient(
        RingGradientEncoding(form),
        matrix,
        form.unit,
        form.shift,
        form.smallest,
        # On the ring an unknown counts twice, but once if it lies on a mirror.
        distortion=math.sqrt(2) ** sum(ring.boundary_nodes > 0 for ring in form.rings),
        bound=SingularBound(abs(form.unit) * form.smallest, "closed form, least eigenvalue"),
        description="gradient in the Fourier basis, with mirror images",
        layout=RingLayout.on(form.rings),
        before=transform,
        after=[*inverted(transform), *folding_steps(form.rings)],
        lines=tuple(line.scaled(1 / form.unit) for line in lines),
    )


def _as_walk(matrix: Matrix, options: SolverOptions) -> _Gradient:
    try:
        refuse_large_and_singular(matrix)
    except QLSPError:
        raise NotApplicableError("A is singular") from None
    cleared, elimination = without_pinned_columns(matrix)
    form = dominant_form(cleared)
    distortion, hermitian = spread(form.column_scale), form.hermitian
    if options.polynomial_tol / distortion < _SMALLEST_INNER_TOL:
        raise NotApplicableError("the scaling that makes A Hermitian spans too many decades")
    bound, encoding = _least_eigenvalue(form), IncidenceEncoding(form)
    unit = encoding.alpha**2
    return _Gradient(
        encoding,
        hermitian,
        unit,
        encoding.shift / unit,
        max(bound.value, encoding.shift) / unit,
        distortion,
        bound,
        description="gradient as a walk on edges" + ", pinned rows" * (elimination is not None),
        layout=Layout(
            hermitian.shape, hermitian, None, form.row_scale, form.column_scale, elimination
        ),
    )


def _inverses_of(gradient: _Gradient, options: SolverOptions) -> list[Inverse]:
    """Return the inverse of least degree, and the one with a low peak where that may pay."""
    shift, smallest = gradient.shift, gradient.smallest
    tol, covered, excess = options.polynomial_tol / gradient.distortion, smallest, 0.0
    if options.kappa is not None:
        excess = excess_of_kappa(options.kappa, (shift + 1) / smallest, gradient.bound)
        covered = max((shift + 1) / options.kappa, shift)
    least = qsp.definite_polynomial(shift, covered, tol)
    polynomials = {"": least}
    if least.scale / covered < _POOR_PEAK:
        longer = low_peak_polynomial(shift, covered, tol)
        polynomials |= {", low peak": longer} if longer != least else {}

    def inverse(remark: str, polynomial: qsp.Polynomial) -> Inverse:
        core = QSVTGate(gradient.encoding, polynomial, phase_solver=options.phase_solver)
        spare = options.polynomial_tol * max(1 - polynomial.error / tol, 0.0)
        kappa = (shift + 1) / covered
        return ByQSVT(
            method="definite",
            description=gradient.description + remark,
            layout=gradient.layout,
            core=core,
            before=gradient.before,
            after=gradient.after,
            factor=1 / (polynomial.scale * gradient.unit),
            peak=polynomial.scale / smallest,
            queries=Queries(gradient.encoding, core.degree, kappa, gradient.bound, polynomial),
            accuracy=Accuracy(options.tol, excess - spare),
            matrix=gradient.matrix,
            signal=functools.partial(_gram, gradient.unit, shift),
            is_gram=True,
            gram_lines=gradient.lines,
        )

    return [inverse(*pair) for pair in polynomials.items()]


def _gram(unit: complex, shift: float, entries: Sparse) -> Sparse:
    return entries / unit - shift * sp.eye_array(entries.shape[0])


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
