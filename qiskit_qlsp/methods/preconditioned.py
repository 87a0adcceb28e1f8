"""``method="preconditioned"``: varying materials, between inverses with constant coefficients.

``A⁻¹ = P^(−1/2) H⁻¹ P^(−1/2)``, where P has the largest of each of A's coefficients and is
diagonal in the modes of the box. The condition number of H is the contrast of the materials, on any
grid and for any shape of theirs. So a polynomial inverts it in a handful of queries: about the root
of the contrast times ``ln(2 / tol) / 2``. With convection, the QSVT takes about the contrast times
the Péclet number times ``ln(2 / tol)``.

A query holds tables with an entry for each cell. So on a fine grid, only as many cells take part
as the solution needs, and their modes are interpolated to the grid at the end.

Source: Tong, An, Wiebe and Lin, arXiv:2008.13295, for preconditioning by a fast inverse.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebval

from qiskit_qlsp import qsp, shares, timing
from qiskit_qlsp.exceptions import LimitError, NotApplicableError, QLSPError
from qiskit_qlsp.gates import BlockEncodingGate, QSVTGate
from qiskit_qlsp.gates.chebyshev_series import ChebyshevEncoding
from qiskit_qlsp.gates.encodings.bases import Basis, basis_for
from qiskit_qlsp.gates.preconditioned.encoding import PreconditionedEncoding, PreconditionedInverse
from qiskit_qlsp.gates.preconditioned.frames import Frame, frame_of, padded
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.methods.direct.one_query import OneQuery, require_free_encoding
from qiskit_qlsp.methods.direct.tables import SumOfModes
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries
from qiskit_qlsp.methods.layout import Layout, Loader
from qiskit_qlsp.methods.loading import load
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.methods.transformation import transform
from qiskit_qlsp.operators import GridMatrix, SingularBound
from qiskit_qlsp.operators.coarsening import CoarseAxis, coarsened, to_coefficients
from qiskit_qlsp.operators.differences import Differences
from qiskit_qlsp.operators.pinning import Unpinned, unpinned
from qiskit_qlsp.operators.preconditioner import FAR_FROM_CONSTANT, Pin, Preconditioned
from qiskit_qlsp.operators.sizing import flat_within
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.fitting import fit
from qiskit_qlsp.qsp.residual import residual_order
from qiskit_qlsp.qsp.targets import Target
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

# Up to so many unknowns, the design on all cells is priced beside one on fewer.
_FEW_UNKNOWNS = 2**10
# A flux is loaded in place of b if it raises the success amplitude by this factor.
_WORTHWHILE = 1.5
# The degree on few cells is cut while the classical solution that counted them allows it.
_LEEWAYS = (2, 4, 8, 16, 32, 64)
# A fitted series peaks lower than the closed form, but takes seconds to find past so many terms.
_MOST_FITTED = 128
_COVERED = (
    "it takes real diffusion with any reaction and convection on a box: an equation, or a matrix "
    "that joins neighbours and may pin whole sides or one point"
)
_OTHERS = f'{_COVERED}, whereas "definite" takes a diagonally dominant matrix, and "qsvt" any'


class _Series(NamedTuple):
    """``H⁻¹ ≈ Σ coefficients[k] T_k``, of Y or of the singular values of Yᵀ.

    Attributes:
        gate: Encodes the series over ``gain``. A constant needs none.
        polynomial: The series over its peak. If H is definite, its variable is ``√((1 + Y) / 2)``.
    """

    coefficients: Array
    gate: BlockEncodingGate | None
    gain: float
    polynomial: qsp.Polynomial


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OnAllCells(Inverse):
    """The inverse with an entry of each table for every unknown.

    Attributes:
        form: The materials, and any pinned values.
        series: The polynomial.
        loading_tol: The relative error allowed in what is loaded.
        frames: The register of each axis.
        flux_axis: The axis along which b is loaded as a flux, if any.
        per_level: The constant that is added to the materials' b, for each unit of a pin's value.
    """

    core: PreconditionedInverse
    layout: RingLayout
    form: Unpinned
    series: Array
    loading_tol: float
    frames: Sequence[Frame]
    flux_axis: int | None
    per_level: float

    def load(self, rhs: GridArray) -> Loader:
        """Load b with its rows scaled and any pinned values moved in; or its running sum."""
        form = self.form
        if not (rhs.is_readable or form.is_pinned):
            return load(rhs, self.layout, self.loading_tol)
        level = self.per_level * form.level(rhs.entries) * form.materials.shares / form.rows
        values = _placed(self.layout, form.balanced(rhs.entries) + level)
        if (at := self.flux_axis) is not None:
            values = self.frames[at].fluxes(values, at)
        return load(Stored(values.ravel()), Layout((values.size,) * 2), self.loading_tol)

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomial by sine and cosine transforms and sparse products."""
        form = self.form
        given = form.rows * form.balanced(rhs.entries / rhs.norm)
        found = self._applied(given.real)
        found = found + 1j * self._applied(given.imag) if given.imag.any() else found
        found = found if form.pin is None else found - found[form.pin]
        return Stored(found * rhs.norm + form.level(rhs.entries))

    def _applied(self, rhs: Array) -> Array:
        problem = self.form.preconditioned
        found = problem.to_modes(rhs)
        if len(self.series) == 1:
            return problem.to_points(self.series[0] * found)
        return problem.to_points(transform(self.series, problem.encoded.T, found))

    @property
    def emulation_seconds(self) -> float:
        """Two transforms and a sparse product for each query."""
        return (self.queries.uses + 1) * timing.BOX_TRANSFORMS.of(self.layout.shape[0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OnFewCells(OneQuery):
    """The inverse of the same equation on fewer cells, whose modes are interpolated to the grid.

    Attributes:
        coarse: The inverse on those cells.
        axes: The cells and the modes of each axis.
        on_cells: For the b that it was sized for, the equation's data on those cells.
    """

    coarse: OnAllCells
    axes: Sequence[CoarseAxis]
    on_cells: Mapping[GridArray, GridArray]

    def load(self, rhs: GridArray) -> Loader:
        """Load the coarse data on the top bits of each axis."""
        return self.layout.on_top_bits(self.coarse.layout, self.coarse.load(self.on_cells[rhs]))

    def emulate(self, rhs: GridArray) -> GridArray:
        """Emulate the coarse cells, and sum their modes."""
        coefficients = to_coefficients(self.coarse.emulate(self.on_cells[rhs]).entries, self.axes)
        return SumOfModes(coefficients, [axis.resolution for axis in self.axes])


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the design on few cells, and that on all if there is no other or they are few too."""
    require_free_encoding(options)
    if options.method == "auto" and _is_constant(system, options):
        raise NotApplicableError(
            "the coefficients are constant, so there is nothing to precondition"
        )
    found: list[Inverse] = []
    errors: list[NotApplicableError] = []
    if system.box and system.box.on_cells and not system.rhs.is_zero:
        with _noting(errors):
            found.append(_on_few_cells(system, system.box.axes, options))
    size = system.offset.space.size
    is_listed = isinstance(system.matrix, GridMatrix) and size <= MAX_UNKNOWNS
    if (is_listed and (not found or size <= _FEW_UNKNOWNS)) or not (found or errors):
        with _noting(errors):
            found += _on_each_scaling(system, options)
    if not found:
        causes = ", and ".join(dict.fromkeys(map(str, errors)))
        raise NotApplicableError(f"{causes}; {_OTHERS if is_listed else _COVERED}")
    return found


def _on_each_scaling(system: System, options: SolverOptions) -> list[Inverse]:
    """Leave out what looks like the rounding of a file. If that costs too much of tol, keep it."""
    found: list[Inverse] = []
    for share in shares.NEGLECTED:
        errors: list[NotApplicableError] = []
        with _noting(errors):
            for form in unpinned(system, share * options.tol):
                with _noting(errors):
                    found.append(_on_all_cells(form, system.rhs, options.polynomial_tol, options))
        if found:
            return found
    raise errors[0]


@contextlib.contextmanager
def _noting(errors: list[NotApplicableError]) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        errors.append(error)


def _is_constant(system: System, options: SolverOptions) -> bool:
    """Whether ``"direct"`` inverts the matrix in one query, as it does unless a flow is strong."""
    with contextlib.suppress(QLSPError):
        has_drift = any(line.drift for line in system.separable.lines)
        return not has_drift or bool(options.rival and options.rival.per_success < math.inf)
    return False


def _on_all_cells(
    form: Unpinned, rhs: GridArray, tol: float, options: SolverOptions, leeway: float = 1.0
) -> OnAllCells:
    """With ``leeway``, the polynomial may err so many times more than is proven to be enough."""
    problem, volumes, least = form.preconditioned, form.materials.shares, _least_value(form)
    if form.is_pinned and rhs.is_given and not rhs.is_readable:
        raise NotApplicableError("A has pinned rows, so b must be given as numbers")
    is_sized = rhs.is_readable and not rhs.is_zero
    pin = None if form.pin is None else Pin(form.pin, not is_sized or bool(form.level(rhs.entries)))
    reach = problem.reach(pin)
    neglected = form.misfit * (reach**2 / least.value / volumes.min() + form.level_gain)
    if neglected > tol / 2:
        raise NotApplicableError("the entries of A have too few digits for its condition number")
    tol, spread = (tol - neglected) / (1 + neglected), math.sqrt(volumes.max() / volumes.min())
    frames = list(map(frame_of, form.materials.axes))
    layout, flux_axis = _layout(form, frames), None

    # The polynomial errs in y = P^(1/2) x. These bound ‖x‖ over ‖y‖ and over ‖b‖ from below.
    top = 1 if problem.is_definite else problem.width
    over_y, over_b = problem.symbol.max() ** -0.5, 1 / (top * problem.symbol.max())
    if is_sized and (given := form.balanced(rhs.entries / rhs.norm)).any():
        over_y, over_b = map(max, (over_y, over_b), problem.least_norms(form.rows * given))
        flux_axis = _flux_axis(problem, frames, _placed(layout, given))
    inner_tol = leeway * (1 - shares.PRECONDITIONED_LOADING) * tol * min(over_y / reach, 1) / spread
    encoding = PreconditionedEncoding(problem, frames, pin)
    series = _series(
        problem, encoding, least, min(max(inner_tol, 1e-13), 0.3), options.phase_solver
    )
    bases = [frame.basis for frame in frames]
    core = PreconditionedInverse(problem, frames, series.gate, bases, pin, flux_axis)

    gain, per_level = reach * problem.reach(None) / least.value, 0.0
    if pin and pin.has_level:
        passed = chebval(encoding.on_constant if series.gate else 0.0, series.coefficients)
        per_level = 1 / (problem.reach(None) * passed * problem.level_room(pin))
        over_b /= 1 + 2 * abs(per_level) * gain
    remarks = {
        "all cells": True,
        "pinned rows": form.is_pinned,
        "scaled rows": np.ptp(abs(form.rows)),
        "b as a flux": flux_axis is not None,
    }
    factor, uses = core.alpha * series.gain, len(series.coefficients) - 1
    condition = form.condition(top * problem.symbol.max(), gain)
    return OnAllCells(
        method="preconditioned",
        description=", ".join(filter(remarks.get, remarks)),
        layout=layout,
        core=core,
        factor=factor,
        peak=min(reach * problem.intake(flux_axis).max() / least.value / factor, 1.0),
        queries=Queries(encoding, uses, top / least.value, least, series.polynomial),
        accuracy=Accuracy(options.tol, residual_gain=condition),
        suits_any_rhs=not is_sized,
        form=form,
        series=series.coefficients,
        loading_tol=shares.PRECONDITIONED_LOADING * tol * min(over_b / gain, 1) / spread**2,
        frames=frames,
        flux_axis=flux_axis,
        per_level=per_level,
    )


def _least_value(form: Unpinned) -> SingularBound:
    """Bound H's singular values. A constant in its kernel is left out, or fixed by the pin."""
    problem, volumes = form.preconditioned, form.materials.shares
    assert problem.bound is not None
    if form.pin is not None and not problem.is_floating:
        raise NotApplicableError("A has a pinned row, and its other rows do not sum to zero")
    if form.pin is not None or not problem.is_floating:
        return problem.bound
    if np.ptp(form.rows) or np.ptp(volumes) or form.is_pinned:
        raise NotApplicableError("A is singular, and its modes are not orthogonal")
    return dataclasses.replace(problem.bound, rank=len(volumes) - 1)


def _placed(layout: Layout, rhs: Array) -> Array:
    return layout.place(rhs).reshape([2**bits for bits in layout.axis_qubits])


def _flux_axis(problem: Preconditioned, frames: Sequence[Frame], placed: Array) -> int | None:
    """Return the axis along which b's flux succeeds most often, if that is worth a running sum.

    Data on a wall, and a lift across a jump in the materials, are the divergence of a flux. That
    is one difference smoother, so less of it lies on modes that the first root turns away.
    """
    scales = {
        at: np.linalg.norm(frame.fluxes(placed, at)) * problem.intake(at).max()
        for at, frame in enumerate(frames)
        if frame.axis.grounds.any() and frame.width == frame.basis.bits
    }
    plain = np.linalg.norm(placed) * problem.intake(None).max()
    return min(
        (at for at in scales if _WORTHWHILE * scales[at] < plain),
        key=scales.__getitem__,
        default=None,
    )


def _series(
    problem: Preconditioned,
    encoding: BlockEncodingGate,
    least: SingularBound,
    tol: float,
    solver: str,
) -> _Series:
    width = problem.width
    if not problem.is_definite:
        odd = qsp.inverse_polynomial(max(width / least.value, 1.0), tol)
        gate = QSVTGate(encoding.adjoint(), odd, phase_solver=solver)
        return _Series(odd.coefficients / (odd.scale * width), gate, 1 / (odd.scale * width), odd)
    if width <= tol:
        return _Series(np.array([mean := 1 / (1 - width / 2)]), None, mean, qsp.Polynomial([1.0]))
    is_long = residual_order(math.sqrt(max(width / least.value, 2)), tol) > _MOST_FITTED
    if least.certain or (is_long and width < 1 + 1e-14):  # H is width (shift + σ²); Y is 2σ² − 1.
        even = qsp.definite_polynomial(max(1 - width, 0) / width, least.value / width, tol)
        terms = even.coefficients[::2] / (even.scale * width)
    else:
        lowest = min(least.value, 1 - width / 100)
        spectrum = np.array([[1 - 2 * (1 - lowest) / width, 1.0]])
        target = Target(lambda y: 1 / (1 - width * (1 - y) / 2), spectrum, tol, True)
        try:
            with np.errstate(divide="ignore"):
                terms = fit(target).real
        except LimitError as error:
            raise NotApplicableError(FAR_FROM_CONSTANT) from error
    series = ChebyshevEncoding(encoding, terms, solver)
    return _Series(terms, series, 1.0, qsp.Polynomial(np.kron(terms, [1, 0])[:-1] / series.alpha))


def _layout(form: Unpinned, frames: Sequence[Frame]) -> RingLayout:
    """A ring counts a point on its mirror half by itself. Other axes hold ``√share · x``."""
    shape, axes = form.materials.shape, form.materials.axes
    roots = (np.ones(axis.points) if axis.ring else axis.shares**-0.5 for axis in axes)
    columns = np.ravel(math.prod(np.ix_(*roots)))
    return RingLayout(
        (len(columns),) * 2,
        GridMatrix(sp.eye_array(len(columns)), shape),
        row_scale=form.rows / (form.materials.shares * columns),
        column_scale=columns if (columns != 1).any() else None,
        rings=tuple(frame.ring for frame in frames),
        counts=shape,
        low_bits=(0,) * len(shape),
    )


def _on_few_cells(system: System, fine: Sequence[Axis], options: SolverOptions) -> OnFewCells:
    tol = options.polynomial_tol
    if system.nullity and any(axis.boundary_nodes and axis.cells * tol < 100 for axis in fine):
        raise NotApplicableError("A is singular, and its modes are not orthogonal")
    found = coarsened(system, shares.COARSE_CELLS * tol)
    if all(coarse.cells >= axis.cells for coarse, axis in zip(found.axes, fine, strict=True)):
        raise NotApplicableError("no fewer cells will do")
    left = (tol - found.error) / (1 + tol)
    (form,), rhs = (
        unpinned(found.system, shares.NEGLECTED[-1] * left),
        Stored(found.system.rhs.entries),
    )
    own = (1 - shares.FLAT_CELLS) * left
    coarse = _on_all_cells(form, rhs, own, options)
    trials = 0 if rhs.is_zero else int(timing.QUICK / 3 / coarse.emulation_seconds)
    for leeway in _LEEWAYS[:trials]:
        shorter = _on_all_cells(form, rhs, own, options, leeway)
        if shorter.queries.uses < coarse.queries.uses:
            error = np.linalg.norm(shorter.emulate(rhs).entries - found.solution.ravel())
            if error > (1 - 2 * shares.PRECONDITIONED_LOADING) * own * np.linalg.norm(
                found.solution
            ):
                break
            coarse = shorter
    coefficients = to_coefficients(found.solution, found.axes)
    allowed = shares.FLAT_CELLS * left * float(np.linalg.norm(coefficients))
    resolutions = flat_within([axis.resolution for axis in found.axes], coefficients, allowed)
    axes = [
        axis._replace(resolution=each) for axis, each in zip(found.axes, resolutions, strict=True)
    ]
    core = coarse.core.with_outputs(
        [_output(*pair) for pair in zip(axes, form.materials.axes, strict=True)]
    )
    flat = [each.output_bits for each in resolutions]
    gain = math.prod(axis.gain for axis in axes) / math.sqrt(2) ** sum(flat)
    cells, bits = (
        [axis.cells for axis in axes],
        [a.bits - low for a, low in zip(fine, flat, strict=True)],
    )
    least = coarse.queries.sigma_min
    return OnFewCells(
        method="preconditioned",
        description=f"{' × '.join(map(str, cells))} cells, {' × '.join(map(str, bits))} bits out",
        layout=RingLayout.of([each.modes.line for each in resolutions], flat),
        core=core,
        factor=coarse.factor * core.alpha / coarse.core.alpha * gain,
        peak=coarse.peak * coarse.core.alpha / core.alpha,
        queries=coarse.queries._replace(
            sigma_min=dataclasses.replace(least, rank=least.rank and system.offset.space.size - 1)
        ),
        # An x that is constant over blocks has jumps, which A magnifies.
        accuracy=Accuracy(
            options.tol,
            residual_gain=coarse.accuracy.residual_gain
            * max(a.cells / n for a, n in zip(fine, cells, strict=True)) ** 2,
        ),
        suits_any_rhs=False,
        coarse=coarse,
        axes=axes,
        on_cells={system.rhs: rhs},
        sized_on=found.reference_size,
    )


def _output(axis: CoarseAxis, coarse: Differences) -> Basis:
    """Return the synthesis on the fine axis. Off a ring, a unitary first changes the modes."""
    basis = basis_for(axis.resolution, folds_signs=True)
    if axis.resolution.modes.line.ring:
        return basis
    change = padded(axis.transfer @ coarse.eigenpairs[1] / axis.gain, len(basis.mode_qubits))
    step = Step(DenseUnitaryGate(change, "V"), tuple(basis.mode_qubits))
    return dataclasses.replace(basis, synthesis=[step, *basis.synthesis])
