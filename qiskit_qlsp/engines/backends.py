"""What a backend or primitive is, and the circuit that it can run."""

from __future__ import annotations

import math
from typing import NamedTuple

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.transpiler.compilation import compile_circuit

from .noise import noisy_gates, noisy_target
from .unrolling import native_circuit

SIMULATION, NOISE_MODEL, DEVICE, UNKNOWN = "simulation", "noise model", "device", "primitive"


class Compiled(NamedTuple):
    """A circuit that a backend runs, and the wire on which each original qubit ends.

    Qubits that no gate touches are zero, and may have no wire.
    """

    circuit: QuantumCircuit
    wires: dict[int, int]
    fidelity: float | None = None

    @property
    def active(self) -> set[int]:
        """The wires that gates touch."""
        index = {qubit: place for place, qubit in enumerate(self.circuit.qubits)}
        return {index[qubit] for item in self.circuit.data for qubit in item.qubits}

    @property
    def measured(self) -> set[int]:
        """The active wires, and that of qubit 0, on which a change of basis may act."""
        return self.active | {self.wires[0]}


def backend_of(holder: object) -> BackendV2 | None:
    """Return the backend behind a primitive, a batch or a session, if it shows one."""
    # Aer's primitives have no public way to their simulator, and a session gives only a name.
    for name in ("backend", "_backend"):
        found = getattr(holder, name, None)
        if isinstance(found := found() if callable(found) else found, BackendV2):
            return found
    return None


def is_session(thing: object) -> bool:
    """Whether an object is a ``Session`` or a ``Batch`` of qiskit-ibm-runtime."""
    return is_from_runtime(thing) and any(cls.__name__ == "Session" for cls in type(thing).__mro__)


def has_own_run(backend: BackendV2 | None) -> bool:
    """Whether a backend is a third party's, which must be called through its own ``run``."""
    if backend is None or kind_of(backend) == DEVICE:
        return False
    if kind_of(backend) == UNKNOWN:
        return True
    package = getattr(backend.run, "__module__", "").partition(".")[0]
    return package not in ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")


def is_from_runtime(thing: object) -> bool:
    """Whether an object's class comes from qiskit-ibm-runtime, which is slow to import."""
    return any(cls.__module__.startswith("qiskit_ibm_runtime") for cls in type(thing).__mro__)


def kind_of(backend: BackendV2) -> str:
    """Tell an ideal simulation, a noise model and a device apart."""
    classes = {cls.__name__ for cls in type(backend).__mro__}
    if isinstance(backend, GenericBackendV2):
        return NOISE_MODEL if backend.target.qubit_properties else SIMULATION
    if "FakeBackendV2" in classes:
        return NOISE_MODEL
    if "AerBackend" in classes:
        noise = getattr(backend.options, "noise_model", None)
        return SIMULATION if noise is None or noise.is_ideal() else NOISE_MODEL
    if "BasicSimulator" in classes:
        return SIMULATION
    return DEVICE if "IBMBackend" in classes else UNKNOWN


def most_shots(backend: BackendV2 | None) -> int | None:
    """Return the most shots that a backend takes for one circuit, if it says."""
    limit = getattr(backend, "max_shots", None)
    if not limit and hasattr(backend, "configuration"):
        limit = getattr(backend.configuration(), "max_shots", None)  # type: ignore[union-attr]
    return int(limit) if limit else None


def compile_for(
    circuit: QuantumCircuit, backend: BackendV2 | None, noise: NoiseModel | None = None
) -> Compiled:
    """Route a circuit for a device; for a simulator, open it into few gates on few qubits.

    A noise model acts only on the gates and the pairs of qubits that it names, so those are used.
    """
    is_device = backend is not None and (
        backend.coupling_map is not None or not isinstance(backend, AerSimulator)
    )
    target = None if is_device or noise is None else noisy_target(noise, circuit.num_qubits)
    if is_device or target is not None:
        isa = compile_circuit(circuit, backend if is_device else target)
        final = isa.layout.final_index_layout() if isa.layout else range(circuit.num_qubits)
        fidelity = estimated_fidelity(isa, backend) if is_device else None
        compiled = Compiled(isa, dict(enumerate(final)), fidelity)
    else:
        native = native_circuit(circuit)
        if noise is not None:
            gates = noisy_gates(noise)
            native = transpile(native, basis_gates=gates, optimization_level=1, seed_transpiler=1)
        compiled = Compiled(native, {qubit: qubit for qubit in range(native.num_qubits)})
    named = set(noise.noise_instructions if noise else ()) - {"measure", "reset"}
    if named and named.isdisjoint(compiled.circuit.count_ops()):
        warn(f"The noise model acts on {sorted(named)}, and the compiled circuit has none of them.")
    return compiled


def estimated_fidelity(isa: QuantumCircuit, backend: BackendV2) -> float | None:
    """Return the chance that no gate fails, by the backend's error rates; None if it has none."""
    target = backend.target
    index = {qubit: place for place, qubit in enumerate(isa.qubits)}
    errors = [
        getattr(target[item.name].get(tuple(index[q] for q in item.qubits)), "error", None)
        for item in isa.data
        if item.name in target
    ]
    return math.prod(1 - error for error in errors if error) if any(errors) else None
