"""A polynomial of a matrix that need not be normal."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import CPhaseGate, HGate, RYGate, RZGate, XGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.qsp.generalized import circle_bound, rotations
from qiskit_qlsp.validation import Array

from .block_encoding import BlockEncodingGate
from .projector_phase import marking_cost
from .repeats import Repeat, Varying
from .steps import Step, flip
from .structured import UnderControlGate


class PowerSeriesEncoding(BlockEncodingGate):
    """``Σ c[k] B^k`` for the block ``B = A / alpha`` of U, with one query for each degree.

    Alpha is the polynomial's largest modulus on the unit circle. A counter, kept in the Fourier
    basis, goes up whenever U leaves its flags nonzero, so that k queries have the block ``B^k``.
    Rotations of the signal qubit, which controls U, then give any polynomial::

        matrix  ═════════╡   ╞══════════════════ ··· ═════════
        flags   ═════════╡ U ╞═══╡ ≠ 0 ╞════════ ··· ═════ ⟨0|
        signal  ─┤ R_0 ├───■────────│───┤ R_1 ├─ ··· ───── ⟨0|
        counter ═╡ H ╞═══════════╡ + 1 ╞════════ ··· ═╡ H ╞ ⟨0|

    Qubits: the matrix, the flags of U, the signal, the counter, scratch.

    Source: Motlagh and Wiebe, arXiv:2308.01501; the counter is that of Low and Wiebe,
    arXiv:1805.00675.
    """

    def __init__(self, encoding: BlockEncodingGate, coefficients: Array) -> None:
        self.encoding, self.degree = encoding, len(coefficients) - 1
        self.coefficients = coefficients if coefficients.imag.any() else coefficients.real
        flags = encoding.num_flag_qubits
        # If every query fails the counter may wrap to zero, but the flags then end nonzero.
        self._counter_bits = qubits_for(max(self.degree, 1)) if flags else 0
        self._declare(
            circle_bound(coefficients),
            encoding.shape,
            encoding.num_matrix_qubits,
            flags + 1 + self._counter_bits,
            max(encoding.num_scratch_qubits, int(flags > 1 and self._counter_bits > 0)),
            label="p(A)",
            holds=[encoding],
        )

    @cached_property
    def cost(self) -> float:
        """The degree times the estimated depth of a controlled query and a counter increment."""
        counting = marking_cost(self.encoding.num_flag_qubits) + 3 * self._counter_bits
        return self.degree * (UnderControlGate(self.encoding).cost + counting)

    def _build(self) -> Iterable[Step]:
        bits, degree, signal = self.num_matrix_qubits, self.degree, self.encoding.scratch.start
        counter, angles = range(signal + 1, self.scratch.start), functools.cache(self._angles)
        axes = [RZGate, RYGate, RZGate] if np.iscomplexobj(self.coefficients) else [RYGate]

        def rotation(first: int, stop: int) -> list[Step]:
            count = len(axes)
            uses = [range(count * first + at, count * stop, count) for at in range(count)]
            return [
                Step(Varying(axis, angles, indices), (signal,))
                for axis, indices in zip(axes, uses, strict=True)
            ]

        hadamards = [Step(HGate(), (qubit,), frame=True) for qubit in counter]
        yield from (*hadamards, *rotation(0, 1))
        if degree:
            plain = self.encoding.on(range(bits), bits, self.scratch.start)
            query = Step(UnderControlGate(self.encoding), (signal, *plain.qubits))
            part = [query, *self._counting(range(bits, signal), counter), *rotation(1, degree + 1)]
            yield Step(Repeat(part, degree, (), self.scratch), tuple(range(self.num_qubits)))
        yield from hadamards

    def _counting(self, flags: range, counter: range) -> Iterator[Step]:
        if not counter:
            return
        failed, marking = flags[0], []
        if len(flags) > 1:
            failed = self.scratch.start
            marking = [flip(Cube(2 ** len(flags) - 1, 0), flags, failed), Step(XGate(), (failed,))]
        marking = [step._replace(frame=True) for step in marking]
        yield from marking
        for place, qubit in enumerate(counter):
            yield Step(CPhaseGate(math.pi / 2**place), (failed, qubit))
        yield from marking[::-1]

    def _angles(self) -> list[float]:
        """Return the Euler angles of all rotations, in the order of the circuit."""
        a, b = rotations(self.coefficients / self.alpha).T
        if not np.iscomplexobj(self.coefficients):
            return list((2 * np.arctan2(b, a)).tolist())
        first, second = np.angle(a), np.angle(b)
        angles = [-first - second, 2 * np.arctan2(abs(b), abs(a)), second - first]
        return list(np.ravel(angles, "F").tolist())

    def _entries(self) -> sp.csr_array:
        block = self.encoding.to_sparse() / self.encoding.alpha
        identity = sp.eye_array(block.shape[0], format="csr")
        total = 0 * identity
        for coefficient in self.coefficients[::-1]:
            total = block @ total + coefficient * identity
        return sp.csr_array(total)
