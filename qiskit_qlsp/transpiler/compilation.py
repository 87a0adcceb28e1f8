"""Compiles a circuit to a device, routing each repeated part once."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.resynthesis import with_controls_gathered
from qiskit_qlsp.gates.steps import steps_of
from qiskit_qlsp.timing import collection_paused
from qiskit_qlsp.validation import check_integer, check_tol

from .clifford_t.writing import to_clifford_t, usable_ancillas
from .comparison import depth_and_count, is_as_good, price
from .control_flow import has_jump, needs_routing_inside, routed_in_stretches
from .devices import Device, device_or_clifford_t
from .options import CompileOptions
from .parity_networks import with_parity_networks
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
from .stock import before_layout, by_qiskit

# From so many qubits, with so many two-qubit gates for each, Sabre needs fewer gates than our
# router, which takes the gates one by one in their order.
_CROWDED_WIDTH, _CROWDED_PAIRS = 24, 2


def compile_circuit(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | str,
    seed: int | None = 1,
    *,
    error: float | None = None,
    ancillas: int | None = None,
) -> QuantumCircuit:
    """Return the circuit in a backend's instruction set, as shallow as can be found.

    The result acts as the input does on every state, global phase included, with scratch at zero
    and the device's other qubits at zero; it may borrow those, and returns them to zero. No dead
    gate or qubit is used, and angles keep to the target's bounds. No small rotation is dropped, and
    barriers keep it through a later ``transpile``. The ``layout`` says where each qubit starts and
    ends. Measurements, barriers and parameters are kept.

    For ``"clifford+t"``, or a backend with only such gates, the aim is few T gates instead.
    Rotations are approximated, and the result is within ``error`` of the input.

    This is the short form of ``transpile`` with ``"qlsp"`` as the init, layout, routing and
    optimization method.

    Args:
        circuit: Any circuit. One without the package's gates also goes through Qiskit's level 2,
            kept from rounding, and is at most 2% worse than that in two-qubit depth or count.
            Controlled sub-circuits are first written the package's way, for both pipelines.
        backend: A ``BackendV2``, a ``Target``, ``"heron"``, ``"nighthawk"`` or ``"clifford+t"``.
        seed: Makes the result repeatable.
        error: For Clifford+T, the bound on the operator norm of the difference, global phase
            included. By default 1e-10, or about 2e-12 for each rotation if that is more.
        ancillas: For Clifford+T, the most clean qubits to add after the circuit's own. By default
            a circuit with the package's gates gets all that save T gates, and any other gets none.

    Raises:
        QLSPError: If the circuit is wider than the device, or too long to hold; for Clifford+T,
            also if it has unbound parameters.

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
    seed = check_seed(seed)
    if (device := device_or_clifford_t(backend)) is None:
        return _in_clifford_t(circuit, backend, seed, error, ancillas)
    if error is not None or ancillas is not None:
        raise QLSPError(
            f'error and ancillas go with "clifford+t". On {device.name} every rotation is exact, '
            "and the idle qubits are the ancillas. Leave them out."
        )
    return compile_on(circuit, device, CompileOptions(seed))


@collection_paused()
def _in_clifford_t(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | str,
    seed: int,
    error: float | None,
    ancillas: int | None,
) -> QuantumCircuit:
    """Compile to Clifford and T gates, and let Qiskit fit those to a backend, which is exact."""
    error = None if error is None else check_tol(error, "error")
    most = usable_ancillas(circuit, ancillas)
    if isinstance(backend, str):
        return to_clifford_t(circuit, error, most)
    target = backend if isinstance(backend, Target) else backend.target
    if target.num_qubits:
        most = min(most, max(target.num_qubits - circuit.num_qubits, 0))
    compiled = to_clifford_t(circuit, error, most)
    try:
        return transpile(compiled, target=target, optimization_level=0, seed_transpiler=seed)
    except TranspilerError as failure:
        raise QLSPError(f"The circuit does not fit the backend: {failure.message}") from failure


