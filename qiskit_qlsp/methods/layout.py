"""Where a system's unknowns sit among the basis states, and how they are scaled there."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates import block_encode
from qiskit_qlsp.gates.arithmetic.permutation_network import relabelling_steps
from qiskit_qlsp.gates.encodings.natural_order import coordinate_steps
from qiskit_qlsp.gates.loading.rotations import scaling_steps
from qiskit_qlsp.gates.loading.train import LoadTrainGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Stored
from qiskit_qlsp.tensors.piecewise import Piecewise, merged_edges
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse, require_storable

_ROUNDING, _MAX_RANGES = 1e-14, 1000
Rows = TypeVar("Rows", Array, Sparse)


Factors = Array | complex
"""A factor for each unknown, or one number if they are all equal."""


class Loader(NamedTuple):
    """Gates that take zero to ``layout.place(b) / scale``, where their flags are zero.

    Attributes:
        steps: The gates, on the layout's qubits and then on the flags.
        scale: The factor by which b exceeds the amplitudes.
        num_flags: The flags that the loader adds to the circuit.
        closing: If several vectors are loaded side by side, the gates that add them up at the end.
            The qubits that tell them apart are the first flags of the inverse.
    """

    steps: Sequence[Step]
    scale: complex
    num_flags: int = 0
    closing: Sequence[Step] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """The circuit solves ``(R A C) y = R b`` for diagonal R and C, and ``x = C y``.

    Methods that take ``unknowns`` answer for those, as Python integers of any size, or by default
    for all. A factor that is the same for all is returned as one number.

    Attributes:
        shape: The shape of A.
        grid: The grid whose axes each have qubits of their own, if any. R and C then have one
            value for each of its stored points.
        order: The basis state of each unknown, if they were reordered.
        row_scale: R, if any.
        column_scale: C, if any.
        elimination: Row operations E that come first, so that ``(R E A C) y = R E b``.
    """

    shape: tuple[int, int]
    grid: GridMatrix | None = None
    order: Array | None = None
    row_scale: Array | None = None
    column_scale: Array | None = None
    elimination: Sparse | None = None

    @property
    def points(self) -> tuple[int, ...]:
        """The points on each axis."""
        return (max(self.shape),) if self.grid is None else self.grid.grid

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        """The qubits of each axis. The last axis has the lowest."""
        return self.grid.axis_qubits if self.grid else (max(qubits_for(max(self.shape)), 1),)

    @property
    def num_qubits(self) -> int:
        """The qubits of all axes."""
        return sum(self.axis_qubits)

    def states(self, unknowns: Array | None = None) -> Array:
        """Return the basis state that holds each unknown at the end."""
        if self.order is not None:
            return self.order[slice(None) if unknowns is None else unknowns.astype(int)]
        return self._joined(self.coordinates(unknowns))

    def gains(self, unknowns: Array | None = None) -> Factors:
        """Return the factor by which each of those amplitudes exceeds y."""
        return 1.0

    def columns(self, unknowns: Array | None = None) -> Factors:
        """Return C."""
        return self._spread(self.column_scale, unknowns)

    def on_rows(self, values: Rows) -> Rows:
        """Apply the row operations and R to a vector or a sparse matrix."""
        values = values if self.elimination is None else self.elimination @ values
        rows = self._spread(self.row_scale, None)
        is_matrix = np.ndim(rows) and values.ndim > 1
        return sp.diags_array(rows) @ values if is_matrix else rows * values

    def coordinates(self, unknowns: Array | None) -> list[Array]:
        """Return the position of each unknown along each axis."""
        if unknowns is None:
            self.require_listable()
            unknowns = np.arange(self.shape[1])
        return Space.of_shape(*self.points).positions(unknowns)

    def place(self, rhs: Array) -> Array:
        """Return the amplitudes that stand for a right-hand side, not normalised."""
        states, values = self.states(np.arange(self.shape[0])), self.on_rows(rhs)
        vector = np.zeros(states.max() + 1, dtype=values.dtype)
        vector[states] = values
        return vector

    def place_coherently(self, preparation: Sequence[Step], *, is_split: bool = False) -> Loader:
        """Do by gates what ``place`` does, to a state that is prepared in the order of the rows.

        R is applied by rotating a flag, so it lowers the success probability where it varies.
        With ``is_split``, the state has a register for each axis already.
        """
        register, scale, flag = range(self.num_qubits), 1.0, self.num_qubits
        if self.elimination is not None:
            gate = block_encode(self.elimination)
            preparation = [*preparation, gate.on(register, flag, flag + gate.num_flag_qubits)]
            scale, flag = gate.alpha, flag + gate.num_qubits - gate.num_matrix_qubits
        if self.order is not None:
            moves = relabelling_steps(np.arange(len(self.order)), self.order, register)
        else:
            moves = [] if is_split else coordinate_steps(self.points, self.axis_qubits)
        if self.row_scale is None:
            return Loader([*preparation, *moves], scale, flag - register.stop)
        largest = self.row_scale[np.abs(self.row_scale).argmax()].item()
        ratios = self._by_ranges(np.round(self.row_scale / largest, 14))
        scaling = scaling_steps(
            (*ratios.edges, np.arange(2)), ratios.values[..., None], register, flag
        )
        flags = flag - register.stop + bool(scaling)
        return Loader([*preparation, *moves, *scaling], scale * largest, flags)

    def place_train(self, train: Train, tol: float) -> Loader:
        """Load a train that has a register for each axis, within a relative error."""
        gate = LoadTrainGate(train, tol, label="b")
        loader = self.place_coherently([Step(gate, tuple(range(gate.num_qubits)))], is_split=True)
        return loader._replace(scale=loader.scale * train.norm)

    def takes_trains_on(self, space: Space) -> bool:
        """Whether a train on a space has its bits where this layout has those of the unknowns."""
        inner = (*self.points[1:], *space.shape[1:])
        has_gaps = any(count < 2 or count.bit_count() > 1 for count in inner)
        return self.order is None and (self.points == space.shape or not has_gaps)

    def dual(self, weights: GridArray) -> GridArray:
        """Return d on the basis states, with ``Σ weights x = Σ d amplitudes`` where x ends.

        The amplitudes are in the units of y.
        """

        def of_entries(entries: Array) -> GridArray:
            states, values = self.states().astype(int), entries * self.columns() / self.gains()
            dual = np.zeros(states.max() + 1, dtype=values.dtype)
            np.add.at(dual, states, values)
            return Stored(dual)

        def of_train(train: Train) -> GridArray:
            found = self._dual_train(train) if self.takes_trains_on(weights.space) else None
            if found is None:
                return of_entries(weights.entries)
            return Compressed(found.rounded(_ROUNDING), Space.of_shape(2**found.num_bits))

        return weights.either(of_entries, of_train)

    def _dual_train(self, weights: Train) -> Train | None:
        """Return ``dual`` without listing the unknowns, or None if that cannot be done."""
        if self.column_scale is None:
            return weights
        table = self._by_ranges(self.column_scale)
        if table.values.size > _MAX_RANGES:
            return None

        def of_ranges(values: Array, axis: int) -> Train:
            edges, terms = table.edges[axis].tolist(), []
            for start, stop, part in zip(edges, edges[1:], values, strict=False):
                here = Train.indicator(self.axis_qubits[axis], start, stop)
                terms.append(here.kron(of_ranges(part, axis + 1)) if part.ndim else part * here)
            return functools.reduce(lambda a, b: (a + b).rounded(_ROUNDING), terms)

        return weights * of_ranges(np.nan_to_num(table.values), 0)

    def require_listable(self) -> None:
        """Refuse to form a vector of too many unknowns."""
        advice = "Ask for some of them, with solver.locate or result.at."
        require_storable(
            self.shape[1], "A list of all unknowns", limit=MAX_STORED_SIZE, advice=advice
        )

    def _joined(self, positions: Sequence[Array]) -> Array:
        states = 0 * positions[0]
        for position, bits in zip(positions, self.axis_qubits, strict=True):
            states = (states << bits) + position
        return np.asarray(states)

    def _by_ranges(self, scale: Array) -> Piecewise:
        """Return a scale as a function of the registers, free on the padding."""
        if self.grid is None:
            ends = [np.arange(1, len(scale) + 1)]
        else:
            ends = [np.cumsum(self.grid.counts(axis)) for axis in range(len(self.points))]
        pairs = list(zip(ends, self.axis_qubits, strict=True))
        padding = [(0, int(end[-1] < 2**bits)) for end, bits in pairs]
        values = np.pad(scale.reshape(list(map(len, ends))), padding, constant_values=np.nan)
        return Piecewise(tuple(merged_edges(end, [0, 2**bits]) for end, bits in pairs), values)

    def _spread(self, scale: Array | None, unknowns: Array | None) -> Factors:
        if scale is None or np.all(scale == scale[0]):
            return 1.0 if scale is None else scale[0].item()
        if unknowns is None and self.grid is None:
            return scale
        table = self._by_ranges(scale)
        pairs = zip(table.edges, self.coordinates(unknowns), strict=True)
        return table.values[
            tuple(np.searchsorted(e, at.astype(int), "right") - 1 for e, at in pairs)
        ]
