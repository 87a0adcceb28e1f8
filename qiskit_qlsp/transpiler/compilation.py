"""Compiles a circuit to a device, routing each repeated part once."""

from __future__ import annotations

import contextlib
import dataclasses
import operator

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.resynthesis import with_controls_gathered
from qiskit_qlsp.validation import check_integer

from .control_flow import has_jump, needs_routing_inside, routed_in_stretches
from .devices import Device
from .options import CompileOptions
from .passes import SynthesizeControls
from .preparation import (
    holds_our_gates,
    is_device_gate,
    merged_chains,
    opened_exactly,
    opened_instructions,
    split_readout,
)
from .schedule import schedule
from .stitching import Placed, blank_on, layout_of, stitched
from .stock import by_qiskit


def compile_circuit(
    circuit: QuantumCircuit, backend: BackendV2 | Target | str, seed: int | None = 1
) -> QuantumCircuit:
    """Return the circuit in a backend's instruction set, as shallow as can be found.

    The result acts as the input does on every state, global phase included, with scratch at zero
    and the device's other qubits at zero; it may borrow those, and returns them to zero. No dead
    gate or qubit is used, and angles keep to the target's bounds. No small rotation is dropped, and
    barriers keep it through a later ``transpile``. The ``layout`` says where each qubit starts and
    ends. Measurements, barriers and parameters are kept.

    This is the short form of ``transpile`` with ``"qlsp"`` as the init, layout, routing and
    optimization method.

    Args:
        circuit: Any circuit. One without the package's gates also goes through Qiskit's level 2,
            kept from rounding, and comes out no worse than that in two-qubit depth or count.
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
    return compile_on(circuit, Device(backend), CompileOptions(check_seed(seed)))


def compile_on(circuit: QuantumCircuit, device: Device, options: CompileOptions) -> QuantumCircuit:
    """Do the work of ``compile_circuit`` and of the stages.

    A circuit without any of the package's gates also goes through Qiskit's pipeline, whose result
    stands unless ours is as good in both two-qubit depth and count.
    """
    is_in_one_part = device.holds(circuit.num_qubits, options.sites)
    given, stock = opened_instructions(circuit), None
    circuit = with_controls_gathered(given)
    # Qiskit's router undoes a body's swaps at its end, which a jump passes by.
    suits_qiskit = device.is_connected_throughout or not any(map(has_jump, circuit.data))
    if suits_qiskit and not holds_our_gates(given):
        controls = SynthesizeControls(
            qubits_initially_zero=options.starts_at_zero,
            approximation_degree=options.approximation_degree,
        )
        plain = given if circuit is given else controls.written(circuit)
        with contextlib.suppress(QLSPError):
            stock = by_qiskit(opened_exactly(plain, device.target), device, options)
    if stock is not None and _leaves_nothing_to_gain(circuit, stock):
        return stock
    if is_in_one_part and _can_be_scheduled(circuit, device, options):
        ours = _scheduled(circuit, device, options)
    elif not suits_qiskit:
        raise QLSPError(
            "A loop with break or continue is routed only on one connected part of a device, "
            "without boxes, stretches or opaque gates, and with qubits_initially_zero=True."
        )
    else:
        small = opened_exactly(merged_chains(circuit), device.target, opens_all=True)
        ours = by_qiskit(small, device, dataclasses.replace(options, level=1, starts_at_zero=False))
    if stock is None or all(map(operator.le, _depth_and_count(ours), _depth_and_count(stock))):
        return ours
    return stock


def check_seed(seed: object) -> int:
    """Return a seed for the layout search; None stands for the default."""
    return 1 if seed is None else check_integer(seed, "seed", least=0)


def _leaves_nothing_to_gain(circuit: QuantumCircuit, stock: QuantumCircuit) -> bool:
    """Whether the circuit has no wide gate to synthesise, and needed no swap and no guard."""
    if stock.count_ops().get("barrier") != circuit.count_ops().get("barrier"):
        return False
    if any(len(item.qubits) > 2 and not item.is_directive() for item in circuit.data):
        return False
    moves = [] if stock.layout is None else stock.layout.routing_permutation()
    return moves == sorted(moves)


def _can_be_scheduled(circuit: QuantumCircuit, device: Device, options: CompileOptions) -> bool:
    """Whether our router takes the circuit. It knows no timed scope or device's own gate."""
    may_enter_bodies = options.borrows or device.is_connected_throughout
    return not circuit.num_stretches and all(
        all(
            _can_be_scheduled(opened_instructions(body), device, options)
            for body in item.operation.blocks
        )
        and item.name != "box"
        and (may_enter_bodies or not needs_routing_inside(item))
        if item.is_control_flow()
        else not is_device_gate(item.operation, device.target)
        for item in circuit.data
    )


def _scheduled(circuit: QuantumCircuit, device: Device, options: CompileOptions) -> QuantumCircuit:
    """Compile by our own synthesis and routing."""
    if options.sites:
        device = device.around(options.sites)
    body, readout = split_readout(circuit)
    wires = circuit if device.is_connected_throughout else QuantumCircuit(device.size)
    blank = blank_on(circuit, wires.qubits, wires.qregs)
    if any(map(needs_routing_inside, body.data)):
        placed = routed_in_stretches(body, blank, device, options)
    else:
        routed = schedule(body, device, options.seed, options.sites, borrows=options.borrows)
        ops = (op for piece, _ in routed.body.counted() for op in piece.ops)
        placed = Placed(
            stitched(routed, device, blank, guards=options.is_exact),
            routed.initial,
            routed.final,
            routed.occupied,
            {site for op in ops for site in op.qubits},
        )
    compiled, ends = placed.circuit, placed.circuit.qubits
    if not device.is_connected_throughout:
        # Qiskit offers no public way to give a circuit its layout.
        compiled._layout = layout_of(circuit, placed, device)
        ends = [compiled.qubits[site] for site in compiled.layout.final_index_layout()]
    end_of = dict(zip(circuit.qubits, ends, strict=True))
    for item in readout:
        compiled._append(item.replace(qubits=[end_of[qubit] for qubit in item.qubits]))
    return compiled


def _depth_and_count(circuit: QuantumCircuit) -> tuple[int, int]:
    """Return the two-qubit depth and count. Every body of control flow counts once."""
    reached, count = dict.fromkeys(circuit.qubits, 0), 0
    for item in circuit.data:
        if item.is_control_flow():
            depths, counts = zip(*map(_depth_and_count, item.operation.blocks), strict=True)
            layers, gates = max(depths), sum(counts)
        elif len(item.qubits) > 1:
            layers = gates = int(not item.is_directive())
        else:
            continue
        end = max((reached[qubit] for qubit in item.qubits), default=0) + layers
        reached.update(dict.fromkeys(item.qubits, end))
        count += gates
    return max(reached.values(), default=0), count
