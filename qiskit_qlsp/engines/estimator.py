"""Expectation values from a V2 estimator."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp.exceptions import QLSPError

from .jobs import Task
from .options import RunOptions
from .primitives import PrimitiveEngine


class Estimator(PrimitiveEngine):
    """Asks for the precision that the shots would give."""

    measures_observables = True

    def __init__(self, options: RunOptions) -> None:
        if options.shots is None:
            raise QLSPError(
                "An estimator gives single numbers, and not x. Leave backend out, or pass it to "
                "expectation, overlap or solution_norm."
            )
        if options.mitigate:
            raise QLSPError(
                "mitigate works on counts, which an estimator does not give. Pass its backend, or "
                "set the estimator's own resilience_level."
            )
        super().__init__(options)

    @classmethod
    def accepts(cls, options: RunOptions) -> bool:
        """Take any V2 estimator."""
        return isinstance(options.backend, BaseEstimatorV2)

    def expectations(
        self, circuit: QuantumCircuit, observables: Sequence[SparsePauliOp], shots: int
    ) -> list[tuple[float, float]]:
        """Compile the circuit, move the observables to where its qubits end, and run one job."""
        estimator = self._primitive
        assert estimator is not None
        compiled = self._compile(circuit, shots, len(observables))
        precision = 1 / math.sqrt(max(shots // len(observables), 1))
        wires = [compiled.wires[qubit] for qubit in range(observables[0].num_qubits)]
        placed = [one.apply_layout(wires, compiled.circuit.num_qubits) for one in observables]
        task = Task(
            compiled.circuit, lambda isa: estimator.run([(isa, placed)], precision=precision)
        )
        terms = [
            (one.paulis.to_labels(), (one.coeffs.round(9) + 0j).tolist()) for one in observables
        ]
        (result,) = self._run([task], estimator, circuit, compiled, (terms, shots))
        values, errors = (
            np.ravel(part).tolist() for part in (result[0].data.evs, result[0].data.stds)
        )
        # An estimator that adds noise to an exact value may report none.
        return [(value, error or precision) for value, error in zip(values, errors, strict=True)]
