"""What the circuits of an amplitude estimation take on a device, from their parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.gates.amplification import ReflectionGate
from qiskit_qlsp.gates.steps import Step, circuit_from, steps_of
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.readout.amplitude_estimation import Stage
from qiskit_qlsp.readout.estimation_circuits import estimation_circuit
from qiskit_qlsp.transpiler.devices import Device

PARTS = ("loading", "solver", "amplification", "readout")
# Guessed layers, each repeated part taken once, up to which a circuit is routed in seconds, and up
# to which its gates are counted.
_MAX_ROUTED, _MAX_COUNTED = 1500, 60_000
# The rounds of the circuit that is routed, and about what a control multiplies short ones by.
_ROUNDS, _UNDER_CONTROL = 3, 5


class UseCosts:
    """Routes one short estimation circuit and its parts, and adds the parts up for any stage.

    Args:
        program: The solver, projected on the weight.
        device: Where it is routed. With None, only T gates are counted.
        seed: That of the layout search.
        synthesis_error: The distance from exact that one use may have, once it is made of T gates.
        smaller: Returns a program of the same kind that is quicker to route.

    Attributes:
        qubits: The logical qubits, with the clean ones that the gates use.
        notes: What was not routed or not counted.
    """

    def __init__(
        self,
        program: Program,
        device: Device | None,
        seed: int,
        synthesis_error: float,
        smaller: Callable[[], Program],
    ) -> None:
        assert program.projection is not None
        self._program, self._device, self._seed = program, device, seed
        self._error, self._smaller = synthesis_error, smaller
        self.notes: list[str] = []
        width = program.flags.stop
        zero = [Step(ReflectionGate(width, [Cube(2**width - 1, 0)], math.pi), tuple(range(width)))]
        reflection = self._routed(zero)
        self._reflection = Cost(reflection) + logical_cost(_circuit(zero), synthesis_error)
        self._logical = self._counted(program.steps)
        self.qubits = 1 + max(program.num_qubits, len((self._logical + self._reflection).sites))
        weight = self._depth(program.projection.steps, "weight")
        if device is None or self._work(program.steps) <= _MAX_ROUTED:
            # Routed among its reflections, a use takes more than it does alone.
            depth = self._routed(steps_of(estimation_circuit(program, "magnitude", _ROUNDS)))
            use = max(round((depth - 2 * _ROUNDS * reflection) / (2 * _ROUNDS + 1)), 0)
            weight = min(weight, use)
            whole = use - weight
        else:
            whole = self._depth(program.plain.steps, "solver")
        loading = min(self._depth(program.loader.steps, "loader"), whole)
        self._loading, self._solver, self._weight = loading, whole - loading, weight

    def of(self, stage: Stage) -> dict[str, Cost]:
        """Return the cost of one shot, for each of ``PARTS``. A use's T gates go to the solver."""
        is_plain = stage.test == "magnitude"
        control, logical = (0, self._logical) if is_plain else self._hadamard_test
        uses = 2 * stage.rounds + 1
        return {
            "loading": uses * Cost(self._loading),
            "solver": uses * (Cost(self._solver) + logical),
            # A round reflects the good outcome and then zero. On one test qubit the first is free.
            "amplification": stage.rounds * (2 if is_plain else 1) * self._reflection,
            "readout": uses * Cost(self._weight + control),
        }

    @cached_property
    def _hadamard_test(self) -> tuple[int, Cost]:
        """The depth that the control of a Hadamard test adds to a use, and that use's gates."""
        steps = steps_of(estimation_circuit(self._program, "real", 0))
        plain = self._loading + self._solver + self._weight
        if self._work(self._program.steps) <= (_MAX_ROUTED if self._device else _MAX_COUNTED) / 2:
            return max(self._routed(steps) - plain, 0), self._counted(steps)
        self.notes.append(f"A Hadamard test is taken to cost {_UNDER_CONTROL} plain uses.")
        return (_UNDER_CONTROL - 1) * plain, _UNDER_CONTROL * self._logical

    def _work(self, steps: Sequence[Step]) -> float:
        """Guess the layers that must be written out: an inverse's queries are routed once."""
        encoding, uses = self._program.inverse.queries[:2]
        repeated, total = encoding.cost * (uses - 1), cost_of(steps)
        return max(total - repeated, total / uses) if total > repeated else total

    def _depth(self, steps: Sequence[Step], name: str) -> int:
        if self._device is None or self._work(steps) <= _MAX_ROUTED:
            return self._routed(steps)
        factor, how = 1.0, "a guess from its gates"
        if name == "solver":
            small = self._smaller()
            if small.inverse.queries.encoding.cost + cost_of(small.loader.steps) <= 2 * _MAX_ROUTED:
                factor = self._routed(small.steps) / cost_of(small.steps)
                how += f", times the {factor:.2g} that routing a coarser one gave"
        self.notes.append(f"The {name} is too long to route in seconds. Its depth is {how}.")
        return round(factor * cost_of(steps))

    def _routed(self, steps: Sequence[Step]) -> int:
        if self._device is None or not cost_of(steps):
            return 0
        return routed_cost(_circuit(steps), self._device, self._seed).two_qubit_depth

    def _counted(self, steps: Sequence[Step]) -> Cost:
        if self._work(steps) <= _MAX_COUNTED:
            return logical_cost(_circuit(steps), self._error)
        small = self._smaller().steps
        self.notes.append("The T gates are those of a coarser solver, scaled by the guessed depth.")
        growth = cost_of(steps) / cost_of(small)
        counted = logical_cost(_circuit(small), self._error / growth)
        return Cost(
            t_gates=round(growth * counted.t_gates),
            t_gates_with_measurement=round(growth * counted.t_gates_with_measurement),
            sites=counted.sites,
        )


def _circuit(steps: Sequence[Step]) -> QuantumCircuit:
    return circuit_from(steps, 1 + max(max(step.qubits, default=0) for step in steps))
