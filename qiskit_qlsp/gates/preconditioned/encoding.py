"""Encodings of preconditioned materials, and of their inverse."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import GlobalPhaseGate
from qiskit.quantum_info import Statevector

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.encodings.bases import Basis
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate, angle_tree
from qiskit_qlsp.gates.preconditioned.frames import Frame
from qiskit_qlsp.gates.projector_phase import marking_cost
from qiskit_qlsp.gates.steps import Step, circuit_from, conjugated, flip, inverted, placed
from qiskit_qlsp.gates.structured import controlled_steps, cost_of
from qiskit_qlsp.operators.differences import DIFFERENCE, MEAN, VALUE
from qiskit_qlsp.operators.preconditioner import Pin, Preconditioned
from qiskit_qlsp.validation import Array, require_storable

# Up to so many angles, a table is built to see how many of its terms vanish.
_COUNTED_ANGLES = 2**18
_MOST_ANGLES, _LAYERS_PER_ANGLE = 2**26, 1.5


class PreconditionedEncoding(BlockEncodingGate):
    """The Y of ``Preconditioned``, on the modes of a box.

    A table turns a label to each mode's unit vector, which for diffusion points along the wave
    number. That makes the gradient of ``P^(−1/2)`` in one piece, with no subnormalisation. The
    frames then go to the points or the edges, where a second table holds the coefficients::

        modes  ═══■═══╡ frames ╞═══■═══╡ frames† ╞═══■═══
        label  ═╡ Ry ╞═════■═══════■════════■══════╡ Ry† ╞═ ⟨0|
        flag   ──────────────────┤ Ry ├──────────────────── ⟨0|

    Qubits: a register for each axis, the last lowest; as flags, the frames' extra qubits, the
    label, the coefficients' flag, and one for each set of states that hold no mode.

    Source: Liu, Ortiz and Cirak, arXiv:2312.03791, after Moulinec and Suquet's scheme.
    """

    def __init__(
        self, problem: Preconditioned, frames: Sequence[Frame], pin: Pin | None = None
    ) -> None:
        self._problem, self._frames = problem, frames
        registers = axis_registers([frame.basis.bits for frame in frames])
        flags = itertools.count(bits := registers[0].stop)
        self._wires = [
            [*register, *itertools.islice(flags, frame.width - len(register))]
            for register, frame in zip(registers, frames, strict=True)
        ]
        count = len(problem.channels) + (problem.rest is not None)
        self._channel, self._flag = list(itertools.islice(flags, qubits_for(count))), next(flags)
        self._modes = mode_qubits(frames, registers)
        self._marks, has_level = [], bool(pin and pin.has_level)
        for at, (frame, register) in enumerate(zip(frames, registers, strict=True)):
            has_means = MEAN in self._kinds(at, 0) + self._kinds(at, 1)
            if cubes := frame.absent(all_of_them=has_means or has_level):
                flag = next(flags)
                self._marks += [flip(cube, register, flag) for cube in cubes]
        if problem.is_floating:  # Marked alone, the constant is an eigenvector.
            tested = range(bits) if has_level else self._modes
            self._marks.append(flip(Cube(2 ** len(tested) - 1, 0), tested, next(flags)))
        self._declare(1.0, (2**bits, 2**bits), bits, next(flags) - bits, 0, label="U_H")
        self._is_hermitian = problem.is_definite

    @property
    def on_constant(self) -> float:
        """The eigenvalue of the constant in P's kernel: a mean of the first channel's ratios."""
        pairs, _, mean = self._problem.channels[0]
        for frame, pair in zip(self._frames, pairs, strict=True):
            mean = np.tensordot(frame.on_constant(pair[0]), frame.on_sites(mean, 0, pair), 1)
        return float(mean)

    def _kinds(self, at: int, side: int) -> list[str]:
        """Return the map along one axis for each value of the label."""
        kinds = [channel.pairs[at][side] for channel in self._problem.channels]
        return kinds + [VALUE] * (2 ** len(self._channel) - len(kinds))

    @property
    def _angles(self) -> int:
        return 1 << len(self._channel) + sum(frame.width for frame in self._frames)

    @cached_property
    def cost(self) -> float:
        """The three tables, and twice the slowest frame."""
        frames = max(frame.cost(self._kinds(at, 1)) for at, frame in enumerate(self._frames))
        turns = _LAYERS_PER_ANGLE * 2 ** len(self._modes) * (2 ** len(self._channel) - 1)
        marks = marking_cost(self._frames[0].width) / 2 * bool(self._marks)
        is_counted = self._angles <= _COUNTED_ANGLES
        table = cost_of(self._coefficients) if is_counted else _LAYERS_PER_ANGLE * self._angles
        return float(2 * (frames + turns + marks) + table)

    @cached_property
    def _coefficients(self) -> list[Step]:
        require_storable(self._angles, "The table of the coefficients", limit=_MOST_ANGLES)
        problem, shape = self._problem, [2**frame.width for frame in self._frames]
        table = np.full((2 ** len(self._channel), *shape), problem.rest or 0.0)
        for own, (pairs, _, ratios) in zip(table, problem.channels, strict=False):
            for at, frame in enumerate(self._frames):
                ratios = frame.on_sites(ratios, at, pairs[at])
            own[...] = ratios
        angles = 2 * np.arccos(np.round(table.ravel(), 12).clip(-1, 1))
        sites = [*itertools.chain(*self._wires[::-1]), *self._channel]
        return table_steps(angles, sites, self._flag, from_zero=True)

    def _side(self, side: int) -> tuple[list[Step], Array]:
        """Return the steps from the modes to the label and the sites, and the phases they lack."""
        values = [frame.basis.values for frame in self._frames]
        vectors = self._problem.amplitudes_at(values, side).reshape(2 ** len(self._modes), -1)
        vectors = np.pad(
            np.nan_to_num(vectors), [(0, 0), (0, 2 ** len(self._channel) - vectors.shape[1])]
        )
        steps, lacking = list(self._marks), np.zeros(2 ** len(self._channel))
        for bit, angles in angle_tree(vectors):
            controls = [*self._channel[bit + 1 :], *self._modes]
            steps += table_steps(angles.ravel(), controls, self._channel[bit], from_zero=True)
        for at, (frame, wires) in enumerate(zip(self._frames, self._wires, strict=True)):
            own, phases = frame.to_sites(self._kinds(at, side))
            steps, lacking = steps + placed(own, [*wires, *self._channel]), lacking + phases
        return steps, lacking

    def _build(self) -> Iterable[Step]:
        right, phases = self._side(1)
        if self._problem.materials.is_symmetric:
            return conjugated(_unpaired(right), self._coefficients)
        left, own = self._side(0)
        steps = [
            *right,
            *self._coefficients,
            *phase_steps(phases - own, self._channel),
            *inverted(left),
        ]
        return _unpaired(steps)


class PreconditionedInverse(BlockEncodingGate):
    """``P^(−1/2) p(Y) P^(−1/2)``, from points to points.

    ::

        x     ═╡ analysis ╞═══■═══╡ p(Y) ╞═══■═══╡ synthesis ╞═
        flags ──────────────┤ Ry ├──┤    ├─┤ Ry ├────────────── ⟨0|

    With a pin, the constant mode then takes minus the value at the pin. That value is the overlap
    with one state of what the last table has turned away, so it needs no flag of its own. That
    state also has a part on the constant, which lets through the level that was loaded there.

    Qubits: a register for each axis, the last lowest; the flags of the two roots; those of p(Y);
    those of the syntheses; scratch.

    Args:
        problem: P.
        frames: The modes of each axis. They lie on the top qubits of the outputs' registers.
        polynomial: p(Y); None for one.
        outputs: For each axis, the synthesis from those modes, on this grid or a finer one.
        pin: The pin, if any.
        flux_axis: If given, what is loaded is a flux along this axis, whose divergence is b.
    """

    def __init__(
        self,
        problem: Preconditioned,
        frames: Sequence[Frame],
        polynomial: BlockEncodingGate | None,
        outputs: Sequence[Basis],
        pin: Pin | None = None,
        flux_axis: int | None = None,
    ) -> None:
        self._problem, self._frames, self._polynomial = problem, frames, polynomial
        self._outputs, self._pin, self._flux_axis = outputs, pin, flux_axis
        self._intake = problem.intake(flux_axis).max()
        self._registers = axis_registers([basis.bits for basis in outputs])
        self._tops = [r[-f.basis.bits :] for r, f in zip(self._registers, frames, strict=True)]
        self._modes, bits = mode_qubits(frames, self._tops), self._registers[0].stop
        inner = (
            (polynomial.alpha, polynomial.num_flag_qubits, polynomial.num_scratch_qubits)
            if polynomial
            else (1.0, 0, 0)
        )
        alpha = self._intake * inner[0] * problem.reach(pin) * math.prod(b.alpha for b in outputs)
        flags = 2 + inner[1] + sum(basis.num_flags for basis in outputs)
        self._declare(alpha, (2**bits, 2**bits), bits, flags, inner[2], label="A⁻¹")

    def with_outputs(self, outputs: Sequence[Basis]) -> PreconditionedInverse:
        """Return the same gate with other syntheses."""
        return PreconditionedInverse(
            self._problem, self._frames, self._polynomial, outputs, self._pin, self._flux_axis
        )

    @cached_property
    def cost(self) -> float:
        """The polynomial, the tables, and the slowest axis."""
        pairs = zip(self._frames, self._outputs, strict=True)
        ends = max(cost_of([*frame.basis.analysis, *basis.synthesis]) for frame, basis in pairs)
        tables = _LAYERS_PER_ANGLE * (1 << len(self._modes)) * (2 if self._pin is None else 4)
        return ends + tables + (self._polynomial.cost if self._polynomial else 0.0)

    def _build(self) -> Iterable[Step]:
        problem, first = self._problem, self.num_matrix_qubits
        roots = problem.roots_at(values := [frame.basis.values for frame in self._frames])
        for at, (frame, top) in enumerate(zip(self._frames, self._tops, strict=True)):
            analysis = frame.basis.analysis
            if at == self._flux_axis:
                steps, (lacking,) = frame.to_sites([DIFFERENCE])
                analysis = inverted([*steps, Step(GlobalPhaseGate(lacking), ())])
            yield from placed(_unpaired(analysis), top)
        intake = problem.intake(self._flux_axis, values) / self._intake
        intake.flat[0] += bool(self._pin and self._pin.has_level)
        yield from _scaling(intake, self._modes, first)
        flags = itertools.count(first + 2)
        if self._polynomial:
            yield self._polynomial.on(
                itertools.chain(*self._tops[::-1]), first + 2, self.scratch.start
            )
            flags = itertools.count(first + 2 + self._polynomial.num_flag_qubits)
        pairs = zip(self._outputs, roots.shape, strict=True)
        kept = math.prod(np.ix_(*(basis.weights * np.ones(count) for basis, count in pairs)))
        ratios = kept * roots / problem.reach(self._pin)
        yield from _scaling(ratios, self._modes, first + 1)
        if self._pin is not None:
            yield from self._less_pinned(self._pin, np.nan_to_num(ratios), first + 1)
        for basis, register in zip(self._outputs, self._registers, strict=True):
            wires = [*register, *itertools.islice(flags, basis.num_flags)]
            yield from placed(_unpaired(basis.synthesis), wires)

    def _less_pinned(self, pin: Pin, ratios: Array, flag: int) -> list[Step]:
        """Take one state of the modes where the flag is set to the constant where it is not."""
        sizes, disentangling = [], []
        places = np.unravel_index(pin.point, self._problem.materials.shape)
        for frame, top, place in zip(self._frames, self._tops, places, strict=True):
            # The value at the pin is the overlap with this vector, in units of the constant.
            ring, shares = frame.ring, frame.axis.shares
            point = ring.mirrored(1.0 * (np.arange(frame.axis.points) == place), 0)
            point = np.pad(point, (0, 2 ** len(top) - len(point))) / np.linalg.norm(point)
            modes = Statevector(point).evolve(circuit_from(frame.basis.analysis, len(top))).data
            by_sign = abs(modes).reshape(-1, len(frame.basis.values))
            sizes.append(np.linalg.norm(by_sign, axis=0) * math.sqrt(shares.sum() / shares[place]))
            steps = []
            if len(by_sign) > 1:
                steps = table_steps(2 * np.arctan2(*np.round(by_sign[::-1], 14)), top[:-1], top[-1])
            steps += phase_steps(np.where(abs(modes) > 1e-14, np.angle(modes), np.nan), top)
            disentangling += inverted(steps)
        state = np.ravel(-math.prod(np.ix_(*sizes)) * ratios / np.sqrt(1 - ratios**2))
        state[0] = math.sqrt(max(1 - state @ state, 0))
        unloading = controlled_steps(
            [Step(LoadStateGate(state).inverse(), tuple(range(len(self._modes))))]
        )
        everything = list(itertools.chain(*self._tops))
        back = flip(Cube(2 ** len(everything) - 1, 0), everything, flag)
        return conjugated(disentangling, [*placed(unloading, [flag, *self._modes]), back])


def mode_qubits(frames: Sequence[Frame], registers: Sequence[Sequence[int]]) -> list[int]:
    """Return the qubits that index a table over the modes, least significant first."""
    pairs = list(zip(frames, registers, strict=True))[::-1]
    return [register[at] for frame, register in pairs for at in frame.basis.mode_qubits]


def _unpaired(steps: Iterable[Step]) -> list[Step]:
    """Mark steps as undone by no later ones, so that a control applies to them too."""
    return [step._replace(frame=False) for step in steps]


def _scaling(ratios: Array, controls: Sequence[int], flag: int) -> list[Step]:
    return table_steps(2 * np.arccos(np.clip(ratios.ravel(), 0, 1)), controls, flag, from_zero=True)
