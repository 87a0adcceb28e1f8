"""Qiskit's own pipeline, kept from rounding and from dead gates.

With the same seed and level it gives the circuit that ``transpile`` would, unless that one would
round a small rotation or use a dead gate or qubit.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Iterator, Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import (
    Layout,
    PassManager,
    PassManagerConfig,
    Target,
    TransformationPass,
    preset_passmanagers,
)

from qiskit_qlsp.exceptions import QLSPError

from .comparison import depth_and_count, is_as_good, price
from .devices import Device
from .native import Translator
from .options import CompileOptions
from .rounding import protected

_SEEDS = 3
_PRESETS = {
    1: preset_passmanagers.level_1_pass_manager,
    2: preset_passmanagers.level_2_pass_manager,
    3: preset_passmanagers.level_3_pass_manager,
}


def by_qiskit(circuit: QuantumCircuit, device: Device, options: CompileOptions) -> QuantumCircuit:
    """Compile a circuit whose gates Qiskit synthesises exactly, as ``opened_exactly`` leaves it."""
    compiled = _transpiled(circuit, device.unbounded_target, options)
    if not device.is_connected_throughout:
        live_target, used = device.live_target, set(_places(compiled, range(device.size)))
        if not all(live_target.instruction_supported(name, pair) for name, pair in used):
            compiled = _on_live_gates(circuit, live_target, options, compiled)
        # Qiskit may put a qubit that meets no other on a dead one.
        sites = compiled.layout.initial_index_layout(filter_ancillas=True)
        spare = (at for at in range(device.size) if at not in sites and device.connects([at]))
        live = [site if device.connects([site]) else next(spare) for site in sites]
        if live != sites:
            pinned = dataclasses.replace(options, sites=live)
            compiled = _transpiled(circuit, live_target, pinned)
    finished = Translator(device, guards=options.is_exact).finished(compiled)
    finished._layout = compiled.layout
    return finished


def before_layout(
    circuit: QuantumCircuit, device: Device, options: CompileOptions
) -> QuantumCircuit:
    """Return the circuit after Qiskit's init stage, where a run on a pair counts as one gate."""
    config = PassManagerConfig(
        target=device.unbounded_target,
        basis_gates=list(device.target.operation_names),
        qubits_initially_zero=options.starts_at_zero,
    )
    try:
        return _PRESETS[2](config).init.run(circuit)
    except QiskitError as error:
        raise QLSPError(f"{device.name} cannot run this circuit: {error}") from error


def _on_live_gates(
    circuit: QuantumCircuit, target: Target, options: CompileOptions, rival: QuantumCircuit
) -> QuantumCircuit:
    """Try a few seeds to match a circuit that used dead gates, since Sabre's results scatter."""
    found = []
    for seed in range(options.seed, options.seed + _SEEDS):
        found.append(_transpiled(circuit, target, dataclasses.replace(options, seed=seed)))
        if is_as_good(found[-1], rival):
            return found[-1]
    return min(found, key=lambda each: price(*depth_and_count(each)))


class _GuardSmallRotations(TransformationPass):
    """Applies ``protected`` between the passes that may round."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        # A matrix on two qubits is opened only if it is near a simpler one; no wider one is left.
        self._closed = {*target.operation_names, "unitary"}

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        circuit = dag_to_circuit(dag, copy_operations=False)
        guarded = protected(circuit, lambda operation: operation.name not in self._closed)
        return dag if guarded is circuit else circuit_to_dag(guarded, copy_operations=False)


def _transpiled(circuit: QuantumCircuit, target: Target, options: CompileOptions) -> QuantumCircuit:
    coupling_map, level = target.build_coupling_map(), max(options.level, 1)
    config = PassManagerConfig(
        target=target,
        basis_gates=list(target.operation_names),
        coupling_map=coupling_map,
        initial_layout=Layout(dict(zip(circuit.qubits, options.sites, strict=True)))
        if options.sites
        else None,
        routing_method=None if coupling_map or options.elides_swaps else "none",
        approximation_degree=options.approximation_degree,
        seed_transpiler=options.seed,
        qubits_initially_zero=options.starts_at_zero,
    )
    manager = _PRESETS[level](config)
    manager.scheduling = None
    if options.is_exact:
        guard = PassManager([_GuardSmallRotations(target)])
        unroll = preset_passmanagers.generate_unroll_3q(
            target,
            config.basis_gates,
            qubits_initially_zero=options.starts_at_zero,
            **_level_option(level),
        )
        manager.init = unroll + guard + manager.init
        manager.pre_translation = manager.post_translation = guard
    try:
        return manager.run(circuit)
    except QiskitError as error:
        name = target.description or "The target"
        raise QLSPError(f"{name} cannot run this circuit: {error}") from error


def _level_option(level: int) -> dict[str, int]:
    """Newer versions of Qiskit choose among their syntheses by the level."""
    known = inspect.signature(preset_passmanagers.generate_unroll_3q).parameters
    return {"optimization_level": level} if "optimization_level" in known else {}


def _places(circuit: QuantumCircuit, sites: Sequence[int]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and the sites of each two-qubit gate, also inside control flow."""
    site_of = dict(zip(circuit.qubits, sites, strict=True))
    for item in circuit.data:
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from _places(block, [site_of[qubit] for qubit in item.qubits])
        elif len(item.qubits) == 2 and not item.is_directive():
            yield item.name, (site_of[item.qubits[0]], site_of[item.qubits[1]])
