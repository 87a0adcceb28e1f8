"""A scalar multiple: alpha is ``|c|`` times as large, and the phase of ``c`` is global."""

from __future__ import annotations

import cmath
from collections.abc import Iterable

import scipy.sparse as sp
from qiskit.circuit.library import GlobalPhaseGate

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step


class ScaledEncoding(BlockEncodingGate, operator="*"):
    """``c A`` as ``exp(i arg c) U``, with ``alpha = |c| alpha_A``.

    Qubits: those of the inner encoding.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.
    """

    def __init__(self, inner: BlockEncodingGate, factor: complex) -> None:
        if not factor or not cmath.isfinite(factor):
            raise QLSPError(f"An encoding's factor must be finite and not zero, not {factor}.")
        self.inner, self.factor = inner, factor if factor.imag else factor.real
        registers = inner.num_matrix_qubits, inner.num_flag_qubits, inner.num_scratch_qubits
        self._declare(
            abs(factor) * inner.alpha, inner.shape, *registers, label="c·A", holds=[inner]
        )

    def _build(self) -> Iterable[Step]:
        yield Step(self.inner, tuple(range(self.num_qubits)))
        if phase := cmath.phase(self.factor):
            yield Step(GlobalPhaseGate(phase), ())

    def _entries(self) -> sp.csr_array:
        return self.factor * self.inner.to_sparse()
