"""Rotations of one qubit by an angle that depends on others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit.library import CXGate, CZGate, GlobalPhaseGate, RYGate, RZGate

from qiskit_qlsp.bits import Cube, qubits_for, set_bits
from qiskit_qlsp.gates.lowering import Literal, Lowering
from qiskit_qlsp.gates.steps import Step, flip
from qiskit_qlsp.gates.structured import StructuredGate, controlled_steps, cost_of
from qiskit_qlsp.tensors.piecewise import Piecewise, commonest
from qiskit_qlsp.validation import Array, require_storable

from .walsh import NEGLIGIBLE, complete, parity_terms, reduce_support

_MAX_ANGLES, _COUNTED_ANGLES = 2**26, 2**18
_TRIED_TABLE_BITS = 12
_ROTATION = {"y": RYGate, "z": RZGate}
# The gate that reverses the sense of each rotation.
_REVERSAL = {"y": CZGate, "z": CXGate}
_ROUNDING = 3e-14
_LAYERS_PER_AND = 11
_CUBE_SEARCH_RANGES = 2**14


class MultiplexedRotationGate(StructuredGate):
    """``Σ_x |x⟩⟨x| ⊗ R(angles[x])``, a uniformly controlled rotation.

    Each nonzero Walsh coefficient of the angles is one rotation. Between them, CZ gates (CX about
    the Z axis) reverse its sense by a parity of ``x``, in Gray order::

        x_0     ────────■───────────────■─────────
        x_1     ──■─────┼───────■───────┼─────────
        target  ──■──R──■───R───■───R───■───R─────

    Qubits: ``x``, least significant first, then the target.

    See Möttönen, Vartiainen, Bergholm and Salomaa, "Transformation of quantum states using
    uniformly controlled rotations" (arXiv:quant-ph/0407010).

    Args:
        angles: One angle per state of the controls. NaN leaves the choice to the gate.
        axis: ``"y"`` or ``"z"``.
        from_zero: Only the action on a target in zero matters. The gate then differs from the
            plain Y rotation by leading CZ gates, which makes it shorter.
    """

    clean_qubits_wanted = 0

    def __init__(self, angles: Array, axis: str = "y", *, from_zero: bool = False) -> None:
        super().__init__("multiplexed_rotation", qubits_for(len(angles)) + 1, f"R{axis}[·]")
        self.axis = axis
        self.from_zero = from_zero and axis == "y"
        self._wanted = angles

    @cached_property
    def angles(self) -> Array:
        """The angles, with the free ones chosen."""
        return complete(self._wanted)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return parity_terms(self.angles)

    @property
    def leading_mask(self) -> int:
        """The controls of the CZ gates that precede the plain rotation."""
        return int(self._terms[0][0]) if self.from_zero and len(self._terms[0]) else 0

    @cached_property
    def cost(self) -> float:
        """The two-qubit gates, with an allowance for routing them to one target."""
        count = len(self._wanted)
        if count <= _COUNTED_ANGLES:
            masks = np.concatenate([[self.leading_mask], self._terms[0], [0]])
            count = int(((masks[1:] ^ masks[:-1])[:, None] >> np.arange(self.num_qubits) & 1).sum())
        return count * (1.0 if self.num_qubits < 4 else 1.5)

    def _build(self) -> Iterable[Step]:
        return self.walk(lambda angle: Step(_ROTATION[self.axis](angle), (self.num_qubits - 1,)))

    def walk(self, turn: Callable[[float], Step]) -> Iterator[Step]:
        """Yield the forward gate's steps, with ``turn(angle)`` for each rotation."""
        target, reversal = self.num_qubits - 1, _REVERSAL[self.axis]()
        reversals = [Step(reversal, (control, target)) for control in range(target)]
        current = self.leading_mask
        masks, coefficients = self._terms
        for mask, angle in zip([*masks.tolist(), 0], [*coefficients.tolist(), 0.0], strict=True):
            for control in set_bits(mask ^ current):
                yield reversals[control]
            if angle:
                yield turn(angle)
            current = mask

    def _build_controlled(self) -> Iterable[Step]:
        target = self.num_qubits - 1
        leading = [Step(CZGate(), (control, target)) for control in set_bits(self.leading_mask)]
        yield from controlled_steps(leading)
        table = np.concatenate([np.zeros(len(self.angles)), self.angles])
        yield Step(
            MultiplexedRotationGate(table, self.axis), (*range(1, target + 1), 0, target + 1)
        )


