"""Exact loading of amplitudes, by a tree of multiplexed rotations.

Qiskit's ``StatePreparation`` is shallower for dense complex vectors, but is not exact: it drops
differences near 1e-6, and on nine qubits it can fail or prepare another state.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate, cost_of
from qiskit_qlsp.operators.base import phases_of
from qiskit_qlsp.tensors.piecewise import Piecewise
from qiskit_qlsp.validation import Array, as_vector, check_integer

from .rotations import phase_steps, rotation_steps, table_steps


class LoadStateGate(StructuredGate):
    """Takes ``|0⟩`` to ``Σ v[i] |i⟩ / ‖v‖``, global phase included.

    From the top qubit down, a multiplexed Y rotation splits the weight of each branch between its
    halves. A diagonal then sets complex phases. Zeros among the amplitudes make it shorter::

        i_0  ────────────────╡ Ry ╞──╡        ╞──
        i_1  ────────╡ Ry ╞─────■────╡ phases ╞──
        i_2  ──╡ Ry ╞───■───────■────╡        ╞──

    The gate loads right-hand sides, and the weights (PREP) of a linear combination of unitaries.

    Qubits: ``i``, least significant first.

    See Möttönen, Vartiainen, Bergholm and Salomaa, "Transformation of quantum states using
    uniformly controlled rotations" (arXiv:quant-ph/0407010).

    Args:
        amplitudes: The vector ``v``, of any norm. It is padded with zeros.
        num_qubits: The width of the gate. By default, the fewest qubits that hold ``v``.
        label: The name in drawings.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> Statevector(LoadStateGate([3, 0, -4]).definition).data.real.round(9) + 0.0
        array([ 0.6,  0. , -0.8,  0. ])
    """

    clean_qubits_wanted = 0

    def __init__(
        self, amplitudes: ArrayLike, num_qubits: int | None = None, *, label: str | None = "load"
    ) -> None:
        vector = as_vector(amplitudes, "amplitudes")
        needed = max(qubits_for(len(vector)), 1)
        width = needed if num_qubits is None else num_qubits
        if not vector.any():
            raise QLSPError("amplitudes are all zero, which is no quantum state.")
        super().__init__("load_state", check_integer(width, "num_qubits", least=needed), label)
        self.amplitudes = np.zeros(2**needed, vector.dtype)
        self.amplitudes[: len(vector)] = vector / scipy.linalg.norm(vector)

    @cached_property
    def cost(self) -> float:
        """The cost of the tree; for a long vector, a guess from its nonzero entries."""
        if len(self.amplitudes) <= 2**10:
            return cost_of(self._forward_steps)
        entries = min(len(self.amplitudes), np.count_nonzero(self.amplitudes) * self.num_qubits)
        return float(entries * (3.0 if np.iscomplexobj(self.amplitudes) else 1.5))

    def _build(self) -> Iterable[Step]:
        qubits = range(qubits_for(len(self.amplitudes)))
        is_complex = np.iscomplexobj(self.amplitudes)
        for bit, angles in angle_tree(np.abs(self.amplitudes) if is_complex else self.amplitudes):
            yield from table_steps(angles, qubits[bit + 1 :], bit, from_zero=True)
        if is_complex:
            phases = np.where(self.amplitudes == 0, np.nan, np.angle(self.amplitudes))
            yield from phase_steps(phases, qubits)


def conditional_loading(
    edges: Sequence[Array], amplitudes: Array, controls: Sequence[int], label: Sequence[int]
) -> list[Step]:
    """Load into ``label`` a real state that depends on the controls.

    Args:
        edges: The ranges of each control axis.
        amplitudes: The state on each product of ranges, along the last axis. All zeros: any state.
        controls: The control qubits, lowest first.
        label: The qubits to load, which are zero.
    """
    steps = []
    for bit, angles in angle_tree(amplitudes):
        table = Piecewise((*edges, np.arange(angles.shape[-1] + 1)), np.round(angles, 14))
        steps += rotation_steps(table, [*label[bit + 1 :], *controls], label[bit], from_zero=True)
    return steps


def angle_tree(amplitudes: Array) -> Iterator[tuple[int, Array]]:
    """Yield each bit of the last axis, highest first, with its angles by the higher bits."""
    levels = []
    while amplitudes.shape[-1] > 1:
        low, high = amplitudes[..., 0::2], amplitudes[..., 1::2]
        amplitudes = np.hypot(low, high)
        # Adding zero removes negative zeros, which would give the same rotation another angle.
        levels.append(np.where(amplitudes > 0, 2 * np.arctan2(high + 0.0, low), np.nan))
    return reversed(list(enumerate(levels)))


def weighted_sum_steps(weights: Array, label: Sequence[int], select: Sequence[Step]) -> list[Step]:
    """Wrap ``select`` in PREP and UNPREP, which sum its terms with ``weights / ‖weights‖₁``."""
    if not label:
        return [*select, *phase_steps(np.angle(weights), [])]
    roots = np.sqrt(np.abs(weights))
    prepare = LoadStateGate(roots * phases_of(weights), label="PREP")
    unprepare = LoadStateGate(roots, label="PREP").inverse()
    return [Step(prepare, tuple(label)), *select, Step(unprepare, tuple(label))]
