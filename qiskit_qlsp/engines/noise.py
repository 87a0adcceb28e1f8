"""Noise models: finding the caller's, bounding its effect, and building one for a device."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import Choi, Operator
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel


def noise_model_of(
    primitive: object, backend: BackendV2 | None, runtime_options: Mapping[str, object] | None
) -> NoiseModel | None:
    """Return the noise model that Aer will apply, from the place that overrides the others."""
    options = getattr(primitive, "options", None)
    simulator = (runtime_options or {}).get("simulator")
    found = [
        (getattr(options, "run_options", None) or {}).get("noise_model"),
        getattr(getattr(options, "simulator", None), "noise_model", None),
        simulator.get("noise_model") if isinstance(simulator, Mapping) else None,
        getattr(getattr(backend, "options", None), "noise_model", None),
    ]
    model = next((model for model in found if isinstance(model, NoiseModel)), None)
    return None if model is None or model.is_ideal() else model


def fault_bound(
    circuit: QuantumCircuit, backend: BackendV2 | None, noise: NoiseModel | None
) -> float:
    """Bound the total variation between a compiled circuit's outcomes with noise and without.

    Each gate and each measurement adds at most its own distance from the ideal one.
    """
    if noise is not None:
        distance = functools.partial(_distance_in_model, noise)
    elif backend is not None:
        distance = functools.partial(_distance_by_rate, backend.target)
    else:
        return 0.0
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    uses = Counter((item.name, tuple(map(index.__getitem__, item.qubits))) for item in circuit.data)
    uses.update({("measure", (wire,)) for _, wires in uses for wire in wires})
    return min(sum(count * distance(*gate) for gate, count in uses.items()), 1.0)


def _distance_by_rate(target: Target, name: str, wires: tuple[int, ...]) -> float:
    """Turn an average error rate into a bound for the worst state, taking errors as stochastic."""
    rate = getattr(target[name].get(wires), "error", None) if name in target else None
    return (rate or 0.0) * (2 if name == "measure" else 1 + 0.5 ** len(wires))


def _distance_in_model(noise: NoiseModel, name: str, wires: tuple[int, ...]) -> float:
    """Bound half the diamond norm, which is also right for errors that add up coherently.

    Source: Nechita, Puchała, Pawela and Życzkowski, arXiv:1612.00401.
    """
    distance = 0.0
    local = noise._local_quantum_errors.get(name, {})
    if (error := local.get(wires, noise._default_quantum_errors.get(name))) is not None:
        size = 2**error.num_qubits
        change = Choi(error.to_quantumchannel()).data - Choi(Operator(np.eye(size))).data
        values, vectors = np.linalg.eigh(change)
        absolute = ((vectors * np.abs(values)) @ vectors.conj().T).reshape([size] * 4)
        distance = float(np.linalg.norm(absolute.trace(axis1=1, axis2=3), 2)) / 2
    readout = noise._local_readout_errors.get(wires, noise._default_readout_error)
    if name == "measure" and readout is not None:
        distance += 1 - float(readout.probabilities.diagonal().min())
    return distance


def noisy_gates(noise: NoiseModel) -> list[str]:
    """Return a model's basis, less the noiseless gates that could stand in for its noisy ones."""
    standard = get_standard_gate_name_mapping()
    gates = {name for name in noise.basis_gates if isinstance(standard.get(name), Gate)}
    pairs = {name for name in gates if standard[name].num_qubits > 1}
    singles, noisy = gates - pairs, set(noise.noise_instructions)
    if noisy & {"cx", "cz", "ecr", "rzz", "rxx", "iswap"}:
        pairs &= noisy
    if noisy & {"u", "u3"}:
        singles &= noisy
    return sorted((singles or {"u"}) | (pairs or {"cx"}))


def noisy_target(noise: NoiseModel, width: int) -> Target | None:
    """Return the device that a model describes, if its errors lie on a map that is wide enough."""
    gates = noisy_gates(noise)
    # The public way to these, to_dict, takes seconds for a large device.
    local, everywhere = noise._local_quantum_errors, noise._default_quantum_errors
    edges = {
        at for name in gates if name not in everywhere for at in local.get(name, ()) if len(at) == 2
    }
    coupling = CouplingMap(sorted(edges))
    if not edges or len(coupling.largest_connected_component()) < width:
        return None
    return Target.from_configuration([*gates, "measure"], coupling_map=coupling)


def noisy_simulator(device: BackendV2, qubits: Collection[int]) -> AerSimulator:
    """Return ``AerSimulator.from_backend(device)``, with only the gates on the given qubits.

    The model of a whole large device takes seconds to build, and as long again for each job.
    """
    whole, used = device.target, set(qubits)
    part = Target(num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties)
    for name in whole.operation_names:
        if kept := {at: row for at, row in whole[name].items() if at and used.issuperset(at)}:
            part.add_instruction(whole.operation_from_name(name), kept, name=name)
    return AerSimulator(target=part, noise_model=NoiseModel.from_backend(AerSimulator(target=part)))
