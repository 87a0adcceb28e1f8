"""Turns routed operations into a backend's own instructions, rounding nothing."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import CZGate, GlobalPhaseGate, UGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, GateDirection, Optimize1qGatesDecomposition

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.gates.steps import circuit_of, steps_of
from qiskit_qlsp.validation import Array

from .angles import limited_gates, within_bounds
from .devices import Device
from .rounding import protected
from .routing.operations import Carried, Op, to_ops

_EULER = OneQubitEulerDecomposer("U")
_U, _CZ = UGate(0, 0, 0)._standard_gate, CZGate()._standard_gate
_SEPARATOR = "end of a run"


class Translator:
    """Writes operations on a device's sites as circuits in its instruction set.

    If it ``guards``, small rotations are written so that a later ``transpile`` keeps them.
    """

    def __init__(
        self, device: Device, blank: QuantumCircuit | None = None, *, guards: bool = True
    ) -> None:
        self.device, self._guards = device, guards
        self.blank = QuantumCircuit(device.size) if blank is None else blank
        target = device.live_target
        translate = BasisTranslator(SessionEquivalenceLibrary, None, target)
        # It also goes first, since it writes a U far more quickly than the translator's rules do.
        shorten = Optimize1qGatesDecomposition(target=target)
        self._passes = PassManager(
            [shorten, translate, GateDirection(None, target), translate, shorten]
        )

    def circuit(self, ops: Iterable[Op]) -> QuantumCircuit:
        """Return the operations in the instruction set, global phase included."""
        circuit = self.blank.copy_empty_like()
        wires, phase = list(circuit.qubits), 0.0
        pending: dict[int, Array] = {}

        def flush(sites: Iterable[int], *, before_cz: bool = False) -> float:
            total = 0.0
            for site in [site for site in sites if site in pending]:
                theta, phi, lam, turn = _EULER.angles_and_phase(pending.pop(site).astype(complex))
                if before_cz:
                    # The last Rz passes through and joins the next gate. In its place goes the
                    # angle for which one or two SX gates need no Rz after them.
                    kept = -math.pi / 2 if abs(theta - math.pi / 2) < 1e-12 else -math.pi
                    kept = kept if theta else -lam
                    pending[site], phi = np.array([[1, 0], [0, cmath.exp(1j * (phi - kept))]]), kept
                circuit._append(
                    CircuitInstruction.from_standard(_U, [wires[site]], [theta, phi, lam])
                )
                total += turn
            return total

        for sites, matrix, opaque in self._with_device_gates(ops):
            if isinstance(opaque, GlobalPhaseGate):
                phase += opaque.params[0]
            elif matrix is None and opaque is None:
                phase += flush(sites, before_cz=True)
                circuit._append(
                    CircuitInstruction.from_standard(_CZ, [wires[s] for s in sites], ())
                )
            elif matrix is None:
                phase += flush(sites)
                operation, clbits = opaque if isinstance(opaque, Carried) else (opaque, ())
                circuit._append(
                    CircuitInstruction(operation, [wires[site] for site in sites], clbits)
                )
            elif sites:
                pending[sites[0]] = matrix @ pending[sites[0]] if sites[0] in pending else matrix
            else:
                phase += cmath.phase(matrix[0, 0])
        circuit.global_phase = phase + flush(list(pending))
        return self.finished(self._translated(circuit))

    def finished(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Guard a translated circuit's small rotations, and keep all angles within bounds."""
        target = self.device.target
        if self._guards:
            circuit = protected(circuit)
        if limited_gates(target):
            circuit = within_bounds(self._translated(within_bounds(circuit, target, 2)), target, 1)
        return circuit

    def _translated(self, circuit: QuantumCircuit) -> QuantumCircuit:
        try:
            return self._passes.run(circuit)
        except TranspilerError as error:
            raise QLSPError(f"{self.device.name} cannot run this circuit: {error}") from error

    @functools.cached_property
    def _cz_on_pairs(self) -> dict[tuple[int, ...], list[Op]]:
        """A CZ by each pair's best gate, in the direction that is live."""
        return {
            qubits: [each.moved(pair) for each in _cz_from(name)]
            for qubits, (name, pair) in self.device.best_gates.items()
        }

    def _with_device_gates(self, ops: Iterable[Op]) -> Iterator[Op]:
        for op in ops:
            yield from self._cz_on_pairs.get(op.qubits, (op,)) if op.is_cz else (op,)

    def runs(self, runs: Sequence[Sequence[Op]]) -> tuple[list[list[CircuitInstruction]], Angle]:
        """Translate many short runs in one go; return their instructions and their joint phase."""
        sites = tuple({site for run in runs for op in run for site in op.qubits}) or (0,)
        separator = Op(sites, opaque=Barrier(len(sites), _SEPARATOR))
        circuit = self.circuit(op for run in runs for op in (*run, separator))
        translated: list[list[CircuitInstruction]] = [[]]
        for item in circuit.data:
            if item.label == _SEPARATOR:
                translated.append([])
            else:
                translated[-1].append(item)
        return translated[:-1], circuit.global_phase


@functools.cache
def _cz_from(name: str) -> list[Op]:
    """Return a CZ in terms of another gate, or as it is if Qiskit knows no such rule."""
    try:
        steps = steps_of(
            BasisTranslator(SessionEquivalenceLibrary, [name, "u"])(circuit_of(CZGate()))
        )
    except TranspilerError:
        return [Op((0, 1))]
    ops = []
    for step in steps:
        is_kept = len(step.qubits) == 2 and name != "cz"
        ops += [Op(step.qubits, opaque=step.operation)] if is_kept else to_ops([step])
    first = next(op.qubits for op in ops if len(op.qubits) == 2)
    return [op.moved(first) for op in ops]
