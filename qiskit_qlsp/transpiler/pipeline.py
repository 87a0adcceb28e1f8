"""The work of ``compile_circuit``, as Qiskit's stages.

Synthesis, layout, routing and translation are one search, since a repeated part goes through all
of them once. So the first stage that is able to does it all, and the later ones find nothing left:

- the layout stage, as with Qiskit's ``SabreLayout``;
- the routing stage, if another chose the layout;
- the init stage, if there is no coupling map, since Qiskit then skips those two.

For a basis of Clifford and T gates, the init stage makes those, and Qiskit's own stages route them.
"""

from __future__ import annotations

import dataclasses

from qiskit.circuit import QuantumCircuit, get_control_flow_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import ConditionalController
from qiskit.passmanager.base_tasks import Task
from qiskit.transpiler import Layout, PassManager, PassManagerConfig, Target, TransformationPass
from qiskit.transpiler.passes import (
    FilterOpNodes,
    GateDirection,
    HighLevelSynthesis,
    HLSConfig,
    RemoveIdentityEquivalent,
    SetLayout,
    UnitarySynthesis,
)
from qiskit.transpiler.preset_passmanagers import (
    builtin_plugins,
    generate_embed_passmanager,
    generate_translation_passmanager,
)

from qiskit_qlsp.validation import MIN_TOL

from .clifford_t.words import HAS_SOUND_GRIDSYNTH
from .clifford_t.writing import to_clifford_t
from .compilation import check_seed, compile_on
from .devices import Device, is_clifford_t
from .options import CompileOptions
from .passes._controls import SynthesizeControls
from .passes._opening import OpenGates, handled_elsewhere
from .passes._rewrite import ShareLogic
from .preparation import written_circuit
from .synthesis import is_ours

_NAME = "qlsp"
_COMPILED = "qlsp_compiled"
_LAYOUT_BARRIER = "qiskit.transpiler.internal.routing.protection.barrier"


def init_stage(config: PassManagerConfig, level: int | None) -> PassManager:
    """Keep gates closed for our compilation; without it, merge chains before Qiskit's stage."""
    if _is_clifford_t(config):
        return PassManager([SynthesizeCliffordT(config)])
    if config.coupling_map:
        if _lays_out_and_routes(config):
            return _as_configured(config, level)
    elif _NAME in (config.layout_method, config.optimization_method) and _has_gates(config):
        return _as_configured(config, level) + Compile(config, level)
    handled = handled_elsewhere(
        target=config.target, basis_gates=config.basis_gates, hls_config=config.hls_config
    )
    rewrite = ShareLogic(target=config.target, qubits_initially_zero=config.qubits_initially_zero)
    stage = PassManager([_controls_pass(config), OpenGates(handled), rewrite])
    level = _level(config, level) if config.optimization_method == _NAME else level
    default = builtin_plugins.DefaultInitPassManager().pass_manager(config, level)
    return stage if default is None else stage + default


def layout_stage(config: PassManagerConfig, level: int | None) -> PassManager:
    """Compile, or only choose the layout if another router is named."""
    if not config.coupling_map or _is_clifford_t(config):
        return builtin_plugins.DefaultLayoutPassManager().pass_manager(config, level)
    stage = PassManager([SetLayout(config.initial_layout)])
    if _lays_out_and_routes(config):
        return stage + Compile(config, level)
    return stage + ChooseLayout(config, level) + generate_embed_passmanager(config.coupling_map)


def routing_stage(config: PassManagerConfig, level: int | None) -> PassManager:
    """Route what our layout stage has not."""
    if not config.coupling_map:
        return PassManager()
    if _is_clifford_t(config):
        return builtin_plugins.DefaultRoutingPassManager().pass_manager(config, level)
    unbarred = FilterOpNodes(lambda node: node.label != _LAYOUT_BARRIER)
    return _unless_compiled([unbarred, Route(config, level)])


