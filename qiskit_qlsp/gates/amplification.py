"""Amplitude amplification, plain and fixed-point (Yoder, Low and Chuang, arXiv:1409.3305)."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Iterable, Sequence, Set
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import CPhaseGate, GlobalPhaseGate, HGate, MCPhaseGate, PhaseGate, XGate

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.validation import Array, check_integer, check_positive, check_real

from .lowering import Lowering
from .projector_phase import marking_cost
from .repeats import Repeat, Varying
from .steps import Step, flip
from .structured import StructuredGate
from .user_circuits import StepsGate, preparation_steps

_MAX_ROUNDS = 10**6
_MAX_STATE_QUBITS = 28


class ReflectionGate(StructuredGate):
    """``I + (exp(i φ) - 1) Π``, with Π the projector on disjoint cubes of basis states.

    Qubit k is bit k of a cube. Each cube is one multi-controlled phase gate, which a device runs
    as a tree of ANDs on clean ancillas. The phase may be a parameter.

    Source: Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.
    """

    def __init__(self, num_qubits: int, cubes: Sequence[Cube], phase: Angle) -> None:
        super().__init__("reflection", num_qubits, "S_φ")
        self.cubes, self.phase = tuple(cubes), phase

    @cached_property
    def cost(self) -> float:
        """The estimated depth of computing and uncomputing a tree of ANDs for each cube."""
        return sum(marking_cost(cube.mask.bit_count()) for cube in self.cubes)

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND in the tree of the cube that fixes most bits."""
        return max(0, *(cube.mask.bit_count() - 2 for cube in self.cubes))

    def _build(self) -> Iterable[Step]:
        for cube in self.cubes:
            yield from self._cube_steps(cube)

    def _cube_steps(self, cube: Cube) -> list[Step]:
        bits = set_bits(cube.mask)
        if not bits:
            return [Step(GlobalPhaseGate(self.phase), ())]
        flips = [Step(XGate(), (bit,), frame=True) for bit in bits if not cube.pattern >> bit & 1]
        if self.phase == math.pi:
            turn, others = Step(HGate(), (bits[-1],), frame=True), cube.mask ^ 1 << bits[-1]
            core = [turn, flip(Cube(others, others), range(self.num_qubits), bits[-1]), turn]
        else:
            gate = MCPhaseGate(self.phase, len(bits) - 1) if bits[1:] else PhaseGate(self.phase)
            core = [Step(gate, tuple(bits))]
        return [*flips, *core, *flips]

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        for cube in self.cubes:
            literals = [(qubits[bit], bool(cube.pattern >> bit & 1)) for bit in set_bits(cube.mask)]
            if not 0 <= len(literals) - 2 <= len(out.clean):
                out.extend(self._cube_steps(cube), qubits)
                continue
            with out.two_controls(literals) as pair:
                out.emit(CPhaseGate(self.phase), *pair)


class _Preparation(StepsGate):
    """A user's state preparation as one gate. Ancillas that are its last qubits become scratch."""

    def __init__(self, source: QuantumCircuit | Gate) -> None:
        steps, width = preparation_steps(source, "preparation", is_bound=False)
        super().__init__("load_state", steps, width, source.name)
        if isinstance(source, StructuredGate) and source.scratch.stop == self.num_qubits:
            self.scratch = source.scratch
        elif isinstance(source, QuantumCircuit) and source.layout is None:
            first = self.num_qubits - source.num_ancillas
            if source.qubits[first:] == source.ancillas:
                self.scratch = range(first, self.num_qubits)


