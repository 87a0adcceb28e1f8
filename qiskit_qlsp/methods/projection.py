"""``method="projection"``: a Stokes flow, by a polynomial projector between roots of its Laplacian.

The queries depend on the shape of the box and on tol, and not on the grid. Only as many waves take
part as the force needs, and they are interpolated to the grid at the end.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from numpy.polynomial import Chebyshev

from qiskit_qlsp import qsp, shares, timing
from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.flow.projection import FlowParts, PressureEncoding, VelocityEncoding
from qiskit_qlsp.gates.flow.selection import by_label
from qiskit_qlsp.gates.steps import placed
from qiskit_qlsp.methods.direct.one_query import require_free_encoding
from qiskit_qlsp.methods.flow_layout import FieldLayout, SumOfWaves
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.loading import load_sum
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.operators import SingularBound
from qiskit_qlsp.operators.flow_modes import FlowModes
from qiskit_qlsp.operators.flow_sizing import Sizing, require_held
from qiskit_qlsp.operators.staggered import ForceAndStress, StokesOperator
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.chebyshev import peak
from qiskit_qlsp.qsp.deflated import deflated_filter
from qiskit_qlsp.qsp.polynomial import PEAK
from qiskit_qlsp.tensors.arrays import GridArray, Stacked
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array

# An axis with fewer cells than this over tol has no bit to leave flat.
_LEAST_FLAT_CELLS = 100
# A stress has more amplitudes to load than its force, so it must be this much smaller.
_WORTHWHILE = 1.1
# A box is slender below the first inf-sup constant. B's singular values are dense above the second.
_SLENDER, _BULK, _MOST_OUTLIERS = 0.4, 0.5, 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Projection(Inverse):
    """The velocity or the pressure of a flow. See ``gates.flow.projection`` for the circuit.

    Attributes:
        parts: The waves that take part, and their qubits.
        flat: For each axis, the lowest bits, over which the answer is constant.
        series: The answer is these Chebyshev coefficients times ``FlowModes.chebyshev_terms``.
    """

    parts: FlowParts
    flat: Sequence[int]
    series: Array
    emulates_at_any_size = True

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomial to the force's coefficients."""
        modes = self.parts.modes
        force = modes.coefficients(_by_field(rhs, modes.operator))
        return SumOfWaves(modes.applied(self.series, force), modes, self.flat)

    @property
    def emulation_seconds(self) -> float:
        """A few passes over the unknowns."""
        size = self.layout.shape[1]
        return timing.LISTING.of(size) if size <= MAX_STORED_SIZE else math.inf

    def load(self, rhs: GridArray) -> Loader:
        """Load the coefficients, as exactly as the success amplitude demands."""
        parts = self.parts
        found = _loaded(parts.modes, _by_field(rhs, parts.modes.operator))
        scale = float(sum(norm(values) for values in found.values()))
        amplitude = self.emulate(rhs).norm / abs(self.factor * scale)
        qubits = [*parts.inputs, *(parts.direction if "stress" in found else ())]
        tol = shares.SMOOTH_LOADING * self.accuracy.tol * amplitude
        loader = load_sum(list(found.values()), len(qubits), tol)
        qubits.append(parts.direction.stop)
        steps, closing = (placed(each, qubits) for each in (loader.steps, loader.closing))
        return loader._replace(steps=steps, closing=closing)

    def success_states(self, rhs: GridArray) -> Array | list[Cube] | None:
        """The pressure lies where the label is zero."""
        mask = sum(1 << qubit for qubit in self.parts.label)
        return [Cube(mask, 0)] if self.parts.modes.operator.gives_pressure else None


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the design for this force."""
    if not isinstance(operator := system.matrix, StokesOperator):
        raise NotApplicableError("the problem is no Stokes flow")
    require_free_encoding(options)
    force, tol = _by_field(system.rhs, operator), options.tol
    require_held(operator, force)
    is_fine = max(axis.cells for axis in operator.axes) * tol > _LEAST_FLAT_CELLS
    # A twentieth of the output's share is for a staircase of isometries, which any grid may need.
    spent = shares.SMOOTH_LOADING + shares.FLOW_OUTPUT * (is_fine + 0.05)
    sizing = Sizing(operator, force, (1 - spent) * options.polynomial_tol)
    modes, d = sizing.modes, len(operator.axes)
    flat = _flat_bits(modes, sizing.answer, is_fine * shares.FLOW_OUTPUT * tol)
    parts = FlowParts(modes, flat, 0.05 * shares.FLOW_OUTPUT * tol / d)
    core: VelocityEncoding | PressureEncoding
    if operator.gives_pressure:
        polynomial = qsp.inverse_polynomial(d**0.5 / modes.inf_sup, sizing.spare_tol / (1 + tol))
        core = PressureEncoding(parts, polynomial, options.phase_solver)
        gain, best = polynomial.scale * d**0.5, polynomial.scale * d**0.5 / modes.inf_sup
        factor = -core.alpha / gain
    else:
        polynomial, gain, best, loaded = _filter(sizing), PEAK, PEAK, _loaded(modes, force)
        core = VelocityEncoding(
            parts,
            polynomial,
            options.phase_solver,
            takes_force="force" in loaded,
            takes_stress="stress" in loaded,
        )
        factor = core.alpha / gain / operator.viscosity
    widths = (d - 1, *map(len, parts.registers))
    least = SingularBound(
        modes.inf_sup, "the inf-sup constant, by Lanczos iteration", certain=False
    )
    return [
        Projection(
            method="projection",
            description=_described(modes, flat),
            layout=FieldLayout(operator.shape, space=operator.space, widths=widths),
            core=core,
            factor=factor,
            peak=best,
            queries=Queries(core.query, polynomial.degree, d**0.5 / least.value, least, polynomial),
            accuracy=Accuracy(tol),
            suits_any_rhs=False,
            sized_on=sizing.solved,
            parts=parts,
            flat=flat,
            series=polynomial.coefficients / gain,
        )
    ]


def _by_field(rhs: GridArray, operator: StokesOperator) -> GridArray:
    """Return a force by its components, also if it was given as one vector."""
    if isinstance(rhs, Stacked):
        return rhs
    if rhs.space.size != operator.velocity.size or not rhs.is_real:
        raise NotApplicableError("b must be a real force, with a value for each of the velocity's")
    return Stacked.of(operator.velocity, rhs.entries.real)


def _loaded(modes: FlowModes, rhs: GridArray) -> dict[str, Array]:
    """Return the amplitudes to load: the force's, or those of any stress and of the rest.

    A stress is one difference smoother than its force. Beside a wall that moves, that raises the
    success probability by up to the square of the cells on an axis.
    """

    def labelled(values: Array) -> Array:
        return np.asarray(np.nan_to_num(by_label(list(values * (modes.roots > 0)))))

    whole = {"force": labelled(modes.coefficients(rhs))}
    if modes.operator.gives_pressure or not isinstance(rhs, ForceAndStress):
        return whole
    stress = by_label([*map(labelled, modes.stress(rhs.pulls) / modes.roots.max())])
    apart = {"stress": np.nan_to_num(stress), "force": labelled(modes.coefficients(rhs.body))}
    apart = {name: values for name, values in apart.items() if values.any()}
    return apart if _WORTHWHILE * sum(map(norm, apart.values())) < norm(whole["force"]) else whole


def _filter(sizing: Sizing) -> qsp.Polynomial:
    """Return the polynomial that keeps the eigenvalue one of Y, and damps all others."""
    d, least = sizing.modes.dimension, sizing.modes.inf_sup
    edge = 1 - 2 * least**2 / d
    if least == 1:  # Without a no-slip wall, Y has just one other eigenvalue.
        series = Chebyshev.fromroots([edge, -edge] if d > 2 else [0])
    else:
        series = Chebyshev.basis(sizing.filter_degree(edge), domain=[-edge, edge])
    if least < _SLENDER:
        series = _deflated(sizing, series)
    return qsp.Polynomial(series * (PEAK / series(1)))


def _deflated(sizing: Sizing, plain: Chebyshev) -> Chebyshev:
    """Shorten the filter of a slender box, where only its longest pressure waves are near one."""
    modes, level = sizing.modes, 1 / plain(1)
    values = modes.singular_values(min(math.ceil(_BULK / modes.inf_sup), _MOST_OUTLIERS), 1e-4)
    *outliers, edge = 1 - 2 * values**2 / modes.dimension

    def of(degree: int) -> Array:
        return deflated_filter(degree, np.array(outliers), edge, level)

    def will_do(degree: int) -> bool:
        series = of(degree)
        return peak(series) <= 1 + (1 - PEAK) / 2 and sizing.is_enough(series)

    degree = bisect.bisect(range(plain.degree()), False, lo=1, key=will_do)
    return Chebyshev(of(degree)) if degree < plain.degree() else plain


def _flat_bits(modes: FlowModes, answer: Array, error: float) -> list[int]:
    """Return the bits of each axis over which the answer changes by less than a relative error."""
    found, total = [], float(norm(answer)) or 1.0
    for at, axis in enumerate(modes.operator.axes):
        slopes = [
            norm(np.moveaxis(part, at, -1) * np.nan_to_num(own[at].angles))
            for part, own in zip(answer, modes.answer, strict=True)
        ]
        # A last block that is not full errs too, however smooth the answer is.
        per_cell = max(math.hypot(*slopes) / total / 2, 3 / axis.cells)
        block = max(error / per_cell / math.sqrt(modes.dimension), 1)
        found.append(min(int(math.log2(block)), qubits_for(axis.cells) - modes.pressure[at].bits))
    return found


def _described(modes: FlowModes, flat: Sequence[int]) -> str:
    axes = modes.operator.axes
    if modes.cells == tuple(axis.cells for axis in axes):
        return "all waves"
    bits = (qubits_for(axis.cells) - low for axis, low in zip(axes, flat, strict=True))
    return f"{' × '.join(map(str, modes.cells))} waves, {' × '.join(map(str, bits))} bits out"
