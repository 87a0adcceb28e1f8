"""The inverse as a table of one over the eigenvalues, between changes of basis."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.algebra.selection import SelectedEncoding
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.loading.train import may_compress
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.inverse import Accuracy, Inverse
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.loading import fills_padding, load_sum, load_sum_of_trains
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators.profiles import Symbol
from qiskit_qlsp.operators.resolution import Across, Resolution, symbol_table
from qiskit_qlsp.operators.separable import Separable
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .one_query import OneQuery, one_query
from .plans import Plan, Task, plans, with_walls_apart
from .tables import SumOfTables, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByModes(OneQuery):
    """``A⁻¹ = V Λ⁻¹ V⁻¹``, with V a product of one change of basis for each axis.

    On a ring, V is the quantum Fourier transform. See ``SymbolEncoding`` for the circuit. Data on
    the walls of an axis has a table of its own, whose modes are those along the wall. Several
    fields or tables are added as a linear combination of unitaries::

        matrix   ─┤      ├─┤ V⁻¹ ├───■───┤ V ├────  x
        selector ─┤ data ├───────────■───┤ PREP† ├ ⟨0|
        flag     ──────────────────┤ Ry ├───────── ⟨0|

    Attributes:
        tables: One for the data inside, and one for each axis with data on its walls.
        form: The operator.
    """

    tables: Sequence[Table]
    form: Separable

    @classmethod
    def of(
        cls, form: Separable, plan: Plan, options: SolverOptions, rank: int | None = None
    ) -> Self:
        """Return the tables of a plan, on one layout."""
        (axes, _), *others = plan
        # Where no table needs the mirror images across a wall, they are left out.
        plain = [at for at, axis in enumerate(axes) if isinstance(axis, Across) and not others]
        layout = RingLayout.of(form.lines, [axis.output_bits for axis in axes], plain)
        first, *rest = tables = [Table(*each, layout) for each in plan]
        core = SelectedEncoding([table.core for table in tables]) if rest else first.core
        queries = one_query(core, form, rank)
        kappa = form.norm_bound() * sum(table.core.alpha for table in tables)
        is_exact = all(table.is_exact for table in tables)
        # A piecewise constant x has jumps, which A's largest singular values magnify.
        accuracy = Accuracy(options.tol, residual_gain=1.0 if is_exact else max(kappa, 1.0))
        if options.weights and not is_exact:
            accuracy = accuracy._replace(
                tol=max(shares.BESIDE_A_SUM, options.tol), sum_tol=options.tol
            )
        return cls(
            method="direct",
            description=_described(tables),
            layout=layout,
            core=core,
            factor=first.factor,
            peak=max(table.core.peak / table.core.alpha for table in tables),
            queries=queries,
            accuracy=accuracy,
            suits_any_rhs=is_exact,
            sized_on=0 if is_exact else sum(table.num_modes for table in tables),
            tables=tables,
            form=form,
        )

    def emulate(self, rhs: GridArray) -> GridArray:
        """Multiply the coefficients of the data by the tables."""
        data = self._fields(rhs)
        return SumOfTables([table.applied(data) for table in self.tables])

    def gain(self, rhs: GridArray) -> float:
        """Bound the factor by which a relative error in what is loaded grows in the solution."""
        data = self._fields(rhs)
        return sum(table.reach(data) for table in self.tables) / (self.emulate(rhs).norm or 1e-300)

    def load(self, rhs: GridArray) -> Loader:
        """Load the data, or its means over blocks, as exactly as its gain demands."""
        if self.suits_any_rhs:
            return super().load(rhs)
        data, (table, *others), share = self._fields(rhs), self.tables, shares.SMOOTH_LOADING
        if table.is_exact and not others:
            # A point on a mirror has no image, so an error there counts double.
            distortion = math.sqrt(2) ** sum(ring.boundary_nodes > 0 for ring in self.layout.rings)
            share = shares.EXACT_RUN_LOADING / distortion
        tol = share * (self.accuracy.sum_tol or self.accuracy.tol) / max(self.gain(rhs), 1.0)
        if others:
            return self._load_for_each_table(data, tol)
        means, inputs = table.means(data), table.inputs
        vectors = [inputs.place(each.ravel()) for each in means]
        loaders = [load_sum(vectors, inputs.num_qubits, tol)]
        if len(means) == 1 and may_compress(vectors[0], tol):
            train = Stored(means[0].ravel(), Space.of_shape(*means[0].shape)).train
            loaders.insert(0, inputs.place_train(train, tol))
        return self.layout.on_top_bits(inputs, min(loaders, key=lambda each: cost_of(each.steps)))

    def _load_for_each_table(self, data: GridArray, tol: float) -> Loader:
        """Load one train on all qubits that any table reads, with the table and the field above."""
        rings = zip(*(table.inputs.rings for table in self.tables), strict=True)
        inputs = RingLayout.on([max(same, key=lambda ring: ring.ring_bits) for same in rings])
        qubits, trains = self.layout.top_qubits(inputs), {}
        for number, table in enumerate(self.tables):
            own = self.layout.top_qubits(table.inputs)
            for field, means in enumerate(table.means(data)):
                train = Train.from_array(table.inputs.place(means.ravel())) * (
                    table.factor / self.factor
                )
                for bit in (bit for bit, qubit in enumerate(qubits) if qubit not in own):
                    train = train.inserted(bit, [1, 0])
                trains[number + (field << qubits_for(len(self.tables)))] = train
        return self.layout.on_top_bits(inputs, load_sum_of_trains(trains, tol))

    def _fields(self, rhs: GridArray) -> GridArray:
        has_walls = any(isinstance(axis, Across) for table in self.tables for axis in table.axes)
        return with_walls_apart(rhs, self.form) if has_walls else rhs

    def success_states(self, rhs: GridArray) -> Array | list[Cube] | None:
        """Zero flags are enough, unless padding is loaded or interpolated into."""
        axes = [axis for table in self.tables for axis in table.axes]
        spills = any(axis.input_bits and not axis.modes.line.ring for axis in axes)
        if spills or len(self.tables) > 1 or fills_padding(rhs):
            return super().success_states(rhs)
        return None

    def qubit_order(self, num_qubits: int) -> list[int]:
        """Follow the core, and put the loader's flags last."""
        core = self.tables[0].core
        if len(self.tables) == 1:
            return [*core.qubit_order, *range(core.num_qubits, num_qubits)]
        first, *others = axis_registers(self.layout.axis_qubits)
        ancillas = range(core.num_matrix_qubits, num_qubits)
        return [*first, *ancillas, *(qubit for register in others for qubit in register[::-1])]


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the design with every mode if its table is small, and those for this b."""
    form, tol = system.separable, options.tol
    symbol = functools.partial(_reciprocal, form.shift)
    # A singular A has no resolvent at its own shift, and a slightly larger one stands in.
    is_floating = not form.shift and not any(
        end.loss for line in form.lines for end in line.ends or ()
    )
    anchor = form.lines[0].diffusion / form.points[0] ** 2 if is_floating else None
    found = plans(Task(form, system.rhs, {"u": symbol}, anchor, has_poles=True), options)
    return [
        ByModes.of(form, plan, options, _rank(form, plan, symbol, tol, is_floating))
        for plan in found
    ]


def _reciprocal(shift: complex, values: Array) -> Array:
    """One over the eigenvalues, and zero on one that rounding alone keeps from zero."""
    total = values + shift
    is_null = abs(total) <= 1e-13 * abs(shift)
    return np.where(is_null, 0, 1 / np.where(is_null, 1, total))


def _rank(form: Separable, plan: Plan, symbol: Symbol, tol: float, is_floating: bool) -> int | None:
    """Return the rank of a singular A. Leaving a mode out gives ``A⁺`` if they are orthogonal."""
    axes = plan[0][0]
    nullity = int(is_floating)
    if not any(isinstance(axis, Across) for axis in axes):
        table = symbol_table(symbol, [Resolution(axis.modes) for axis in axes])
        nullity = int(np.count_nonzero(table == 0))
    for line in form.lines if nullity else ():
        # A node on the boundary skews the modes by its share of the line.
        is_fine = line.ring is not None and line.points * tol > 100
        if not (is_fine or line.is_normal):
            raise NotApplicableError("A is singular, and its modes are not orthogonal")
    return math.prod(form.points) - nullity if nullity else None


def _described(tables: Sequence[Table]) -> str:
    axes = [axis for table in tables for axis in table.axes]
    along = [axis for axis in axes if not isinstance(axis, Across)]
    name = "Fourier basis" if all(axis.modes.line.ring for axis in along) else "modes of each axis"
    if all(table.is_exact for table in tables):
        return f"{name}, for any b"
    data = "a smooth b" if along == axes else "data on walls"
    bits = "; ".join(table.description for table in tables)
    return f"{name if along else 'profiles'}, for {data}: {bits}"