class AmplificationGate(StructuredGate):
    """``(-U S₀ U† S)ᵏ U``, which turns a success amplitude ``sin θ`` into ``sin (2k + 1) θ``.

    U prepares a state from ``|0⟩``, S negates the basis states that count as success, and S₀
    negates ``|0⟩``. The successful amplitudes keep their ratios. The qubits are those of U::

        ─┤ U ├─┤ S ├─┤ U† ├─┤ S₀ ├─┤ U ├─
               └──────── k times ──────┘

    Source: Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.

    Args:
        preparation: U, as a circuit or gate. If its last qubits are ancillas, they must return to
            zero. The parameters of U become parameters of this gate.
        flags: The qubits that are zero on success.
        rounds: The number k of rounds.
        states: If given, success also needs the qubits below the first flag to hold one of these.

    Example:
        >>> import numpy as np
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Statevector
        >>> from qiskit_qlsp.gates import AmplificationGate
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(2 * np.arccos(0.5), 0)  # Zero with probability 1/4.
        >>> gate = AmplificationGate(circuit, flags=[0], rounds=1)
        >>> Statevector(gate).probabilities().round(3).tolist()
        [1.0, 0.0]
    """

    def __init__(
        self,
        preparation: QuantumCircuit | Gate,
        flags: Sequence[int],
        rounds: int,
        *,
        states: ArrayLike | Sequence[Cube] | None = None,
    ) -> None:
        self.preparation = _Preparation(preparation)
        super().__init__(
            "amplification", self.preparation.num_qubits, "Amplify", [self.preparation]
        )
        self.scratch = self.preparation.scratch
        self.rounds = check_integer(rounds, "rounds", least=0, most=_MAX_ROUNDS)
        self._width = self.num_qubits - len(self.scratch)
        self._success = _success_cubes(flags, states, self._width)

    @property
    def uses(self) -> int:
        """How often U or its inverse is applied."""
        return 2 * self.rounds + 1

    @property
    def phases(self) -> list[tuple[float, float]]:
        """The phases of S and S₀ in each round."""
        return [(math.pi, math.pi)] * self.rounds

    def gain(self, success_probability: float) -> complex:
        """Return the factor by which the successful amplitudes of U are multiplied."""
        success_probability = check_real(success_probability, "success_probability", 0, 1 + 1e-9)
        good = bad = 1 + 0j
        for on_success, on_zero in self.phases:
            good *= cmath.exp(1j * on_success)
            overlap = success_probability * good + (1 - success_probability) * bad
            added = (cmath.exp(1j * on_zero) - 1) * overlap
            good, bad = -(good + added), -(bad + added)
        return good

    def _reflection(self, cubes: Sequence[Cube], place: int) -> ReflectionGate | Varying:
        """Return the reflection about the cubes: S for ``place`` 0, and S₀ for ``place`` 1."""
        return ReflectionGate(self._width, cubes, math.pi)

    def _build(self) -> Iterable[Step]:
        everything = tuple(range(self.num_qubits))
        register, zero = everything[: self._width], [Cube(2**self._width - 1, 0)]
        between = [
            [Step(self._reflection(cubes, place), register)]
            for place, cubes in enumerate((self._success, zero))
        ]
        preparation = Step(self.preparation, everything)
        yield Step(Repeat([preparation], self.uses, between, self.scratch), everything)
        if self.rounds % 2:
            yield Step(GlobalPhaseGate(math.pi), ())


