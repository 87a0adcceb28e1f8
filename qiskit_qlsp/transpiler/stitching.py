"""Writes a routed schedule out as a circuit with a layout."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qiskit.circuit import AncillaRegister, QuantumCircuit, QuantumRegister, Qubit
from qiskit.transpiler import Layout, TranspileLayout

from qiskit_qlsp.exceptions import LimitError

from .devices import Device
from .native import Translator
from .schedule import Schedule

MAX_COMPILED_GATES = 50_000_000


class Placed(NamedTuple):
    """A circuit on a device's sites, and the first and last site of each qubit that holds data.

    Attributes:
        occupied: As for a ``Schedule``.
        touched: The sites that the circuit uses, if those are known without reading it.
    """

    circuit: QuantumCircuit
    initial: dict[int, int]
    final: dict[int, int]
    occupied: Collection[int] = ()
    touched: Collection[int] = ()


def blank_on(
    circuit: QuantumCircuit, qubits: Sequence[Qubit], registers: Sequence[QuantumRegister] = ()
) -> QuantumCircuit:
    """Return an empty circuit with another's name, classical bits and variables, on new qubits."""
    blank = QuantumCircuit(
        list(qubits),
        list(circuit.clbits),
        *registers,
        *circuit.cregs,
        name=circuit.name,
        metadata=dict(circuit.metadata),
        inputs=circuit.iter_input_vars(),
        captures=circuit.iter_captured_vars(),
    )
    for variable in circuit.iter_declared_vars():
        blank.add_uninitialized_var(variable)
    return blank


def require_compilable(size: float) -> None:
    """Refuse a circuit of more gates than memory is likely to hold."""
    if size > MAX_COMPILED_GATES:
        raise LimitError(
            f"The compiled circuit would hold {size:.2g} gates, and the limit is "
            f"{MAX_COMPILED_GATES:.0g}. estimate_resources gives its cost without building it."
        )


def stitched(
    routed: Schedule, device: Device, blank: QuantumCircuit, *, guards: bool
) -> QuantumCircuit:
    """Unroll the loops onto a blank circuit, translating each piece once for each of its angles."""
    body, translator = routed.body, Translator(device, blank, guards=guards)
    counted = list(body.counted())
    fixed = {id(piece): translator.circuit(piece.ops) for piece, _ in counted if not piece.varying}
    require_compilable(
        sum(count * len(fixed.get(id(piece), piece.ops)) for piece, count in counted)
    )
    compiled = translator.blank.copy_empty_like()
    compiled.global_phase = routed.phase
    varying = {}
    for piece, count in counted:
        if piece.period > 1:
            runs, phase = translator.runs([piece.at(use) for use in range(piece.period)])
            varying[id(piece)] = itertools.cycle(runs)
            compiled.global_phase += phase * (count // piece.period)
        elif piece.varying:
            fixed[id(piece)] = translator.circuit(piece.at(0))
    for piece in body.unrolled():
        if id(piece) in fixed and blank.num_vars:  # Composing would declare each variable again.
            compiled.global_phase += fixed[id(piece)].global_phase
            for instruction in fixed[id(piece)].data:
                compiled._append(instruction)
        elif id(piece) in fixed:
            compiled.compose(fixed[id(piece)], inplace=True, copy=False)
        else:
            for instruction in next(varying[id(piece)]):
                compiled._append(instruction)
    return compiled


def layout_of(circuit: QuantumCircuit, routed: Placed, device: Device) -> TranspileLayout:
    """Complete the layouts of the data qubits: all others are zero, or stay where they are."""
    compiled = routed.circuit
    touched = routed.touched or {
        compiled.find_bit(qubit).index
        for qubit in {q for item in compiled.data for q in item.qubits}
    }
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
