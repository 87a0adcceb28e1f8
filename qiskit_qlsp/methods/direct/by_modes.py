"""The inverse as a table of one over the eigenvalues, between changes of basis."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.exceptions import DampedDataError, NotApplicableError
from qiskit_qlsp.gates.encodings.bases import basis_for
from qiskit_qlsp.gates.encodings.symbol import SymbolEncoding
from qiskit_qlsp.methods.direct.one_query import one_query
from qiskit_qlsp.methods.inverse import Accuracy, Inverse
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.loading import fills_padding
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators.modes import MAX_LISTED_POINTS, Modes, modes_of
from qiskit_qlsp.operators.resolution import (
    MAX_TABLE,
    Resolution,
    Symbol,
    SymbolTerm,
    coarsest,
    norm_in,
    symbol_table,
)
from qiskit_qlsp.operators.separable import Line, Separable
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.tensors.fibres import along_axes
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .one_query import OneQuery

# The modes of each axis against which a smooth b is judged, by the number of axes: at first, and
# if those leave too much beyond them.
_REFERENCE_MODES = {1: (256, 1024), 2: (128, 1024), 3: (64, 128)}
_MAX_RING_POINTS = 1025
# The most entries of a stored b, times the modes that it is expanded in.
_MAX_EXPANSION = 2**27
_LEAST_SMOOTH_SIZE = 17
# The unknowns that are evaluated at a time.
_BATCH = 4096


class _SumOfModes(GridArray):
    """Values from their coefficients in the lowest modes of each axis, as gates give them."""

    def __init__(self, coefficients: Array, axes: Sequence[Resolution]) -> None:
        super().__init__(Space.of_shape(*(axis.modes.line.points for axis in axes)))
        self._coefficients, self._axes = coefficients, axes

    def at(self, unknowns: Array) -> Array:
        if _BATCH < len(unknowns) == self.space.size:
            return np.asarray(self.entries[unknowns.astype(int)])
        parts = np.array_split(unknowns, -(-len(unknowns) // _BATCH))
        return np.concatenate([self._at_few(part) for part in parts])

    def _at_few(self, unknowns: Array) -> Array:
        first, *others = map(Resolution.synthesis, self._axes, self.space.positions(unknowns))
        values = np.tensordot(first, self._coefficients, 1)
        for modes in others:
            values = np.einsum("uk,uk...->u...", modes, values)
        return values

    def _listed(self) -> Array:
        values = self._coefficients
        for axis, count in zip(self._axes, self.space.shape, strict=True):
            parts = np.array_split(np.arange(count), -(-count // _BATCH))
            values = np.concatenate(
                [np.tensordot(values, axis.synthesis(part), (0, 1)) for part in parts], -1
            )
        return values.ravel()

    @property
    def norm(self) -> float:
        return norm_in(self._coefficients, [axis.modes.gram for axis in self._axes])

    def dot(self, weights: GridArray) -> complex:
        def mode_by_mode(_: Train) -> complex:
            sums = along_axes(weights, self.space.shape, [axis.sums for axis in self._axes])
            return complex((sums * self._coefficients).sum())

        return weights.either(lambda values: complex(values @ self.entries), mode_by_mode)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByModes(OneQuery):
    """``A⁻¹ = V Λ⁻¹ V⁻¹``, with V a product of one change of basis for each axis.

    On a ring, V is the quantum Fourier transform. See ``SymbolEncoding`` for the circuit.

    Attributes:
        axes: The modes and the bits of each axis that take part.
        symbols: For each field of the right-hand side, its function of the eigenvalues.
    """

    core: SymbolEncoding
    axes: Sequence[Resolution]
    symbols: Mapping[str, Symbol]

    @classmethod
    def of(
        cls,
        form: Separable,
        axes: Sequence[Resolution],
        symbols: Mapping[str, Symbol],
        tol: float,
        rank: int | None = None,
    ) -> Self:
        """Return the table of these functions, between the cheaper changes of basis."""
        encodings = (
            SymbolEncoding([basis_for(axis, folds_signs=folds) for axis in axes], *symbols.values())
            for folds in (False, True)
        )
        core = min(encodings, key=lambda encoding: encoding.cost)
        queries, is_coarse = one_query(core, form, rank), any(axis.input_bits for axis in axes)
        return cls(
            method="direct",
            description=_described(axes),
            layout=RingLayout.of(form.lines, [axis.output_bits for axis in axes]),
            core=core,
            factor=core.alpha * math.sqrt(2) ** sum(a.input_bits - a.output_bits for a in axes),
            peak=core.peak / core.alpha,
            queries=queries,
            # A piecewise constant x has jumps, which A's largest singular values magnify.
            accuracy=Accuracy(tol, residual_gain=queries.kappa if is_coarse else 1.0),
            suits_any_rhs=not is_coarse,
            axes=axes,
            symbols=symbols,
        )

    def emulate(self, rhs: GridArray) -> GridArray:
        """Multiply the coefficients of b by the table."""
        values = [axis.modes.values[: axis.count] for axis in self.axes]
        analyses = [axis.coefficients for axis in self.axes]
        terms = (
            along_axes(rhs.field(name), self.layout.points, analyses) * symbol_table(symbol, values)
            for name, symbol in self.symbols.items()
        )
        return _SumOfModes(np.asarray(sum(terms)), self.axes)

    def load(self, rhs: GridArray) -> Loader:
        """Load b, or its means over blocks."""
        if self.suits_any_rhs:
            return super().load(rhs)
        (means,) = self._means(rhs)
        tol = shares.SMOOTH_LOADING * self.accuracy.tol / self._gain(rhs, [means])
        return self._input_layout.load_means(
            lambda rings: rings.place_train(train_of_array(means), tol)
        )

    @property
    def _input_layout(self) -> RingLayout:
        return RingLayout.of([a.modes.line for a in self.axes], [a.input_bits for a in self.axes])

    def _means(self, rhs: GridArray) -> list[Array]:
        """Return what is loaded of each field: its means over blocks, times its table's size."""
        maps = [axis.means for axis in self.axes]
        pairs = zip(self.symbols, self.core.sizes, strict=True)
        return [
            along_axes(rhs.field(name), self.layout.points, maps) * size for name, size in pairs
        ]

    def _gain(self, rhs: GridArray, means: Sequence[Array]) -> float:
        """Bound the factor by which a relative error in the means grows in the solution."""
        loaded = sum(float(np.linalg.norm(values)) for values in means)
        loaded *= math.sqrt(2) ** sum(axis.input_bits for axis in self.axes)
        return self.core.alpha * loaded / (self.emulate(rhs).norm or 1e-300)

    def success_states(self, rhs: GridArray) -> Array | list[Cube] | None:
        """Zero flags are enough, unless padding is loaded or interpolated into."""
        spills = any(axis.input_bits and not axis.modes.line.ring for axis in self.axes)
        return super().success_states(rhs) if spills or fills_padding(rhs) else None

    def qubit_order(self, num_qubits: int) -> list[int]:
        """Follow the core, and put the loader's flags last."""
        return [*self.core.qubit_order, *range(self.core.num_qubits, num_qubits)]


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the design with every mode if its table is small, and the one for a smooth b."""
    form, tol = system.separable, options.tol
    symbol = functools.partial(_reciprocal, form.shift)
    return [
        ByModes.of(form, axes, {"u": symbol}, tol, _rank([a.modes for a in axes], symbol, tol))
        for axes in resolutions(form, [SymbolTerm(system.rhs, symbol)], options.polynomial_tol)
    ]


def train_of_array(means: Array) -> Train:
    """Compress an array, with a register for each of its axes."""
    return Stored(means.ravel(), Space.of_shape(*means.shape)).train


def _reciprocal(shift: complex, values: Array) -> Array:
    """One over the eigenvalues, and zero on one that rounding alone keeps from zero."""
    total = values + shift
    is_null = abs(total) <= 1e-13 * abs(shift)
    return np.where(is_null, 0, 1 / np.where(is_null, 1, total))


def resolutions(
    form: Separable, terms: Sequence[SymbolTerm], tol: float, *, has_poles: bool = True
) -> list[list[Resolution]]:
    """Return every mode if their table is small, and the few that smooth vectors need."""
    if len(form.lines) == 1 and not form.lines[0].ring and form.points[0] <= MAX_LISTED_POINTS:
        raise NotApplicableError("a short line that is no ring has no transform of its own")
    found = []
    has_all_modes = all(
        line.points <= (_MAX_RING_POINTS if line.ring else MAX_LISTED_POINTS) for line in form.lines
    )
    if has_all_modes and math.prod(form.points) <= MAX_TABLE:
        found.append([Resolution(modes_of(line, line.points)) for line in form.lines])
    if math.prod(form.points) >= _LEAST_SMOOTH_SIZE or not found:
        with contextlib.suppress(*([NotApplicableError, DampedDataError] if found else [])):
            axes = _smooth_resolution(form, terms, tol, has_poles)
            if any(axis.input_bits for axis in axes) or not found:
                found.append(axes)
    return found


def _smooth_resolution(
    form: Separable, terms: Sequence[SymbolTerm], tol: float, has_poles: bool
) -> list[Resolution]:
    if len(form.lines) > 3 or not all(term.values.is_readable for term in terms):
        raise NotApplicableError(
            "its table would be too large, for a b that is not known to be smooth"
        )
    tol *= 1 - shares.SMOOTH_LOADING
    is_expanded_whole = any(term.values.either(lambda _: True, lambda _: False) for term in terms)
    for count in (counts := _REFERENCE_MODES[len(form.lines)]):
        if (
            is_expanded_whole
            and max(form.points) * min(count, max(form.points)) * 8 > _MAX_EXPANSION
        ):
            break
        modes = [modes_of(line, _reference_count(line, count)) for line in form.lines]
        with contextlib.suppress(
            *([NotApplicableError] if count < counts[-1] < 2 * max(form.points) else [])
        ):
            return coarsest(terms, modes, tol, has_poles=has_poles)
    raise NotApplicableError("b is too rough for a table of its lowest modes, at this tol")


def _reference_count(line: Line, count: int) -> int:
    """Take a ring's last mode too. A line that is no ring never uses more than a few."""
    return count + 1 if line.ring else min(count, 256)


