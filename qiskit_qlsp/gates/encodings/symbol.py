"""A function of a separable operator, applied mode by mode."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.state import conditional_loading
from qiskit_qlsp.gates.steps import Step, placed
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.validation import Array

from .bases import Basis


class SymbolEncoding(BlockEncodingGate):
    """``(⊗ V_a) g(Σ_a Λ_a) (⊗ V_a⁻¹)``, for lines ``V_a Λ_a V_a⁻¹`` and a function g.

    A flag is rotated by a table of g over its largest value, so with unitary bases alpha is the
    norm. Qubits: a register for each axis, the last lowest; the table's flag; the bases' flags::

        x ─┤ analysis ├──■──┤ synthesis ├─
        y ─┤ analysis ├──■──┤ synthesis ├─
        flag ──────────┤ Ry ├───────────── ⟨0|

    With several functions, the first flags select one of their tables. Each table is divided by its
    own largest value. ``peak`` is that value for the first, and ``sizes`` holds all over ``peak``.

    If one axis lies across a wall, g gives each mode of the others a profile. The flag takes the
    profile's norm, and a tree of rotations loads its direction into that axis's label.

    Source: Tong, An, Wiebe and Lin, arXiv:2008.13295, who call it fast inversion.
    """

    def __init__(self, bases: Sequence[Basis], *symbols: Callable[[Array], Array]) -> None:
        self._bases = tuple(bases)
        values = np.asarray(sum(np.ix_(*(basis.values for basis in bases))))
        weights = np.ravel(math.prod(np.ix_(*(b.weights * np.ones(len(b.values)) for b in bases))))
        mixing = next((basis.mixing for basis in bases if basis.mixing is not None), np.eye(1))
        with np.errstate(invalid="ignore"):
            found = [g(values).reshape(values.size, -1)[:, : mixing.shape[1]] for g in symbols]
            tables = weights[:, None] * np.array(found) @ mixing.T
        peaks = np.nanmax(np.hypot.reduce(abs(tables), axis=2), axis=1)
        self.peak, self.sizes = float(peaks[0]), peaks / peaks[0]
        self.num_selector_qubits = qubits_for(len(symbols))
        unused = [(0, 2**self.num_selector_qubits - len(symbols)), (0, 0), (0, 0)]
        tables = np.pad(tables / peaks[:, None, None], unused, constant_values=np.nan)
        self._table = tables.reshape(-1, len(mixing))
        bits = sum(basis.bits for basis in bases)
        self._flag = bits + self.num_selector_qubits
        flags = self.num_selector_qubits + 1 + sum(basis.num_flags for basis in bases)
        alpha = self.peak * math.prod(basis.alpha for basis in bases)
        self._declare(alpha, (2**bits, 2**bits), bits, flags, 0, label="g(A)")

    @cached_property
    def cost(self) -> float:
        """The table, and the slowest axis, about a third of whose gates overlap with others."""
        table = 1.5 * self._table.size * (1 + self._is_complex)
        return table + 0.7 * max(cost_of([*b.analysis, *b.synthesis]) for b in self._bases)

    @property
    def qubit_order(self) -> list[int]:
        """Axis by axis from the highest bit down, with the table's flag beside its controls."""
        first, *others = [[*reversed(wires)] for wires in self._wires]
        flags = range(self.num_matrix_qubits, self._flag + 1)
        return [*first[::-1], *flags, *itertools.chain(*others)]

    @property
    def _is_complex(self) -> bool:
        return bool(np.nanmax(abs(self._table.imag)) > 1e-15)

    @cached_property
    def _wires(self) -> list[list[int]]:
        """The register and the flags of each axis."""
        flags = iter(range(self._flag + 1, self.num_qubits))
        registers = axis_registers([basis.bits for basis in self._bases])
        return [
            [*register, *itertools.islice(flags, basis.num_flags)]
            for register, basis in zip(registers, self._bases, strict=True)
        ]

    def _build(self) -> Iterable[Step]:
        axes = list(zip(self._bases, self._wires, strict=True))
        flag = self._flag
        controls = [wires[qubit] for basis, wires in axes[::-1] for qubit in basis.mode_qubits]
        controls += range(self.num_matrix_qubits, flag)
        for basis, wires in axes:
            yield from placed(basis.analysis, wires)
        label = [wires[qubit] for basis, wires in axes for qubit in basis.label_qubits]
        real = abs(self._table) if self._is_complex else self._table.real
        sizes = np.hypot.reduce(real, axis=1) if label else real[:, 0]
        yield from table_steps(2 * np.arccos(np.clip(sizes, -1, 1)), controls, flag, from_zero=True)
        if label:
            modes = [np.arange(len(real) + 1)]
            yield from conditional_loading(modes, np.nan_to_num(real), controls, label)
        if self._is_complex:
            phases = np.where(real > 0, -2 * np.angle(self._table), np.nan)
            yield from table_steps(phases.ravel(), [*label, *controls], flag, "z")
        for basis, wires in axes:
            yield from placed(basis.synthesis, wires)
