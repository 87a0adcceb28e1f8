"""Applies gates to Aer's compiled statevector, without a ``QuantumCircuit`` in between.

``AerSimulator.run`` reads every gate five times in Python, which on a narrow circuit takes ten
times as long as applying it. Here a gate is translated once, however often it is repeated, for the
state that ``AerStatevector`` is built on. Aer still applies every gate, one by one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.steps import Step, is_mcx, steps_of
from qiskit_qlsp.validation import Array

from .unrolling import Unroller

# A method of the state, its arguments, and as masks the qubits and the open controls.
_Call = tuple[Callable[..., None], tuple[object, ...], int, int]
_set_bits = functools.lru_cache(maxsize=1024)(set_bits)


class AerState:
    """A state that starts from zero."""

    def __init__(self, width: int) -> None:
        from qiskit_aer.backends.controller_wrappers import AerStateWrapper

        self._state = AerStateWrapper()
        self._state.configure("method", "statevector")
        self._state.configure("fusion_enable", "false")
        self._state.allocate_qubits(width)
        self._state.initialize()

    def apply(self, steps: list[Step]) -> None:
        """Apply gates as ``Unroller`` leaves them. Global phases must be left out.

        As in Aer's own assembly, X gates turn open controls into closed ones. Each is undone only
        when a gate needs that, since the next gate on its qubit often opens it again.
        """
        translated: dict[int, _Call] = {}
        flipped = 0
        for step in steps:
            if (call := translated.get(id(step))) is None:
                call = translated[id(step)] = self._call(step)
            method, arguments, touched, opened = call
            if wrong := (flipped ^ opened) & touched:
                flipped ^= self._flip(wrong)
            method(*arguments)
        self._flip(flipped)
        self._state.flush()

    def take_amplitudes(self) -> Array:
        """Return all amplitudes, which ends the simulation."""
        return np.asarray(self._state.move_to_ndarray())

    def _flip(self, mask: int) -> int:
        for qubit in _set_bits(mask):
            self._state.apply_x(qubit)
        return mask

    def _call(self, step: Step) -> _Call:
        operation, qubits, _ = step
        state = self._state
        name, opened = operation.name, 0
        if is_mcx(operation):
            places = set_bits(~operation.ctrl_state % 2**operation.num_ctrl_qubits)
            name, opened = "x", sum(1 << int(qubits[place]) for place in places)
        call: tuple[Callable[..., None], tuple[object, ...]]
        match name:
            case "x":
                call = state.apply_mcx, (qubits,)
            case "z" | "cz" | "ccz":
                call = state.apply_mcz, (qubits,)
            case "h":
                call = state.apply_h, qubits
            case "ry" | "cry":
                call = state.apply_mcu, (qubits, float(operation.params[0]), 0.0, 0.0, 0.0)
            case "p" | "cp":
                call = state.apply_mcphase, (qubits, float(operation.params[0]))
            case "sx" | "sxdg":
                turn = np.pi / 2 if name == "sx" else -np.pi / 2
                call = state.apply_mcu, (qubits, turn, -np.pi / 2, np.pi / 2, turn / 2)
            case "multiplexer":
                matrices = np.array(operation.params, order="C")
                call = state.apply_multiplexer, (qubits[1:], qubits[:1], matrices)
            case "diagonal":
                call = state.apply_diagonal, (qubits, operation.params)
            case _:
                call = state.apply_unitary, (qubits, np.array(operation.to_matrix(), order="C"))
        return call[0], call[1], sum(1 << int(qubit) for qubit in qubits), opened


@functools.cache
def is_available() -> bool:
    """Whether this version of Aer has the bindings as they are used here: they are not public."""
    circuit = _probe()
    steps = list(Unroller(tables=True).open(steps_of(circuit)))
    wanted = Statevector(circuit).data
    try:
        state = AerState(circuit.num_qubits)
        state.apply(steps[:4])  # A state takes several jobs.
        state.apply(steps[4:])
        return bool(np.allclose(state.take_amplitudes(), wanted, rtol=0, atol=1e-13))
    except Exception:  # A changed binding may raise anything.
        return False


def _probe() -> QuantumCircuit:
    """Return a circuit that uses every binding, and whose state shows any swap of qubits."""
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.ry(0.7, 1)
    circuit.sx(2)
    circuit.cry(1.1, 2, 0)
    circuit.cp(0.5, 0, 1)
    circuit.ccx(2, 0, 1, ctrl_state=1)
    circuit.cz(1, 2)
    circuit.cy(2, 0)
    for axis in "yz":  # A multiplexer, and a diagonal.
        circuit.append(MultiplexedRotationGate(np.array([0.3, 1.2, -0.8, 2.1]), axis), [2, 0, 1])
    return circuit