def _rank(modes: Sequence[Modes], symbol: Symbol, tol: float) -> int | None:
    """Return the rank of a singular A. Leaving a mode out gives ``A⁺`` if they are orthogonal."""
    nullity = int(np.count_nonzero(symbol_table(symbol, [each.values for each in modes]) == 0))
    for each in modes if nullity else ():
        # A node on the boundary skews the modes by its share of the line.
        is_fine = each.line.ring is not None and each.line.points * tol > 100
        if not (is_fine or np.allclose(each.gram, np.eye(len(each.gram)), atol=1e-12)):
            raise NotApplicableError("A is singular, and its modes are not orthogonal")
    return math.prod(each.line.points for each in modes) - nullity if nullity else None


def _described(axes: Sequence[Resolution]) -> str:
    name = "Fourier basis" if all(axis.modes.line.ring for axis in axes) else "modes of each axis"
    if not any(axis.input_bits for axis in axes):
        return f"{name}, for any b"
    inputs = [qubits_for(axis.blocks) for axis in axes]
    outputs = [
        bits + axis.input_bits - axis.output_bits for bits, axis in zip(inputs, axes, strict=True)
    ]
    into, out = (" × ".join(map(str, bits)) for bits in (inputs, outputs))
    return f"{name}, for a smooth b: {into} bits in, {out} out"
