"""Compiles a circuit to a device, routing each repeated part once."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

from qiskit import transpile
from qiskit.circuit import AncillaRegister, QuantumCircuit
from qiskit.transpiler import Layout, TranspileLayout, TranspilerError

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import check_integer

from .devices import Device
from .native import Translator
from .pieces import Loop
from .preparation import (
    merged_chains,
    needs_qiskit_routing,
    opened_instructions,
    split_readout,
    standard_gates_only,
)
from .schedule import Schedule, schedule

MAX_COMPILED_GATES = 50_000_000


def compile_circuit(circuit: QuantumCircuit, backend: Any, seed: int | None = 1) -> QuantumCircuit:
    """Return the circuit in a backend's instruction set, as shallow as can be found.

    The result acts as the input does on every state, global phase included, with scratch at zero
    and the device's other qubits at zero; it may borrow those, and returns them to zero. No dead
    gate or qubit is used, and angles keep to the target's bounds. No small rotation is dropped, and
    barriers keep it through a later ``transpile``. The ``layout`` says where each qubit starts and
    ends. Measurements, barriers and parameters are kept.

    This is the short form of ``transpile`` with ``"qlsp"`` as the init, layout, routing and
    optimization method.

    Args:
        circuit: Any circuit. One with control flow goes through Qiskit's own routing.
        backend: A ``BackendV2``, a ``Target``, ``"heron"`` or ``"nighthawk"``.
        seed: Makes the result repeatable.

    Raises:
        QLSPError: If the circuit is wider than the device, or too long to hold.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> from qiskit_qlsp import compile_circuit
        >>> backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1)
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.cx(0, [1, 2])
        >>> compiled = compile_circuit(circuit, backend)
        >>> compiled.count_ops()["cx"], compiled.layout.initial_index_layout()[0]
        (2, 1)
    """
    if not isinstance(circuit, QuantumCircuit):
        raise QLSPError(
            f"circuit must be a QuantumCircuit, not a {type(circuit).__name__}. "
            "For a solver pass solver.circuit; append a gate to a circuit first."
        )
    return compile_on(circuit, Device(backend), check_seed(seed))


def compile_on(
    circuit: QuantumCircuit,
    device: Device,
    seed: int,
    sites: Sequence[int] | None = None,
    *,
    borrows: bool = True,
    guards: bool = True,
) -> QuantumCircuit:
    """The work of ``compile_circuit`` and of the stages.

    Args:
        circuit: Any circuit.
        device: What it is to run on.
        seed: Makes the result repeatable.
        sites: Where its qubits start.
        borrows: Whether the device's other qubits are zero.
        guards: Whether small rotations must outlast a later ``transpile``.
    """
    if sites:
        device = device.around(sites)
    device.require(circuit.num_qubits)
    circuit = opened_instructions(circuit)
    if needs_qiskit_routing(circuit, device.target):
        routed = _by_qiskit(circuit, device, seed, sites)
        compiled = Translator(device, guards=guards).finished(routed)
        compiled._layout = routed.layout
        return compiled

    body, readout = split_readout(circuit)
    routed = schedule(body, device, seed, sites, borrows=borrows)
    wires = circuit if device.is_connected_throughout else QuantumCircuit(device.size)
    compiled = _stitched(routed.body, Translator(device, _blank(circuit, wires), guards=guards))
    compiled.global_phase += routed.phase
    ends = compiled.qubits
    if not device.is_connected_throughout:
        # Qiskit offers no public way to give a circuit its layout.
        compiled._layout = _layout(circuit, compiled, routed, device)
        ends = [compiled.qubits[site] for site in compiled.layout.final_index_layout()]
    end_of = dict(zip(circuit.qubits, ends, strict=True))
    for item in readout:
        compiled._append(item.replace(qubits=[end_of[qubit] for qubit in item.qubits]))
    return compiled


def check_seed(seed: Any) -> int:
    """Return a seed for the layout search; None stands for the default."""
    return 1 if seed is None else check_integer(seed, "seed", least=0)


def _blank(circuit: QuantumCircuit, wires: QuantumCircuit) -> QuantumCircuit:
    """Return an empty circuit with one circuit's name and classical bits, and another's qubits."""
    blank = QuantumCircuit(name=circuit.name, metadata=dict(circuit.metadata))
    blank.add_bits([*wires.qubits, *circuit.clbits])
    for register in [*wires.qregs, *circuit.cregs]:
        blank.add_register(register)
    return blank


def _by_qiskit(
    circuit: QuantumCircuit, device: Device, seed: int, sites: Sequence[int] | None
) -> QuantumCircuit:
    """Use level 1, the highest that drops no small rotation, on gates that need no synthesis."""
    run = functools.partial(
        transpile,
        standard_gates_only(merged_chains(circuit), device.target),
        target=device.live_target,
        optimization_level=1,
        seed_transpiler=seed,
        qubits_initially_zero=False,
    )
    try:
        compiled = run(initial_layout=sites)
        if sites or device.is_connected_throughout:
            return compiled
        # Qiskit may put a qubit that meets no other on a dead one.
        sites = compiled.layout.initial_index_layout(filter_ancillas=True)
        spare = iter(site for site in device.qubits.tolist() if site not in sites)
        live = [site if device.connects([site]) else next(spare) for site in sites]
        return compiled if live == sites else run(initial_layout=live)
    except TranspilerError as error:
        raise QLSPError(f"{device.name} cannot run this circuit: {error}") from error


def _stitched(body: Loop, translator: Translator) -> QuantumCircuit:
    """Unroll the loops, translating each piece once for each of its angles."""
    counted = list(body.counted())
    fixed = {id(piece): translator.circuit(piece.ops) for piece, _ in counted if not piece.varying}
    size = sum(count * len(fixed.get(id(piece), piece.ops)) for piece, count in counted)
    if size > MAX_COMPILED_GATES:
        raise LimitError(
            f"The compiled circuit would hold {size:.2g} gates, and the limit is "
            f"{MAX_COMPILED_GATES:.0g}. estimate_resources gives its cost without building it."
        )
    compiled = translator.blank.copy_empty_like()
    varying = {}
    for piece, count in counted:
        if piece.period > 1:
            runs, phase = translator.runs([piece.at(use) for use in range(piece.period)])
            varying[id(piece)] = itertools.cycle(runs)
            compiled.global_phase += phase * (count // piece.period)
        elif piece.varying:
            fixed[id(piece)] = translator.circuit(piece.at(0))
    for piece in body.unrolled():
        if id(piece) in fixed:
            compiled.compose(fixed[id(piece)], inplace=True, copy=False)
        else:
            for instruction in next(varying[id(piece)]):
                compiled._append(instruction)
    return compiled


def _layout(
    circuit: QuantumCircuit, compiled: QuantumCircuit, routed: Schedule, device: Device
) -> TranspileLayout:
    """Complete the layouts of the data qubits: all others are zero, or stay where they are."""
    touched = {site for piece, _ in routed.body.counted() for op in piece.ops for site in op.qubits}
    live = set(routed.occupied or device.qubits.tolist())
    sites = sorted(range(device.size), key=lambda site: (site not in touched, site not in live))

    def completed(known: dict[int, int]) -> list[int]:
        free = iter([site for site in sites if site not in set(known.values())])
        return [known[q] if q in known else next(free) for q in range(compiled.num_qubits)]

    name = "ancilla"
    while name in {register.name for register in circuit.qregs}:
        name += "_"
    ancillas = AncillaRegister(compiled.num_qubits - circuit.num_qubits, name)
    virtual = [*circuit.qubits, *ancillas]
    before, after = completed(routed.initial), completed(routed.final)
    initial = Layout(dict(zip(virtual, before, strict=True)))
    for register in [*circuit.qregs, ancillas]:
        initial.add_register(register)
    return TranspileLayout(
        initial,
        {qubit: at for at, qubit in enumerate(virtual)},
        Layout({compiled.qubits[start]: end for start, end in zip(before, after, strict=True)}),
        _input_qubit_count=circuit.num_qubits,
        _output_qubit_list=list(compiled.qubits),
    )
