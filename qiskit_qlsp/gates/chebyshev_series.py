"""Any polynomial of a Hermitian matrix, by up to four QSVTs that share their queries."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from qiskit.circuit.library import CXGate, HGate, RZGate

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.qsp.chebyshev import parity_parts, peak
from qiskit_qlsp.qsp.polynomial import PEAK
from qiskit_qlsp.validation import Array

from .block_encoding import BlockEncodingGate
from .loading.state import weighted_sum_steps
from .projector_phase import marking_cost
from .qsvt import QSVTGate
from .repeats import Repeat, Varying
from .steps import Step, flip
from .structured import UnderControlGate
from .symmetry import is_hermitian

_ROUNDING = 1e-14


class ChebyshevEncoding(BlockEncodingGate):
    """``Σ c[k] T_k(A / alpha)`` for a Hermitian A; alpha is the sum of the parts' peaks.

    The even and odd, real and imaginary parts are a QSVT each. Those differ only in their phases,
    so a label selects the phases, and the queries need no control. Only the last one does, since
    the parts of the other parity stop one query short::

        matrix, flags  ═══════════╡ U ╞═╡     ╞═╡ U† ╞═ ··· ═╡ U ╞═══════════
        phase          ───── H ─────────┤ Π_φ ├──────── ··· ───│──── H ──────
        label          ═╡ PREP ╞═══════════k═══════════ ··· ═══■═══╡ PREP† ╞═

    Qubits: the matrix, the flags of U, the phase qubit, the label, scratch.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.

    Attributes:
        degree: The number of queries.
    """

    def __init__(
        self, encoding: BlockEncodingGate, chebyshev: Array, phase_solver: str = "nlft"
    ) -> None:
        self._encoding, self._parts = encoding, _parts(encoding, chebyshev, phase_solver)
        self.degree = max(gate.degree for _, gate in self._parts.values())
        self._is_real = not chebyshev.imag.any()
        # A label has a bit for the parity and one for the imaginary part, where parts differ in it.
        self._bits = [at for at in (0, 1) if len({key[at] for key in self._parts}) > 1]
        self._bits = self._bits[: len(self._parts) - 1]
        first = next(iter(self._parts.values()))[1]
        flags = (
            encoding.num_flag_qubits + 1 + len(self._bits) if self._bits else first.num_flag_qubits
        )
        self._declare(
            sum(abs(weight) for weight, _ in self._parts.values()),
            first.shape,
            encoding.num_matrix_qubits,
            flags,
            encoding.num_scratch_qubits,
            label="p(A)",
            holds=[encoding],
        )

    @cached_property
    def _is_hermitian(self) -> bool:  # type: ignore[override]
        return self._is_real and is_hermitian(self._encoding, None)

    @cached_property
    def cost(self) -> float:
        """That of the longest part, and the label's gates in each phase."""
        longest = max(gate.cost for _, gate in self._parts.values())
        if not self._bits:
            return longest
        each = marking_cost(self._encoding.num_flag_qubits) / 2 + 2.0 * (1 << len(self._bits))
        return longest + self.degree * each + (0 in self._bits) * self._encoding.cost

    def _build(self) -> Iterable[Step]:
        label = range(self.scratch.start - len(self._bits), self.scratch.start)
        weights = np.zeros(2 ** len(label), dtype=complex)
        for key, (weight, gate) in self._parts.items():
            weights[self._label_of(key)], select = (
                weight,
                [Step(gate, tuple(range(self.num_qubits)))],
            )
        weights = weights if weights.imag.any() else weights.real
        return weighted_sum_steps(weights, label, [*self._selection(label)] if label else select)

    def _label_of(self, key: tuple[int, int]) -> int:
        """Return a part's label. Its parity bit is set if it takes the last query."""
        values = key[0] == self.degree % 2, key[1]
        return sum(values[at] << place for place, at in enumerate(self._bits))

    def _selection(self, label: range) -> Iterable[Step]:
        bits, degree, phase_qubit = self.num_matrix_qubits, self.degree, label.start - 1
        angles, count = functools.cache(self._angles), 2 ** len(label)
        zero_flags = Cube(2 ** (phase_qubit - bits) - 1, 0)
        mark = flip(zero_flags, range(bits, phase_qubit), phase_qubit)._replace(frame=True)

        def phase(places: range) -> list[Step]:
            """Rotate by each Walsh term of the label's phase, in Gray order."""
            steps, masks = [], [at ^ at >> 1 for at in range(count)]
            for mask, later in zip(masks, [*masks[1:], 0], strict=True):
                indices = range(
                    count * places.start + mask, count * places.stop, count * places.step
                )
                control = label[(mask ^ later).bit_length() - 1]
                steps.append(Step(Varying(RZGate, angles, indices), (phase_qubit,)))
                steps.append(Step(CXGate(), (control, phase_qubit), frame=True))
            return (
                steps if places.start in (0, degree) and len(places) == 1 else [mark, *steps, mark]
            )

        query = self._encoding.on(range(bits), bits, self.scratch.start)
        hadamard, shared = Step(HGate(), (phase_qubit,), frame=True), degree - (0 in self._bits)
        yield from (hadamard, *phase(range(1)))
        if shared:
            between = phase(range(1, shared, 2)), phase(range(2, shared, 2))
            yield Step(
                Repeat([query], shared, between, self.scratch), tuple(range(self.num_qubits))
            )
            yield from phase(range(shared, shared + 1))
        if shared < degree:
            last = self._encoding.inverse() if shared % 2 else self._encoding
            yield Step(UnderControlGate(last), (label[0], *query.qubits))
            yield from phase(range(degree, degree + 1))
        yield hadamard

    def _angles(self) -> list[float]:
        """Return the angles of the ``Rz`` gates, by place in the circuit and then by Walsh term."""
        table = np.zeros((self.degree + 1, 2 ** len(self._bits)))
        for key, (_, gate) in self._parts.items():
            # A shorter part starts late: without phases, the queries before it cancel in pairs.
            start = (self.degree - gate.degree) // 2 * 2
            table[start : start + gate.degree + 1, self._label_of(key)] = 2 * gate.phases[::-1]
        # Unless the phase qubit is flipped to mark the flags, the rotation turns the other way.
        table[[0, -1]] *= -1
        return list(
            (table @ scipy.linalg.hadamard(table.shape[1]) / table.shape[1]).ravel().tolist()
        )

    def _entries(self) -> sp.csr_array:
        return sum(weight * gate.to_sparse() for weight, gate in self._parts.values())


def _parts(
    encoding: BlockEncodingGate, chebyshev: Array, phase_solver: str
) -> dict[tuple[int, int], tuple[complex, QSVTGate]]:
    """Return each part's weight and QSVT, by its parity and by whether it is the imaginary one."""
    unit, parts = chebyshev / abs(chebyshev).max(), {}
    # A series with one phase throughout is a multiple of a real one.
    turn = np.exp(0.5j * np.angle(unit @ unit))
    turn = turn if unit.imag.any() and abs((unit / turn).imag).max() < _ROUNDING else 1.0
    for side, series in enumerate([(chebyshev / turn).real, (chebyshev / turn).imag]):
        for part in parity_parts(series):
            if abs(part).max() > _ROUNDING * abs(chebyshev).max():
                gate = QSVTGate(
                    encoding, part / (top := peak(part) / PEAK), phase_solver=phase_solver
                )
                parts[gate.degree % 2, side] = turn * (1j if side else 1) * top, gate
    return parts