@collection_paused()
def compile_on(circuit: QuantumCircuit, device: Device, options: CompileOptions) -> QuantumCircuit:
    """Do the work of ``compile_circuit`` and of the stages.

    A circuit without any of the package's gates also goes through Qiskit's pipeline, whose result
    stands unless ours is better, and as good in each of two-qubit depth and count.
    """
    is_in_one_part = device.holds(circuit.num_qubits, options.sites)
    given = opened_instructions(circuit)
    circuit = with_controls_gathered(given)
    is_schedulable = is_in_one_part and _can_be_scheduled(circuit, device, options)
    ours = functools.cache(lambda: _scheduled(circuit, device, options))
    # Qiskit's router undoes a body's swaps at its end, which a jump passes by.
    if not device.is_connected_throughout and any(map(has_jump, circuit.data)):
        if is_schedulable:
            return ours()
        raise QLSPError(
            "A loop with break or continue is routed only on one connected part of a device, "
            "without boxes, stretches or opaque gates, and with qubits_initially_zero=True."
        )
    if not holds_our_gates(given):
        controls = SynthesizeControls(
            qubits_initially_zero=options.starts_at_zero,
            approximation_degree=options.approximation_degree,
        )
        plain = given if circuit is given else controls.written(circuit)
        with contextlib.suppress(QLSPError):
            return _no_worse_than_stock(plain, ours if is_schedulable else None, device, options)
    if is_schedulable:
        return ours()
    small = opened_exactly(merged_chains(circuit), device.target, opens_all=True)
    return by_qiskit(small, device, dataclasses.replace(options, level=1, starts_at_zero=False))


def _no_worse_than_stock(
    circuit: QuantumCircuit,
    ours: Callable[[], QuantumCircuit] | None,
    device: Device,
    options: CompileOptions,
) -> QuantumCircuit:
    """Return the best of the results that are as good as Qiskit's in both depth and count."""
    exact = opened_exactly(circuit, device.target)
    widest = max((len(item.qubits) for item in circuit.data if not item.is_directive()), default=0)
    has_spare = options.borrows and not device.is_connected_throughout
    spare = len(device.qubits) - circuit.num_qubits if has_spare else 0
    has_ancillas = ours is not None and spare >= widest - 3
    # Where logic shrinks many times over, routing Qiskit's synthesis would take most of the time.
    if (
        ours
        and has_ancillas
        and widest > 3
        and is_as_good(ours(), before_layout(exact, device, options))
    ):
        return ours()
    stock = by_qiskit(exact, device, options)
    if widest < 3 and _is_left_to_sabre(circuit, stock):
        return stock
    found = [ours()] if ours else []
    if not has_ancillas:
        # Unlike our lowering, Qiskit's synthesis borrows qubits of the circuit itself.
        merged = merged_chains(circuit, starts_at_zero=options.starts_at_zero)
        if merged.count_ops() != circuit.count_ops():
            found.append(by_qiskit(opened_exactly(merged, device.target), device, options))
    harmless = [*(each for each in found if is_as_good(each, stock)), stock]
    return min(harmless, key=lambda each: price(*depth_and_count(each)))


def check_seed(seed: object) -> int:
    """Return a seed for the layout search; None stands for the default."""
    return 1 if seed is None else check_integer(seed, "seed", least=0)


def _is_left_to_sabre(circuit: QuantumCircuit, stock: QuantumCircuit) -> bool:
    """Whether our router would not pay on a circuit of gates on one or two qubits."""
    if stock.count_ops().get("barrier") != circuit.count_ops().get("barrier"):
        return False  # Guards have held Qiskit back.
    moves = [] if stock.layout is None else stock.layout.routing_permutation()
    if moves == sorted(moves):
        return True
    steps = steps_of(circuit)
    pairs = [step.qubits for step in steps if len(step.qubits) == 2]
    width = len({qubit for pair in pairs for qubit in pair})
    is_crowded = width >= _CROWDED_WIDTH and len(pairs) > _CROWDED_PAIRS * width
    return is_crowded and len(with_parity_networks(steps)) == len(steps)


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
