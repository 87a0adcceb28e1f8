"""Partial permutations with a PREP for each column and an UNPREP for each row.

Alpha is then the spectral norm of ``|A|``, whatever the pattern: the least that any encoding by
moved amplitudes can reach, and ``‖A‖`` itself for a matrix without sign changes.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.permutation_network import network_steps
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.state import conditional_loading
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.bands import partial_permutations
from qiskit_qlsp.operators.base import phases_of

from .stored import MatrixEncoding

_POWER_STEPS = 60


class BalancedEncoding(MatrixEncoding):
    """Splits each entry as ``a_ij / alpha = r_ik c_jk``, where ``k`` is its partial permutation.

    A PREP that depends on the column loads ``c``, a Beneš network carries ``j`` to ``i``, and an
    UNPREP that depends on the row reads ``r``. The split follows the Perron vector of ``|A|ᵀ|A|``,
    and a flag takes what a column has left over::

        matrix  ══════j════════j═════╡ j → i ╞═════i═══════
        label   ══╡ PREP ╞═════│═════════k═════╡ UNPREP ╞══
        flag    ────────────╡ Ry ╞─────────────────────────

    Qubits: the matrix, the label ``k``, the flag.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838, for Gram matrices.
    """

    matrix: GridMatrix
    clean_qubits_wanted = 0

    def __init__(self, matrix: GridMatrix) -> None:
        entries = matrix.stored
        unit = np.abs(entries.data).max()
        sizes = abs(entries).tocsr() / unit
        transposed, profile = sizes.T, np.ones(entries.shape[1])
        for _ in range(_POWER_STEPS):
            profile = transposed @ (sizes @ profile)
            profile = np.maximum(profile / profile.max(), 1e-60)
        image = sizes @ profile
        norm = np.sqrt(np.max((transposed @ image) / profile))
        tilt = profile[entries.col] / image[entries.row]
        self._row_amplitudes = np.sqrt(np.abs(entries.data) / unit * tilt)
        self._column_amplitudes = np.sqrt(np.abs(entries.data) / unit / tilt) / norm
        self._terms = partial_permutations(entries.row, entries.col, entries.data)
        flags = max(qubits_for(self._terms.max() + 1), 1) + 1
        name = "balanced partial permutations"
        super().__init__(matrix, name, unit * norm, sum(matrix.axis_qubits), flags)

    @cached_property
    def cost(self) -> float:
        """A full table for each stage of the network, and for PREP and UNPREP."""
        table = 2.0 ** (self.num_matrix_qubits + self.num_flag_qubits - 1)
        return 1.5 * table * (self.num_matrix_qubits + 1.5)

    def _build(self) -> Iterable[Step]:
        entries, positions = self.matrix.stored, self.matrix.positions()
        rows, columns = positions[entries.row], positions[entries.col]
        register = range(self.num_matrix_qubits)
        *label, flag = range(self.num_matrix_qubits, self.num_qubits)
        network, signs = network_steps(self._terms, columns, rows, register, label)

        edges = [np.arange(2 ** len(register) + 1)]
        leaving, arriving = np.zeros((2, 2 ** len(register), 2 ** len(label)))
        arriving[rows, self._terms] = self._row_amplitudes
        turns = phases_of(entries.data) * signs
        is_complex = np.iscomplexobj(turns)
        leaving[columns, self._terms] = self._column_amplitudes * (1 if is_complex else turns)
        yield from conditional_loading(edges, leaving, register, label)
        if is_complex:
            phases = np.full(leaving.shape, np.nan)
            phases[columns, self._terms] = -2 * np.angle(turns)
            yield from table_steps(phases.ravel(), [*label, *register], flag, "z")
        kept = np.linalg.norm(leaving, axis=1)
        kept[kept > 1 - 1e-14] = 1.0
        yield from table_steps(2 * np.arccos(kept), register, flag, from_zero=True)
        yield from network
        yield from inverted(conditional_loading(edges, arriving, register, label))