class FixedPointAmplificationGate(AmplificationGate):
    """Raises every success probability above a bound to at least ``1 - failure``.

    The circuit and its qubits are those of ``AmplificationGate``, but the reflections are partial,
    with phases that cannot overshoot. With L uses of U and ``δ² = failure``, a probability p
    becomes ``1 - δ² T_L(T_{1/L}(1/δ) √(1 - p))²``, where T is a Chebyshev polynomial. The
    successful amplitudes keep their ratios, but gain a phase that depends on p: see ``gain``.

    Source: Yoder, Low and Chuang, arXiv:1409.3305.

    Args:
        preparation: U, as for ``AmplificationGate``.
        flags: The qubits that are zero on success.
        lower_bound: The least success probability that U may have.
        failure: The largest probability of failure allowed after amplification.
        states: As for ``AmplificationGate``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Statevector
        >>> from qiskit_qlsp.gates import FixedPointAmplificationGate
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0)
        >>> gate = FixedPointAmplificationGate(circuit, [0], lower_bound=0.05, failure=0.01)
        >>> gate.uses, bool(Statevector(gate).probabilities()[0] >= 0.99)
        (15, True)
    """

    def __init__(
        self,
        preparation: QuantumCircuit | Gate,
        flags: Sequence[int],
        lower_bound: float,
        *,
        failure: float = 0.1,
        states: ArrayLike | Sequence[Cube] | None = None,
    ) -> None:
        self.lower_bound = check_positive(lower_bound, "lower_bound", 1)
        self.failure = check_positive(failure, "failure", 1)
        self._stretch = math.acosh(self.failure**-0.5)
        uses = self._stretch / math.atanh(math.sqrt(min(self.lower_bound, 1 - 1e-15)))
        rounds = 0 if self.lower_bound >= 1 - self.failure else math.ceil((uses - 1) / 2)
        if rounds > _MAX_ROUNDS:
            raise LimitError(
                f"lower_bound={lower_bound:g} needs {rounds:.3g} rounds, and the limit is "
                f"{_MAX_ROUNDS:,}. Raise lower_bound or failure."
            )
        super().__init__(preparation, flags, rounds, states=states)

    @property
    def phases(self) -> list[tuple[float, float]]:
        """The phases of S and S₀ in each round."""
        slopes = np.tan(2 * np.pi * np.arange(1, self.rounds + 1) / self.uses)
        angles = (-2 * np.arctan2(1, slopes * math.tanh(self._stretch / self.uses))).tolist()
        return list(zip(angles[::-1], angles, strict=True))

    def _reflection(self, cubes: Sequence[Cube], place: int) -> Varying:
        angles = functools.cache(lambda: [pair[place] for pair in self.phases])
        gate = functools.partial(ReflectionGate, self._width, cubes)
        return Varying(gate, angles, range(self.rounds))


def best_rounds(success_probability: float) -> int:
    """Return the rounds of plain amplification that come nearest to certain success."""
    angle = math.asin(math.sqrt(check_positive(success_probability, "success_probability", 1)))
    return math.ceil(math.pi / (4 * angle) - 1 - 1e-12)


def _success_cubes(
    flags: Sequence[int], states: ArrayLike | Sequence[Cube] | None, width: int
) -> list[Cube]:
    if not np.iterable(flags):
        raise QLSPError(f"flags must list the indices of qubits, not {flags!r}.", argument="flags")
    flags = [check_integer(flag, "a flag", least=0, most=width - 1) for flag in flags]
    mask = sum(1 << flag for flag in set(flags))
    if states is None:
        return [Cube(mask, 0)]
    # Solvers give disjoint cubes, which have no limit on their size.
    if isinstance(states, Sequence) and states and isinstance(states[0], Cube):
        cubes = cast("Sequence[Cube]", states)
    else:
        cubes = _listed_cubes(states, min(flags, default=width))
    return [Cube(cube.mask | mask, cube.pattern) for cube in cubes]


def _listed_cubes(states: ArrayLike, bits: int) -> list[Cube]:
    try:
        listed = np.ravel(sorted(states) if isinstance(states, Set) else states)
    except ValueError:
        raise QLSPError("states must be one flat list of whole numbers.") from None
    if bits > _MAX_STATE_QUBITS:
        raise QLSPError(f"states can be listed on at most {_MAX_STATE_QUBITS} qubits, not {bits}.")
    if listed.dtype.kind not in "iu" or not listed.size or listed.min() < 0 or listed.max() >> bits:
        raise QLSPError(f"states must be one or more whole numbers from 0 to {2**bits - 1}.")
    table = np.zeros(2**bits, dtype=bool)
    table[listed] = True
    return _disjoint_cubes(table)


def _disjoint_cubes(table: Array) -> list[Cube]:
    if table.all() or not table.any():
        return [Cube(0, 0)] if table[0] else []
    top = len(table) // 2
    low, high = table[:top], table[top:]
    if np.array_equal(low, high):
        return _disjoint_cubes(low)
    return [
        Cube(cube.mask | top, cube.pattern | bit)
        for bit, half in ((0, low), (top, high))
        for cube in _disjoint_cubes(half)
    ]
