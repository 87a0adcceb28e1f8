"""Constant coefficients on a box: all steps as one table in the modes."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qiskit_qlsp import shares
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.direct.by_modes import ByModes, resolutions, train_of_array
from qiskit_qlsp.methods.direct.one_query import require_free_encoding
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.loading import load_sum
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.methods.runs.decay import WAY_OUT
from qiskit_qlsp.operators.resolution import Resolution, Symbol, SymbolTerm, symbol_table
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import Array

_TINY, _HUGE = 1e-140, 1e140


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BySymbol(ByModes):
    """``u_m = V s(Λ)^m V⁻¹ u₀ + V (1 - s(Λ)^m) Λ⁻¹ V⁻¹ f``, for u less its offset.

    The circuit is that of ``ByModes`` with another table, so the steps cost nothing. A table is
    divided by its largest entry: the decay of the slowest mode costs no success either. If there
    is both an initial state and a source, a selector qubit adds the two terms::

        matrix   ─┤       ├─┤ V⁻¹ ├───■───┤ V ├─  u
        selector ─┤ u₀, f ├───────────■───┤ Ry ├─ ⟨0|
        flag     ───────────────────┤ Ry ├─────── ⟨0|
    """

    def load(self, rhs: GridArray) -> Loader:
        """Load the data, or its means over blocks, as exactly as its decay demands."""
        means, share = self._means(rhs), shares.SMOOTH_LOADING
        if not any(axis.input_bits for axis in self.axes):
            # A point on a mirror has no image, so an error there counts double.
            distortion = math.sqrt(2) ** sum(ring.boundary_nodes > 0 for ring in self.layout.rings)
            share = shares.EXACT_RUN_LOADING / distortion
        tol = share * self.accuracy.tol / self.queries.kappa

        def on_rings(rings: RingLayout) -> Loader:
            whole = load_sum(
                [rings.place(values.ravel()) for values in means], rings.num_qubits, tol
            )
            if len(means) > 1:
                return whole
            compressed = rings.place_train(train_of_array(means[0]), tol)
            return min(whole, compressed, key=lambda loader: cost_of(loader.steps))

        return self._input_layout.load_means(on_rings)

    def sized_for(self, data: GridArray) -> BySymbol:
        """Return the same gates, with the decay of this data as their condition number."""
        kappa = 1.0 if data.is_zero else max(self._gain(data, self._means(data)), 1.0)
        return dataclasses.replace(
            self,
            description=f"all steps in one table; {self.description}",
            queries=self.queries._replace(kappa=kappa),
            suits_any_rhs=False,
        )


def programs(run: Run, options: SolverOptions) -> list[Program]:
    """Return the design with every mode if its table is small, and the one for smooth data."""
    require_free_encoding(options)
    if (form := run.lines) is None:
        raise NotApplicableError("it needs a linear equation on a box, constant in x and t")
    functions = {"initial": run.scheme.carried, "forcing": run.scheme.driven}
    names = [name for name in functions if not run.rhs.field(name).is_zero] or ["forcing"]
    symbols: dict[str, Symbol] = {
        name: functools.partial(_shifted, functions[name], form.shift) for name in names
    }
    terms = [SymbolTerm(run.rhs.field(name), symbol) for name, symbol in symbols.items()]
    tables = (
        BySymbol.of(form, axes, _not_decayed(symbols, axes), options.tol)
        for axes in resolutions(form, terms, options.polynomial_tol, has_poles=False)
    )
    return [Program(run, table.sized_for(run.rhs), run.rhs) for table in tables]


def _shifted(function: Symbol, shift: complex, values: Array) -> Array:
    return function(values + shift)


def _not_decayed(symbols: Mapping[str, Symbol], axes: Sequence[Resolution]) -> dict[str, Symbol]:
    """Leave out a term of which double precision keeps nothing."""
    values = [axis.modes.values[: axis.count] for axis in axes]
    peaks = [abs(symbol_table(symbol, values)).max() for symbol in symbols.values()]
    if not all(peak < _HUGE for peak in peaks):
        raise LimitError(
            "A step is singular, or u grows past 1e140. Change dt, or shorten the run."
        )
    if max(peaks) < _TINY:
        raise LimitError(f"Nothing of the initial state is left at the last step. {WAY_OUT}")
    return dict(pair for pair, peak in zip(symbols.items(), peaks, strict=True) if peak >= _TINY)