def optimization_stage(config: PassManagerConfig, level: int | None) -> PassManager:
    """Run Qiskit's highest level that rounds nothing, on what we have not compiled.

    If approximation is asked for, the level that was named runs on everything.
    """
    if _is_clifford_t(config):  # Qiskit leaves the choice among Clifford gates to this stage.
        stage = generate_translation_passmanager(config.target, config.basis_gates, "translator")
        return (
            stage + GateDirection(config.coupling_map, config.target) + stage
            if config.coupling_map
            else stage
        )
    default = builtin_plugins.OptimizationPassManager().pass_manager(config, _level(config, level))
    if default is None:
        return PassManager()
    return default if _approximates(config) else _unless_compiled(default.to_flow_controller())


class SynthesizeCliffordT(TransformationPass):
    """Makes Clifford and T gates, to an operator error of one less the ``approximation_degree``."""

    def __init__(self, config: PassManagerConfig) -> None:
        super().__init__()
        degree = config.approximation_degree
        self._error = None if degree in (None, 1) else max(1 - degree, MIN_TOL)
        self._starts_at_zero = config.qubits_initially_zero

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit on the same qubits."""
        compiled = to_clifford_t(
            written_circuit(dag), self._error, 0, starts_at_zero=self._starts_at_zero
        )
        return circuit_to_dag(compiled, copy_operations=False)


class Compile(TransformationPass):
    """Compiles a circuit on virtual qubits, from the layout that is set, if any."""

    def __init__(self, config: PassManagerConfig, level: int | None) -> None:
        super().__init__()
        self._target = _target(config)
        self._is_pinned = config.initial_layout is not None
        self._options = CompileOptions(
            seed=check_seed(config.seed_transpiler),
            borrows=config.qubits_initially_zero,
            level=1 if level is None else level,
            approximation_degree=config.approximation_degree,
            starts_at_zero=config.qubits_initially_zero,
            # A layout stage that follows would overwrite the record of them.
            elides_swaps=config.routing_method != "none" and not self._is_pinned,
        )

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the compiled circuit, and record its layouts."""
        layout = self.property_set["layout"]
        sites = None if layout is None else [layout[qubit] for qubit in dag.qubits]
        return self._compiled(written_circuit(dag), sites)

    def _compiled(self, circuit: QuantumCircuit, sites: list[int] | None) -> DAGCircuit:
        device = Device(self._target)
        if sites and not self._is_pinned and not device.connects(sites):
            sites = None  # Another stage chose dead qubits.
        compiled = compile_on(circuit, device, dataclasses.replace(self._options, sites=sites))
        if (layout := compiled.layout) is not None:
            self.property_set["layout"] = layout.initial_layout
            self.property_set["original_qubit_indices"] = layout.input_qubit_mapping
            self.property_set["final_layout"] = layout.final_layout
        self.property_set[_COMPILED] = True
        return circuit_to_dag(compiled, copy_operations=False)


class ChooseLayout(Compile):
    """Sets the layout that ``Compile`` would start from, unless there is one."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit as it is."""
        if self.property_set["layout"] is None:
            found = compile_on(written_circuit(dag), Device(self._target), self._options).layout
            layout = Layout({qubit: found.initial_layout[qubit] for qubit in dag.qubits})
            for register in dag.qregs.values():
                layout.add_register(register)
            self.property_set["layout"] = layout
        return dag


