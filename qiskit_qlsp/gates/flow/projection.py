"""Encodings of a Stokes flow's velocity and pressure, from a force in the waves of each axis.

A *label* names the velocity's component c, and a *direction* register a derivative. Q turns the
direction to the unit vector along the wave number, which makes ``L^(−1/2) u`` a gradient of norm
one. Its trace is the divergence: after a change F from each component's waves to the pressure's,
that is the overlap of label and direction with ``|Φ⟩ = Σ |c⟩|c⟩ / √d``. So ``⟨Φ| F Q = Bᵀ / √d``.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CXGate, GlobalPhaseGate, HGate, ZGate

from qiskit_qlsp import qsp
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate
from qiskit_qlsp.gates.projector_phase import ProjectorPhaseGate, marking_cost
from qiskit_qlsp.gates.qsvt import QSVTGate
from qiskit_qlsp.gates.repeats import Repeat, Varying
from qiskit_qlsp.gates.steps import Step, conjugated, inverted
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.operators.flow_modes import FlowModes
from qiskit_qlsp.validation import Array

from .selection import Across, by_label, dense_cost, eigenbasis, selected_steps
from .synthesis import WaveSynthesisGate


class FlowParts:
    """The qubits and the steps that a flow's gates share.

    Qubits: a register for each axis, the last lowest; the label; then, as flags, the direction.

    Args:
        modes: The waves that take part.
        flat: The flat bits of each axis.
        tol: The error allowed in each axis's synthesis.

    Attributes:
        inputs: The slots of all axes and then the label, least significant first.
    """

    def __init__(self, modes: FlowModes, flat: Sequence[int], tol: float) -> None:
        self.modes, d = modes, modes.dimension
        self.syntheses = [
            WaveSynthesisGate([own[axis] for own in modes.answer], axis, flat[axis], tol)
            for axis in range(d)
        ]
        self.registers = axis_registers([gate.bits for gate in self.syntheses])
        pairs = zip(self.registers, self.syntheses, strict=True)
        self.slots = [[register[at] for at in gate.slots] for register, gate in pairs]
        self.label = range(self.registers[0].stop, self.registers[0].stop + d - 1)
        self.direction = range(self.label.stop, self.label.stop + d - 1)
        self.inputs = [*itertools.chain(*self.slots[::-1]), *self.label]

    @cached_property
    def _angles(self) -> tuple[Array, Array]:
        """The wave number's angle from the first axis, and that of its rest from the second."""
        first, *rest = self.modes.symbols.swapaxes(0, 1)
        polar = np.arctan2(np.hypot.reduce(rest), first)
        return by_label(list(polar)), by_label(list(np.arctan2(rest[-1], rest[0])))

    def _azimuth(self, selector: Sequence[int] = ()) -> list[Step]:
        """In three dimensions, turn the second direction towards the third."""
        first, *second = self.direction
        return self._turn(2 * self._angles[1], [first, *selector], *second) if second else []

    def _turn(self, angles: Array, controls: Sequence[int], target: int) -> list[Step]:
        """Rotate a qubit by a table over the inputs, where some more controls are all set."""
        table = np.outer(np.eye(2 ** len(controls))[-1], angles).ravel()
        return table_steps(table, [*self.inputs, *controls], target)

    @cached_property
    def gradient(self) -> list[Step]:
        """Q, for a direction that is zero."""
        polar = table_steps(2 * self._angles[0], self.inputs, self.direction[0], from_zero=True)
        return [*polar, *self._azimuth()]

    @cached_property
    def reflection(self) -> list[Step]:
        """``2 Q Qᵀ − I``. A turn, a reflection and the turn back are one turn, twice as far."""
        first, *second = self.direction
        angles = np.outer([4, 0][: 1 + len(second)], self._angles[0]).ravel()
        turn = [Step(ZGate(), (first,)), *table_steps(angles, [*self.inputs, *second], first)]
        return conjugated(inverted(self._azimuth()), turn)

    @cached_property
    def _root_angles(self) -> Array:
        roots = self.modes.roots
        return by_label(list(2 * np.arccos(np.where(roots, roots / roots.max(), np.nan))))

    def root(self, flag: int) -> list[Step]:
        """Apply ``L^(−1/2)`` over its norm, where a flag stays zero."""
        return table_steps(self._root_angles, self.inputs, flag, from_zero=True)

    def gradient_of_root(self, selector: Sequence[int]) -> list[Step]:
        """Apply ``root`` and Q by one table, where any selector is set. The rest is no gradient."""
        angles = self._root_angles + 2 * self._angles[0]
        return [*self._turn(angles, selector, self.direction[0]), *self._azimuth(selector)]

    @cached_property
    def _changes(self) -> list[tuple[list[Step], list[Step]]]:
        """For each axis with a no-slip wall, its part of F, and the steps from there to cosines."""
        return [
            _change(matrix.T, self.slots[axis], Across.of(axis, self.label))
            for axis, matrix in enumerate(self.modes.overlaps)
            if matrix is not None
        ]

    @cached_property
    def trace(self) -> list[Step]:
        """F, and then the steps that take ``|Φ⟩`` to zero."""
        even = np.nan_to_num(by_label([np.ones(1)] * self.modes.dimension))
        return [
            *(step for steps, _ in self._changes for step in steps),
            *(Step(CXGate(), pair) for pair in zip(self.label, self.direction, strict=True)),
            Step(LoadStateGate(even, label="PREP").inverse(), tuple(self.label)),
        ]

    @property
    def trace_cost(self) -> float:
        """Guess the depth of ``trace``, without building it."""
        pairs = zip(self.slots, self.modes.overlaps, strict=True)
        bits = [len(slots) for slots, matrix in pairs if matrix is not None]
        return 2 * dense_cost(max(bits, default=1) - 1) + sum(2 * 2**each for each in bits) + 2

    @property
    def to_points(self) -> list[Step]:
        """From the answer's waves to its unknowns."""
        is_pressure = self.modes.operator.gives_pressure
        label = () if is_pressure else self.label
        steps = [step for _, back in self._changes for step in back] if is_pressure else []
        pairs = zip(self.syntheses, self.registers, strict=True)
        return steps + [Step(gate, (*register, *label)) for gate, register in pairs]


