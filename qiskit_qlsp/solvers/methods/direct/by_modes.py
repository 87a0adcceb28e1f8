"""The inverse as a table of one over the eigenvalues, between changes of basis."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.exceptions import DampedDataError, NotApplicableError
from qiskit_qlsp.gates.encodings.bases import basis_for
from qiskit_qlsp.gates.encodings.symbol import SymbolEncoding
from qiskit_qlsp.matrices.fibres import along_axes
from qiskit_qlsp.matrices.modes import MAX_LISTED_POINTS, Modes, modes_of
from qiskit_qlsp.matrices.resolution import (
    MAX_TABLE,
    Resolution,
    Symbol,
    Term,
    coarsest,
    norm_in,
    symbol_table,
)
from qiskit_qlsp.matrices.separable import Line, Separable
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.solvers.design import Design, System
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.ring_layout import RingLayout
from qiskit_qlsp.solvers.vectors import Vector
from qiskit_qlsp.validation import Array

from .one_query import OneQuery

# The modes of each axis against which a smooth b is judged, by the number of axes: at first, and
# if those leave too much beyond them.
_REFERENCE_MODES = {1: (256, 1024), 2: (128, 1024), 3: (64, 128)}
_MAX_RING_POINTS = 1025
# The most entries of a stored b, times the modes that it is expanded in.
_MAX_EXPANSION = 2**27
_LEAST_SMOOTH_SIZE = 17
# The share of tol that is left for loading the means of a smooth b.
_LOADING_SHARE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByModes(OneQuery):
    """``A⁻¹ = V Λ⁻¹ V⁻¹``, with V a product of one change of basis for each axis.

    On a ring, V is the quantum Fourier transform. See ``SymbolEncoding`` for the circuit.
    """

    axes: Sequence[Resolution]
    symbol: Symbol

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the design with every mode if its table is small, and the one for a smooth b."""
        form = system.form
        assert form is not None
        symbol = functools.partial(_reciprocal, form.shift)
        found = resolutions(form, [(system.rhs, symbol)], options.polynomial_tol)
        return [cls._resolved(system, axes, symbol, options.tol) for axes in found]

    @classmethod
    def _resolved(
        cls, system: System, axes: Sequence[Resolution], symbol: Symbol, tol: float
    ) -> Self:
        encodings = (
            SymbolEncoding([basis_for(axis, folds_signs=folds) for axis in axes], symbol)
            for folds in (False, True)
        )
        core = min(encodings, key=lambda encoding: encoding.cost)
        lines = [axis.modes.line for axis in axes]
        design = cls.applying(
            core,
            system,
            core.peak,
            _rank(system, [axis.modes for axis in axes], symbol, tol),
            description=described(axes),
            layout=RingLayout.of(lines, [axis.output_bits for axis in axes]),
            factor=core.alpha * math.sqrt(2) ** sum(a.input_bits - a.output_bits for a in axes),
            axes=axes,
            symbol=symbol,
        )
        if system.rhs.is_zero or not any(axis.input_bits for axis in axes):
            return design
        means = along_axes(
            system.rhs.values(design.layout.points), design.layout.points, [a.means for a in axes]
        )
        coarse = RingLayout.of(lines, [axis.input_bits for axis in axes])
        # An error in the means reaches x at most as strongly as the lowest mode does.
        share = design._solution_norm() / (core.alpha * np.linalg.norm(means))
        share /= math.sqrt(2) ** sum(axis.input_bits for axis in axes)
        padded = np.pad(means, [(0, 2 ** qubits_for(count) - count) for count in means.shape])
        train = Train.from_array(padded.ravel())
        loader = coarse.load_means(
            lambda rings: rings.place_train(train, _LOADING_SHARE * tol * share)
        )
        return dataclasses.replace(design, smooth_loader=loader)

    @cached_property
    def _coefficients(self) -> Array:
        points = self.layout.points
        found = along_axes(
            self.system.rhs.values(points), points, [a.coefficients for a in self.axes]
        )
        return np.asarray(
            found * symbol_table(self.symbol, [a.modes.values[: a.count] for a in self.axes])
        )

    def _solution_at(self, unknowns: Array | None) -> Array:
        values = self._coefficients
        if unknowns is None:
            self.layout.require_listable()
            for axis in self.axes:
                points = np.arange(axis.modes.line.points)
                parts = np.array_split(points, -(-len(points) // 4096))
                values = np.concatenate(
                    [np.tensordot(values, axis.synthesis(part), (0, 1)) for part in parts], -1
                )
            return values.ravel()
        first, *others = map(Resolution.synthesis, self.axes, self.layout.coordinates(unknowns))
        values = np.tensordot(first, values, 1)
        for modes in others:
            values = np.einsum("uk,uk...->u...", modes, values)
        return values

    def emulate_sum(self, weights: Array | Train) -> complex:
        """Sum the weights against each mode, at any size."""
        if not isinstance(weights, Train):
            return super().emulate_sum(weights)
        sums = along_axes(weights, self.layout.points, [axis.sums for axis in self.axes])
        return complex((sums * self._coefficients).sum())

    def _solution_norm(self) -> float:
        return norm_in(self._coefficients, [axis.modes.gram for axis in self.axes])

    @property
    def success_states(self) -> Array | list[Cube] | None:
        """Zero flags are enough, unless padding is loaded or interpolated into."""
        spills = any(axis.input_bits and not axis.modes.line.ring for axis in self.axes)
        return super().success_states if spills or self.system.rhs.fills_padding else None

    @property
    def qubit_order(self) -> list[int]:
        """That of the core, and then the loader's flags."""
        assert isinstance(self.core, SymbolEncoding)
        return [*self.core.qubit_order, *range(self.core.num_qubits, self.num_qubits)]


def _reciprocal(shift: complex, values: Array) -> Array:
    """One over the eigenvalues, and zero on one that rounding alone keeps from zero."""
    total = values + shift
    is_null = abs(total) <= 1e-13 * abs(shift)
    return np.where(is_null, 0, 1 / np.where(is_null, 1, total))


def resolutions(
    form: Separable, terms: Sequence[tuple[Vector, Symbol]], tol: float, *, has_poles: bool = True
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
    form: Separable, terms: Sequence[tuple[Vector, Symbol]], tol: float, has_poles: bool
) -> list[Resolution]:
    if len(form.lines) > 3 or not all(vector.is_analysed for vector, _ in terms):
        raise NotApplicableError(
            "its table would be too large, for a b that is not known to be smooth"
        )
    given = [Term(vector.values(form.points), symbol, vector.error) for vector, symbol in terms]
    tol *= 1 - _LOADING_SHARE
    for count in (counts := _REFERENCE_MODES[len(form.lines)]):
        if (
            any(isinstance(term.values, np.ndarray) for term in given)
            and max(form.points) * min(count, max(form.points)) * 8 > _MAX_EXPANSION
        ):
            break
        modes = [modes_of(line, _reference_count(line, count)) for line in form.lines]
        with contextlib.suppress(
            *([NotApplicableError] if count < counts[-1] < 2 * max(form.points) else [])
        ):
            return coarsest(given, modes, tol, has_poles=has_poles)
    raise NotApplicableError("b is too rough for a table of its lowest modes, at this tol")


def _reference_count(line: Line, count: int) -> int:
    """Take a ring's last mode too. A line that is no ring never uses more than a few."""
    return count + 1 if line.ring else min(count, 256)


def _rank(system: System, modes: Sequence[Modes], symbol: Symbol, tol: float) -> int | None:
    """Return the rank of a singular A. Leaving a mode out gives ``A⁺`` if they are orthogonal."""
    nullity = int(np.count_nonzero(symbol_table(symbol, [each.values for each in modes]) == 0))
    for each in modes if nullity else ():
        # A node on the boundary skews the modes by its share of the line.
        is_fine = each.line.ring is not None and each.line.points * tol > 100
        if not (is_fine or np.allclose(each.gram, np.eye(len(each.gram)), atol=1e-12)):
            raise NotApplicableError("A is singular, and its modes are not orthogonal")
    return system.shape[1] - nullity if nullity else None


def described(axes: Sequence[Resolution]) -> str:
    name = "Fourier basis" if all(axis.modes.line.ring for axis in axes) else "modes of each axis"
    if not any(axis.input_bits for axis in axes):
        return f"{name}, for any b"
    inputs = [qubits_for(axis.blocks) for axis in axes]
    outputs = [
        bits + axis.input_bits - axis.output_bits for bits, axis in zip(inputs, axes, strict=True)
    ]
    into, out = (" × ".join(map(str, bits)) for bits in (inputs, outputs))
    return f"{name}, for a smooth b: {into} bits in, {out} out"