class Route(Compile):
    """Compiles a circuit to which a layout has been applied."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the compiled circuit, and record its layouts."""
        layout, indices = self.property_set["layout"], self.property_set["original_qubit_indices"]
        qubits = sorted(indices, key=indices.get)[: self.property_set["num_input_qubits"]]
        sites = [layout[qubit] for qubit in qubits]
        # Swaps that an earlier stage removed have left a permutation here.
        earlier = self.property_set["final_layout"]
        ends = [earlier[dag.qubits[site]] for site in sites] if earlier else sites
        busy = set(dag.qubits).difference(dag.idle_wires())
        if not set(sites).issuperset([*ends, *(dag.find_bit(qubit).index for qubit in busy)]):
            return dag  # The layout stage has routed.
        virtual = dag.copy_empty_like()
        virtual.remove_qubits(*dag.qubits)
        virtual.add_qubits(qubits)
        for register in layout.get_registers():
            if register and set(qubits).issuperset(register):
                virtual.add_qreg(register)
        circuit = written_circuit(virtual)
        holder = {dag.qubits[site]: qubit for qubit, site in zip(qubits, sites, strict=True)}
        for item in written_circuit(dag).data:
            circuit._append(item.replace(qubits=[holder[qubit] for qubit in item.qubits]))
        routed = self._compiled(circuit, sites)
        starts = [routed.qubits[self.property_set["layout"][qubit]] for qubit in qubits]
        final = self.property_set["final_layout"] or Layout.generate_trivial_layout(*routed.qubits)
        moved = {starts[at]: final[starts[sites.index(end)]] for at, end in enumerate(ends)}
        self.property_set["final_layout"] = Layout(final.get_virtual_bits() | moved)
        return routed


def _controls_pass(config: PassManagerConfig) -> SynthesizeControls:
    return SynthesizeControls(
        target=config.target,
        hls_config=config.hls_config,
        qubits_initially_zero=config.qubits_initially_zero,
        approximation_degree=config.approximation_degree,
    )


def _lays_out_and_routes(config: PassManagerConfig) -> bool:
    return config.layout_method == _NAME and config.routing_method in (None, "default", _NAME)


def _is_clifford_t(config: PassManagerConfig) -> bool:
    """Whether the stages make T gates. Under an older Qiskit, that is left to its own stages."""
    return HAS_SOUND_GRIDSYNTH and _has_gates(config) and is_clifford_t(_target(config))


def _has_gates(config: PassManagerConfig) -> bool:
    return bool(config.basis_gates or (config.target and config.target.operation_names))


def _target(config: PassManagerConfig) -> Target:
    """Return the target, or make one where only gates or only a coupling map were given."""
    if config.target and config.target.operation_names:
        return config.target
    gates = config.basis_gates or ["u", "cx", "measure", "reset", "delay"]
    flow = get_control_flow_name_mapping()
    return Target.from_configuration(
        sorted({*gates, *flow}), coupling_map=config.coupling_map, custom_name_mapping=flow
    )


def _as_configured(config: PassManagerConfig, level: int | None) -> PassManager:
    """Apply the methods of synthesis that the user has named, and any approximation asked for."""
    stage, given, degree = (
        PassManager(),
        config.hls_config or HLSConfig(),
        config.approximation_degree,
    )
    has_own_unitaries = config.unitary_synthesis_method != "default" or _approximates(config)
    drops_gates = _approximates(config) and (level or 0) > 1
    wanted = {*given.methods, *["unitary"] * has_own_unitaries}
    if wanted or drops_gates:
        stage += OpenGates(
            lambda operation: operation.name in wanted or is_ours(operation),
            is_sought=lambda operation: drops_gates or operation.name in wanted,
        )
    if given.methods:
        chosen = HLSConfig(
            False, given.plugin_selection, given.plugin_evaluation_fn, **given.methods
        )
        stage += HighLevelSynthesis(chosen, qubits_initially_zero=config.qubits_initially_zero)
    if has_own_unitaries:
        stage += UnitarySynthesis(
            sorted(_target(config).operation_names),
            degree,
            method=config.unitary_synthesis_method,
            plugin_config=config.unitary_synthesis_plugin_config,
        )
    if drops_gates:
        stage += RemoveIdentityEquivalent(approximation_degree=degree)
    return stage


def _approximates(config: PassManagerConfig) -> bool:
    """None asks for approximation too: up to the target's errors."""
    return bool(config.approximation_degree != 1)


def _level(config: PassManagerConfig, level: int | None) -> int:
    level = 1 if level is None else level
    return level if _approximates(config) else min(level, 1)


def _unless_compiled(tasks: Task | list[Task]) -> PassManager:
    return PassManager([ConditionalController(tasks, condition=lambda known: not known[_COMPILED])])