def _change(matrix: Array, slots: Sequence[int], test: Across) -> tuple[list[Step], list[Step]]:
    """Apply a matrix to the components across an axis, up to a unitary that acts on all alike.

    In the matrix's eigenbasis only a diagonal needs the label. The basis is not undone, since it
    would cancel against the inverse steps; the second list undoes it. Between equal walls the
    matrix takes even waves to odd ones and back, which halves the dense blocks.
    """
    lowest, *others = slots
    if others and max(abs(matrix[at::2, at::2]).max() for at in (0, 1)) < 1e-9:
        (even, first), (odd, second) = (eigenbasis(matrix[at::2, 1 - at :: 2]) for at in (0, 1))
        angles = np.column_stack([even, odd]).ravel()
        basis = np.kron(first, np.diag([1, 0])) + np.kron(second, np.diag([0, 1]))
        steps = test.around([Step(CXGate(), (test.qubit, lowest))])
        steps += selected_steps(first.conj().T, second.conj().T, others, lowest)
    else:
        angles, basis = eigenbasis(matrix)
        steps = [Step(DenseUnitaryGate(basis.conj().T, "V†"), tuple(slots))]
    steps += test.around(table_steps(angles, slots, test.qubit, "z"))
    back = [Step(DenseUnitaryGate(basis * np.exp(0.5j * angles), "V"), tuple(slots))]
    return [step._replace(frame=False) for step in steps], back


class _FlowEncoding(BlockEncodingGate):
    """An encoding on the qubits of some ``FlowParts``, perhaps with more flags."""

    def __init__(self, parts: FlowParts, alpha: float, more_flags: int, label: str) -> None:
        self._parts, bits = parts, parts.label.stop
        flags = len(parts.direction) + more_flags
        self._declare(alpha, (2**bits, 2**bits), bits, flags, 0, label=label)


class DivergenceEncoding(_FlowEncoding):
    """Bᵀ, with an alpha of √d. Its rows are the states whose label is zero."""

    def __init__(self, parts: FlowParts) -> None:
        super().__init__(parts, math.sqrt(parts.modes.dimension), 0, "U_div")
        self._row_flags = (*parts.label, *parts.direction)

    @cached_property
    def cost(self) -> float:
        """The tables of Q, and F."""
        return cost_of(self._parts.gradient) + self._parts.trace_cost

    def _build(self) -> Iterable[Step]:
        return [*self._parts.gradient, *self._parts.trace]


class SchurEncoding(_FlowEncoding):
    """``2 BᵀB / d − I`` on the states whose label is zero: the reflection, seen from ``|Φ⟩``."""

    def __init__(self, parts: FlowParts) -> None:
        super().__init__(parts, 1.0, 0, "U_S")

    @cached_property
    def cost(self) -> float:
        """The reflection, and F twice."""
        return cost_of(self._parts.reflection) + 2 * self._parts.trace_cost

    def _build(self) -> Iterable[Step]:
        return conjugated(inverted(self._parts.trace), self._parts.reflection)