class CubeRotationGate(StructuredGate):
    """``Σ_x |x⟩⟨x| ⊗ R(θ(x))``, where ``θ(x)`` sums the angles of the cubes that hold ``x``.

    A cube fixes some bits of ``x``, so this suits angles that are zero on most states. The
    definition has two MCX gates for each cube. The device form tests a cube by a ladder of ANDs,
    and keeps the rungs that the next cube shares, as in the unary iteration of Babbush et al.,
    "Encoding electronic spectra in quantum circuits with linear T complexity" (arXiv:1805.03662).

    Qubits: ``x``, least significant first, then the target.

    Args:
        cubes: Pairs of a cube and an angle.
        order: The controls in the order of testing. Put first the controls that many cubes share.
        axis: ``"y"`` or ``"z"``.
    """

    def __init__(
        self, cubes: Sequence[tuple[Cube, float]], order: Sequence[int], axis: str = "y"
    ) -> None:
        super().__init__("cube_rotation", len(order) + 1, f"R{axis}{{·}}")
        self.cubes = tuple(cubes)
        self.order = tuple(order)
        self.axis = axis

    @cached_property
    def _paths(self) -> list[list[Literal]]:
        return [
            [(bit, bool(cube.pattern >> bit & 1)) for bit in self.order if cube.mask >> bit & 1]
            for cube, _ in self.cubes
        ]

    @cached_property
    def cost(self) -> float:
        """The ladders of ANDs, with shared beginnings counted once."""
        ands = {tuple(path[:end]) for path in self._paths for end in range(2, len(path) + 1)}
        return _LAYERS_PER_AND * len(ands) + 5 * len(self.cubes)

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND of the longest ladder."""
        return max(max(map(len, self._paths)) - 1, 0)

    def as_table(self) -> MultiplexedRotationGate:
        """Return the same unitary, with an angle for every state of the controls."""
        states = np.arange(2 ** len(self.order))
        angles = np.zeros(len(states))
        for (mask, pattern), angle in self.cubes:
            angles[states & mask == pattern & mask] += angle
        return MultiplexedRotationGate(-angles if self.is_adjoint else angles, self.axis)

    def _build(self) -> Iterable[Step]:
        target = self.num_qubits - 1
        for cube, angle in self.cubes:
            for half in (angle / 2, -angle / 2):
                yield Step(_ROTATION[self.axis](half), (target,))
                yield flip(cube, range(target), target)

    def _build_controlled(self) -> Iterable[Step]:
        cubes = [(Cube(2 * mask + 1, 2 * pattern + 1), a) for (mask, pattern), a in self.cubes]
        gate = CubeRotationGate(cubes, [0, *(bit + 1 for bit in self.order)], self.axis)
        return [Step(gate, tuple(range(gate.num_qubits)))]

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        if len(out.clean) < self.clean_qubits_wanted:
            super()._lower(out, qubits)
            return
        rungs = out.take(self.clean_qubits_wanted)
        held: list[Literal] = []

        def top() -> Literal:
            return held[0] if len(held) == 1 else (rungs[len(held) - 2], True)

        def move_to(path: list[Literal]) -> None:
            while held != path[: len(held)]:
                last = held.pop()
                if held:
                    out.conjoin(top(), last, rungs[len(held) - 1])
            for literal in path[len(held) :]:
                if held:
                    out.conjoin(top(), literal, rungs[len(held) - 1])
                held.append(literal)

        for path, (_, angle) in zip(self._paths, self.cubes, strict=True):
            move_to([(qubits[bit], value) for bit, value in path])
            controls = [top()] if held else []
            table = np.array([0.0, angle] if held else [angle])
            with out.positive(controls):
                wires = [*(qubit for qubit, _ in controls), qubits[-1]]
                out.add(MultiplexedRotationGate(table, self.axis), wires)
        move_to([])


def table_steps(
    table: Array, controls: Sequence[int], target: int, axis: str = "y", *, from_zero: bool = False
) -> list[Step]:
    """Rotate ``target`` by a table of angles, using only the controls that matter."""
    table, kept = reduce_support(table)
    if not kept:
        return [Step(_ROTATION[axis](table[0]), (target,))] if abs(table[0]) > NEGLIGIBLE else []
    gate = MultiplexedRotationGate(table, axis, from_zero=from_zero)
    return [Step(gate, (*(controls[bit] for bit in kept), target))]


def rotation_steps(
    angles: Piecewise,
    controls: Sequence[int],
    target: int,
    axis: str = "y",
    *,
    from_zero: bool = False,
) -> list[Step]:
    """Rotate ``target`` by a table, or by the commonest angle plus exceptions if that is cheaper.

    The last axis of ``angles`` is a short label, with a range for each of its values.
    """
    labels = angles.values.shape[-1]
    usual = np.array([commonest(angles.values[..., label]) for label in range(labels)]).real
    excess = angles.values - usual
    common = table_steps(usual, controls, target, axis, from_zero=from_zero)
    if not np.count_nonzero(abs(excess) >= _ROUNDING):
        return common
    exceptions = Piecewise(angles.edges, np.where(abs(excess) < _ROUNDING, 0, excess)).compressed()
    options = []
    if angles.num_bits <= _TRIED_TABLE_BITS:
        options.append(table_steps(angles.table(), controls, target, axis, from_zero=from_zero))
    limit = cost_of(options[0]) if options else 2.0**angles.num_bits
    for gate in _cube_rotations(exceptions, axis, limit):
        options.append([*common, Step(gate, (*controls, target))])
    if options:
        return min(options, key=cost_of)
    advice = "The matrix varies too much for its size."
    require_storable(2**angles.num_bits, "A table of angles", limit=_MAX_ANGLES, advice=advice)
    return table_steps(angles.table(), controls, target, axis, from_zero=from_zero)


def range_rotation_steps(
    edges: Sequence[int],
    angles: ArrayLike,
    register: Sequence[int],
    target: int,
    *,
    from_zero: bool = False,
) -> list[Step]:
    """Apply ``Ry(angles[k])`` to ``target`` where ``edges[k] <= register < edges[k + 1]``."""
    table = Piecewise((np.array(edges), np.arange(2)), np.reshape(angles, (-1, 1)))
    return rotation_steps(table, register, target, from_zero=from_zero)


def _cube_rotations(angles: Piecewise, axis: str, limit: float) -> Iterable[CubeRotationGate]:
    """Yield covers by cubes, testing the label last and then first; skip any far over ``limit``."""
    if angles.values.size > _CUBE_SEARCH_RANGES:
        return
    budget = int(min(limit / _LAYERS_PER_AND + angles.num_bits, 100 * angles.num_bits))
    *others, label = range(len(angles.edges))
    downwards = [*reversed(range(angles.num_bits))]
    label_bits = qubits_for(angles.values.shape[-1])
    orders = [((*others, label), 0), ((label, *others), label_bits)]
    for axes, turn in orders if label_bits else orders[:1]:
        if cubes := angles.cubes(axes, budget):
            yield CubeRotationGate(cubes, downwards[-turn:] + downwards[:-turn], axis)


def phase_steps(phases: Array, qubits: Sequence[int]) -> list[Step]:
    """Multiply each basis state by ``exp(i phases[x])``; NaN leaves a phase free."""
    phases, kept = reduce_support(phases)
    phases, wires = complete(phases), [qubits[bit] for bit in kept]
    steps = []
    for place, target in enumerate(wires):
        low, high = phases.reshape(-1, 2).T
        steps += table_steps(high - low, wires[place + 1 :], target, "z")
        phases = (low + high) / 2
    if math.remainder(phases[0], math.tau):
        steps.append(Step(GlobalPhaseGate(phases[0]), ()))
    return steps


def scaling_steps(
    edges: tuple[Array, ...], ratios: Array, controls: Sequence[int], flag: int
) -> list[Step]:
    """Scale the amplitude of a zero ``flag`` by ``ratios``, one for each range of the controls."""
    steps = []
    if np.count_nonzero(abs(ratios.imag) > 0):
        phases = np.where(np.abs(ratios) > 0, np.round(-2 * np.angle(ratios), 14), np.nan)
        steps += rotation_steps(Piecewise(edges, phases), controls, flag, "z")
        ratios = np.round(np.abs(ratios), 14)
    # The arccosine turns a rounding error next to one into a sizeable angle.
    ratios = np.where(np.abs(ratios.real) > 1 - 3e-14, np.sign(ratios.real), ratios.real)
    angles = Piecewise(edges, 2 * np.arccos(ratios))
    return steps + rotation_steps(angles, controls, flag, from_zero=True)
