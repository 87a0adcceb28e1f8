"""``backend="aer"``, the default: the circuit, simulated gate by gate."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CXGate, HGate
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_qlsp import timing
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.loading.train import LoadVectorGate
from qiskit_qlsp.gates.steps import Step, circuit_from, placed
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.validation import Array

from .engine import MOST_LAYERS_PER_GATE, Engine, basis_change, shares_of
from .options import RunOptions
from .simulation import STATEVECTOR_METHODS, simulate
from .unrolling import Unroller, workload

_MAX_RESPONSE_QUBITS = 22
_PLAIN_LOADER = "; b is loaded by plain rotations"


class Aer(Engine):
    """Reads amplitudes from a simulated state, and draws shots from it."""

    names = ("aer",)
    place = "Aer"

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        self._simulator = None if options.backend_name else options.backend
        self._unroller = Unroller(tables=True)
        method = self._simulator.options.method if self._simulator else "statevector"
        self.name = f"Aer simulation, gate by gate ({method})"
        if options.runtime_options is not None:
            raise QLSPError("runtime_options need a device or noise model as backend.")
        if options.shots is not None:
            self.name = "Aer simulation, gate by gate; shots drawn from its final state"
        elif self._simulator:
            _require_amplitudes(self._simulator)

    @classmethod
    def accepts(cls, options: RunOptions) -> bool:
        """Take a caller's ``AerSimulator`` only without shots; with them, ``Sampler`` runs it."""
        is_simulator = isinstance(options.backend, AerSimulator) and options.shots is None
        return is_simulator or super().accepts(options)

    def check(self, program: Program, solves: int = 1, *, is_reused: bool = False) -> None:
        """Refuse a circuit that is too wide or too long."""
        given = self._simulator
        qubits = program.flags.stop
        most = max(self.limits.qubits, given.num_qubits) if given else self.limits.qubits
        if qubits > most:
            self._refuse(
                program, f"it needs {qubits} qubits, and the limit is {most}", is_wide=True
            )
        self._require_phases(program)
        # How fast another method or device handles a state is not known, so only gates count there.
        is_modelled = not given or (
            given.options.device == "CPU" and given.options.method in STATEVECTOR_METHODS
        )
        layers = program.inverse.queries.encoding.cost
        least_gates = program.queries * max(program.flags.start, layers / MOST_LAYERS_PER_GATE)
        each = _gate_seconds(qubits if is_modelled else 0)
        self._require_time(program, least_gates * each, "at least")

        runs = min(solves, self._response_runs(program, solves)) if is_reused else solves
        self._unroller = Unroller(tables=True)
        load = self._unroller.workload(self._steps(program))
        each = _gate_seconds(load.qubits if is_modelled else 0)
        self._require_time(program, runs * load.gates * each)

    def amplitudes(self, program: Program) -> Array:
        """Simulate the circuit from zero."""
        # Reuse the gates that ``check`` opened, and free them afterwards.
        unroller, self._unroller = self._unroller, Unroller(tables=True)
        if self._plain_loader(program):
            circuit = circuit_from(self._steps(program), program.num_qubits)
            self.name = self.name.removesuffix(_PLAIN_LOADER) + _PLAIN_LOADER
        else:
            circuit = program.circuit
        return simulate(circuit, program.states_to_read, self._simulator, unroller)

    def response(self, program: Program, solves: int) -> Array | None:
        """Simulate the gates after the loader once, for every b.

        Each matrix qubit is maximally entangled with a spectator, whose state j carries column j.
        """
        if self._response_runs(program, solves) >= solves:
            return None
        bits = program.flags.start
        width = bits + program.num_qubits
        steps = [
            *(Step(HGate(), (bit,)) for bit in range(bits)),
            *(Step(CXGate(), (bit, bits + bit)) for bit in range(bits)),
            *placed(program.inverse_steps, range(bits, width)),
        ]
        states = (program.indices[:, None] << bits) + np.arange(2**bits)
        amplitudes = simulate(circuit_from(steps, width), states.ravel(), self._simulator)
        return np.asarray(math.sqrt(2**bits) * amplitudes.reshape(states.shape))

    def counts(self, circuit: QuantumCircuit, shots: int, bases: str = "Z") -> dict[str, Counts]:
        """Simulate once, and draw the shots of every basis from that state."""
        shares = shares_of(shots, bases)
        width = circuit.num_qubits - circuit.num_ancillas
        state = Statevector(simulate(circuit, np.arange(2**width)))
        found = {}
        for basis, share in shares.items():
            weights = state.evolve(basis_change(basis), [0]).probabilities()
            drawn = self._rng.multinomial(share, weights / weights.sum())
            found[basis] = {
                format(outcome, f"0{circuit.num_qubits}b"): int(drawn[outcome])
                for outcome in np.flatnonzero(drawn).tolist()
            }
        return found

    def _plain_loader(self, program: Program) -> Step | None:
        """Return what takes the place of the first step in a loop over b, if anything does.

        The search for the shallowest loader takes ten times as long as the simulation, and on the
        zero state both loaders do the same.
        """
        if not program.is_repeated or self.options.shots:
            return None
        first = program.steps[0]
        if isinstance(gate := first.operation, LoadVectorGate) and not gate.is_plain:
            return first._replace(operation=gate.plain)
        return None

    def _steps(self, program: Program) -> list[Step]:
        first, *later = program.steps
        return [self._plain_loader(program) or first, *later]

    def _response_runs(self, program: Program, solves: int) -> float:
        """Predict the time of a ``response`` and one ordinary run, in units of an ordinary run."""
        most = min(self.limits.qubits, _MAX_RESPONSE_QUBITS) - program.flags.start
        if solves < 3 or self.options.shots or program.flags.stop > most:
            return math.inf
        if (qubits := workload(program.inverse_steps).qubits) > most:
            return math.inf
        return 1 + _gate_seconds(qubits + program.flags.start) / _gate_seconds(qubits)


def _gate_seconds(qubits: int) -> float:
    return timing.STATEVECTOR_GATE.of(2.0**qubits)


def _require_amplitudes(simulator: AerSimulator) -> None:
    noise, method = simulator.options.noise_model, simulator.options.method
    if noise is not None and not noise.is_ideal():
        raise QLSPError("backend has a noise model, so it has no single state. Pass shots.")
    if method not in (*STATEVECTOR_METHODS, "matrix_product_state", "tensor_network"):
        raise QLSPError(
            f"backend uses method {method!r}, which gives no amplitudes. "
            'Use "statevector" or "matrix_product_state", or pass shots.'
        )