class VelocityEncoding(_FlowEncoding):
    """``L^(−1/2) p(Y) L^(−1/2)`` with ``Y = I − 2 B Bᵀ / d``, from waves to points.

    Y is one on the velocities that have no divergence, and well below one on all others, so a
    short polynomial p is the projector. The sequence is the QSVT of ``SchurEncoding``, with R the
    reflection about the gradients and each phase about ``F†|Φ⟩``::

        force ─┤ Q L^(−1/2) ├─┤ Π_φ ├─┤ R ├─ ··· ─┤ Π_φ ├─┤ Qᵀ ├─┤ L^(−1/2) ├─┤ waves ├─

    But it starts from a gradient, and not from ``|Φ⟩``. Its end phases are chosen so that the mean
    over ±φ is p times the identity on each plane of Jordan's lemma. So a query takes one table,
    where the QSVT of Bᵀ would take two for the same degree in Y.

    A force that is the divergence of a stress may be loaded as that stress, with its direction, and
    skips the first table. If there are both, a selector is set for the force.

    Flags: the direction, any selector, that of the last root, and the phase qubit.

    Args:
        parts: The waves and the qubits.
        polynomial: p, which is even or odd.
        phase_solver: As for ``QSVTGate``.
        takes_force: Whether a force is loaded.
        takes_stress: Whether a stress is loaded, in units of the norm of ``L^(−1/2)``.
    """

    def __init__(
        self,
        parts: FlowParts,
        polynomial: qsp.Polynomial,
        phase_solver: str,
        *,
        takes_force: bool = True,
        takes_stress: bool = False,
    ) -> None:
        flags = 2 + (takes_force and takes_stress)
        super().__init__(parts, parts.modes.roots.max() ** 2, flags, "Stokes")
        self._polynomial, self._phase_solver = polynomial, phase_solver
        self._takes_force = takes_force
        self.query = SchurEncoding(parts)

    @cached_property
    def cost(self) -> float:
        """The queries with their phases, three more tables, and the slowest synthesis."""
        parts, degree = self._parts, self._polynomial.degree
        query = self.query.cost + marking_cost(2 * len(parts.label))
        ends = 2 * cost_of(parts.gradient) + max(gate.cost for gate in parts.syntheses)
        return (degree + 1) * query + ends

    def _phases(self) -> list[float]:
        """Return the phases in circuit order."""
        phases = qsp.phase_factors(self._polynomial, solver=self._phase_solver)[::-1].copy()
        # This makes the entries off the diagonal imaginary, so that they cancel between ±φ.
        phases[[0, -1]] += [math.pi / 4, -math.pi / 4]
        phases[-1] += math.pi / 2 * (self._polynomial.degree % 2)
        return list(phases.tolist())

    def _build(self) -> Iterable[Step]:
        parts, degree = self._parts, self._polynomial.degree
        *selector, flag, phase_qubit = range(parts.direction.stop, self.num_qubits)
        marked = (*parts.label, *parts.direction)
        gate: Callable[..., ProjectorPhaseGate] = functools.partial(ProjectorPhaseGate, len(marked))
        angles = functools.cache(self._phases)

        def phase(indices: range) -> list[Step]:
            step = Step(Varying(gate, angles, indices), (*marked, phase_qubit))
            return conjugated(parts.trace, [step])

        hadamard = Step(HGate(), (phase_qubit,))
        between = phase(range(1, degree, 2)), phase(range(2, degree, 2))
        yield from parts.gradient_of_root(selector) if self._takes_force else ()
        yield from (hadamard, *phase(range(1)))
        yield Step(Repeat(parts.reflection, degree, between), tuple(range(self.num_qubits)))
        yield from phase(range(degree, degree + 1))
        if degree % 2:
            # An odd sequence leaves a reflection about |Φ⟩, which the last phase has undone up to
            # ±i; and the block of a query is −Y.
            yield from (Step(ZGate(), (phase_qubit,)), Step(GlobalPhaseGate(math.pi / 2), ()))
        yield from (hadamard, *inverted(parts.gradient), *parts.root(flag), *parts.to_points)


class PressureEncoding(_FlowEncoding):
    """``p(Bᵀ / √d) L^(−1/2)`` by the QSVT, from waves to the points whose label is zero.

    Flags: the direction, the phase qubit, and that of the root.

    Args:
        parts: The waves and the qubits.
        polynomial: p, which is odd, and near a multiple of 1 / x.
        phase_solver: As for ``QSVTGate``.
    """

    def __init__(self, parts: FlowParts, polynomial: qsp.Polynomial, phase_solver: str) -> None:
        super().__init__(parts, parts.modes.roots.max(), 2, "pressure")
        self.query = DivergenceEncoding(parts)
        self._inverse = QSVTGate(self.query, polynomial, phase_solver=phase_solver)

    @cached_property
    def cost(self) -> float:
        """The QSVT, one more table, and the slowest synthesis."""
        return self._inverse.cost + self.query.cost + max(g.cost for g in self._parts.syntheses)

    def _build(self) -> Iterable[Step]:
        *others, flag = range(self.num_qubits)
        return [*self._parts.root(flag), Step(self._inverse, tuple(others)), *self._parts.to_points]
