"""Loading of a tensor train, by a staircase of isometries."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates.steps import Step, placed
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.tensors.truncation import left_singular, norms, rank_within
from qiskit_qlsp.validation import Array, check_tol

from .simplification import cheapest_within
from .staircase import staircase_depth, staircase_steps
from .state import LoadStateGate

MAX_LOADED_RANK = 64


# On fewer qubits a train saves too little to be worth its search.
_LEAST_TRAIN_QUBITS = 5


class LoadTrainGate(StructuredGate):
    """Takes ``|0⟩`` to ``Σ v[j] |j⟩ / ‖v‖`` for a tensor train ``v``, global phase included.

    One bond is prepared as an entangled pair of registers. From there, each core is an isometry
    that finishes one qubit and moves the bond, on ``⌈log₂ rank⌉`` qubits, one place outwards::

        j_0  ───────────────────┤   ├──
        j_1  ────────────┤   ├──┤ V ├──
        j_2  ──┤      ├──┤ V ├─────────
        j_3  ──┤ bond ├──┤ V ├─────────
        j_4  ────────────┤   ├─────────

    An isometry of rank 2 has at most two CZ gates. A qubit that is not entangled, to within
    ``tol``, is one rotation. The staircase skips it, and joins neighbours among the other qubits.

    Qubits: ``j``, least significant first. There are no ancillas.

    See Schön, Solano, Verstraete, Cirac and Wolf, "Sequential generation of entangled multiqubit
    states" (arXiv:quant-ph/0501096).

    Args:
        train: The vector ``v``, of any norm.
        tol: The distance that the state may have from ``v / ‖v‖``.
        label: The name in drawings.

    Attributes:
        train: The vector that is really prepared, with the norm of the given one.
    """

    clean_qubits_wanted = 0

    def __init__(self, train: Train, tol: float = 0, label: str | None = "load") -> None:
        if not train.norm:
            raise QLSPError("The vector is zero, which is no quantum state.")
        super().__init__("load_train", train.num_bits, label)
        self._state = cheapest_within(train, check_tol(tol, least=0))
        self.train = train.norm * self._state.joined()

    @cached_property
    def cost(self) -> float:
        """A guess of the depth from the ranks alone."""
        return staircase_depth(self._state.rest)

    def _build(self) -> Iterable[Step]:
        singles, rest = self._state
        require_loadable(rest)
        for bit, state in singles.items():
            yield from placed(staircase_steps(Train([state.reshape(1, 2, 1)])), [bit])
        others = [bit for bit in range(self.num_qubits) if bit not in singles]
        yield from placed(staircase_steps(rest), others)


def require_loadable(train: Train) -> None:
    """Refuse a train whose isometries would take tens of thousands of gates each."""
    if (rank := max(train.ranks, default=1)) > MAX_LOADED_RANK:
        raise LimitError(
            f"The data does not compress: its tensor train reached rank {rank}, and at most "
            f"{MAX_LOADED_RANK} can be loaded. Smooth it or raise tol, or give its values to "
            "LoadStateGate."
        )


class LoadVectorGate(StructuredGate):
    """Loads a stored vector to within ``tol``. The loader is chosen only when first needed."""

    clean_qubits_wanted = 0

    def __init__(self, amplitudes: Array, tol: float) -> None:
        super().__init__("load_vector", max(qubits_for(len(amplitudes)), 1), "b")
        self._amplitudes, self._tol = amplitudes, tol

    @cached_property
    def plain(self) -> LoadStateGate:
        """The exact loader of the vector, which may be deeper but takes no search."""
        return LoadStateGate(self._amplitudes)

    @property
    def is_plain(self) -> bool:
        """Whether the vector is so short that ``plain`` is taken with no search."""
        return bool(self.num_qubits < _LEAST_TRAIN_QUBITS)

    def _build(self) -> Iterable[Step]:
        gate = self.plain if self.is_plain else cheapest_loader(self._amplitudes, self._tol)
        return [Step(gate, tuple(range(self.num_qubits)))]


def cheapest_loader(
    amplitudes: ArrayLike, tol: float, label: str | None = "load"
) -> LoadStateGate | LoadTrainGate:
    """Return the cheaper loader of a vector: the exact one, or a tensor train within ``tol``."""
    exact, tol = LoadStateGate(amplitudes, label=label), check_tol(tol, least=0)
    if not may_compress(exact.amplitudes, tol):
        return exact
    # The two errors add, and the first grows a little when the train is normalised.
    gate = LoadTrainGate(Train.from_array(amplitudes, tol / 21), 0.95 * tol, label)
    is_loadable = max(gate.train.ranks, default=1) <= MAX_LOADED_RANK
    return gate if is_loadable and gate.cost < exact.cost else exact


def may_compress(state: Array, tol: float) -> bool:
    """Whether a random projection suggests that the middle bond's rank is low enough to load."""
    rows, size = 2 ** (qubits_for(len(state)) // 2), 2 * MAX_LOADED_RANK
    if rows <= size:
        return True
    matrix = np.pad(state, (0, -len(state) % rows)).reshape(rows, -1)
    sketch = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], size))
    values = left_singular(sketch)[1]
    return rank_within(values / norms(values), max(tol, 1e-13)) <= MAX_LOADED_RANK
