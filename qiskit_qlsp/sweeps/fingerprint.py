"""A digest of a point's inputs, so that a saved point is reused for those inputs alone."""

from __future__ import annotations

import hashlib
import numbers
import pickle
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.steps import is_mcx, steps_of
from qiskit_qlsp.operators import Matrix, SingularBound

_STANDARD_GATES = frozenset(gate.base_class for gate in get_standard_gate_name_mapping().values())


def fingerprint(value: object) -> str:
    """Return a digest of a value's content that is the same in every process.

    Saved sweeps hold these digests. Changing how arrays, numbers, text or containers are read
    would stop them from resuming.
    """
    digest = hashlib.sha256()
    for chunk in _chunks(value):
        digest.update(b"%d:%b" % (len(chunk), chunk))
    return digest.hexdigest()[:32]


def _chunks(value: object) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None or isinstance(value, str | numbers.Number):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield f"array{value.shape}".encode()
        yield (value + 0.0).astype("<c16" if value.dtype.kind == "c" else "<f8").tobytes()
    elif isinstance(value, list | tuple):
        yield b"list%d" % len(value)
        for item in value:
            yield from _chunks(item)
    elif (content := _content(value)) is not None:
        yield from _chunks(content)
    else:
        # Equal objects may pickle differently. At worst, a saved point is then refused.
        yield pickle.dumps(value)


def _content(value: object) -> tuple[object, ...] | None:
    """Return the data that decide what an object does, without its caches and addresses."""
    if isinstance(value, Mapping):
        return "mapping", sorted(value.items(), key=lambda item: repr(item[0]))
    if sp.issparse(value):
        entries = sp.coo_array(value, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        return "sparse", entries.shape, entries.coords, entries.data
    if isinstance(value, Matrix):
        kind = type(value)
        given = {
            name: item
            for name, item in vars(value).items()
            if not name.startswith("_") and not isinstance(getattr(kind, name, 0), cached_property)
        }
        return kind.__name__, given
    if isinstance(value, SingularBound):
        return "bound", f"{value.value:.6g}"  # Iterative bounds differ in their last digits.
    return _circuit_content(value) or _backend_content(value)


def _circuit_content(value: object) -> tuple[object, ...] | None:
    if isinstance(value, SparsePauliOp):
        return "paulis", value.to_list()
    if isinstance(value, Operator | Statevector):
        return "operator", value.data
    if isinstance(value, QuantumCircuit):
        return "circuit", value.num_qubits, [step[:2] for step in steps_of(value)]
    if isinstance(value, BlockEncodingGate):
        return "encoding", value.alpha, value.shape, value.num_flag_qubits, value.definition
    if isinstance(value, Gate):
        if is_mcx(value) or value.base_class in (*_STANDARD_GATES, UnitaryGate):
            return "gate", value.name, value.params
        return None if value.definition is None else ("gate", value.definition)
    return None


def _backend_content(value: object) -> tuple[object, ...] | None:
    if isinstance(value, NoiseModel):
        errors = value.to_dict()["errors"]
        return "noise", [{k: v for k, v in error.items() if k != "id"} for error in errors]
    if isinstance(value, AerSimulator):
        # Its target is left out, since the number of qubits there follows the machine's memory.
        edges = sorted(value.coupling_map or ())
        return "aer", {k: v for k, v in value.options.items() if v is not None}, edges
    if isinstance(value, BackendV2):
        return "device", value.name, value.target
    if isinstance(value, Target):
        gates = {
            name: {qubits: p and (p.duration, p.error) for qubits, p in value[name].items()}
            for name in value.operation_names
        }
        times = [p and (p.t1, p.t2) for p in value.qubit_properties or ()]
        return "target", value.num_qubits, gates, times
    return None
