"""A Stokes flow in the lowest waves of each axis, as the gates of ``"projection"`` compute it.

With ``B = L^(−1/2) Dᵀ`` and ``a = L^(−1/2) b``, the solution is::

    u = L^(−1/2) (I − B B⁺) a / ν        p = −B⁺ a

L is diagonal in each component's own waves. There, component c of B is the c-th entry of the unit
vector along the wave number, after a change from the pressure's cosines to the velocity's sines on
each other axis that has a no-slip wall. The singular values of B lie between the inf-sup constant
and one, on any grid.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.tensors.fibres import along_axes
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

from .staggered import StokesOperator, Waves, slipping

_MAX_DENSE, _POINTS_PER_WAVE = 64, 8


class FlowModes:
    """The operator on the waves that a coarser grid has room for, with the fine grid's symbols.

    Arrays of the velocity have the component first, and then a slot on each axis. If ``cells`` are
    those of the grid, this is the operator itself.

    Args:
        operator: The operator.
        cells: The cells of the coarser grid.

    Attributes:
        velocity: The waves of each component on each axis.
        pressure: The waves of the pressure on each axis.
    """

    def __init__(self, operator: StokesOperator, cells: Sequence[int]) -> None:
        self.operator, self.cells, self.dimension = operator, tuple(cells), len(cells)
        self.velocity = [
            list(map(Waves, axes, cells)) for axes in operator.velocity.fields.values()
        ]
        self.pressure = list(map(Waves, operator.pressure.axes, cells))
        self.answer = [self.pressure] if operator.gives_pressure else self.velocity

    @cached_property
    def symbols(self) -> Array:
        """The size of each difference, by component, direction and slots; NaN in unused slots."""

        def symbol(waves: Waves) -> Array:
            return np.asarray(abs(2 * np.sin(waves.angles / 2)) / waves.axis.width)

        found = []
        for at, own in enumerate(self.velocity):
            lines = [*own[:at], self.pressure[at], *own[at + 1 :]]
            sizes = np.array(np.meshgrid(*map(symbol, lines), indexing="ij"))
            found.append(sizes + 0 * sizes.sum(axis=0))
        return np.array(found)

    @cached_property
    def roots(self) -> Array:
        """``L^(−1/2)``, and zero in unused slots and on a drift."""
        kept = np.array([_used(own) for own in self.velocity])
        sizes = np.hypot.reduce(self.symbols, axis=1)
        return np.asarray(1 / np.where(kept * sizes > 0, sizes, np.inf))

    @cached_property
    def _directions(self) -> Array:
        """Entry c of the unit vector along the wave number, for each component c."""
        sizes = np.hypot.reduce(self.symbols, axis=1)
        own = np.einsum("cc...->c...", self.symbols) / np.where(sizes > 0, sizes, np.inf)
        own[0][sizes[0] == 0] = 1  # A table of angles gives the first axis where there is no wave.
        return np.asarray(np.nan_to_num(own))

    @cached_property
    def overlaps(self) -> list[Array | None]:
        """For each axis, the change from cosines to the waves along its walls; None if the same.

        Where only some waves are kept, this is the orthogonal matrix nearest to their overlaps.
        """
        return list(map(_overlap, self.operator.axes, self.cells))

    def _changed(self, values: Array, component: int, *, back: bool = False) -> Array:
        for axis, matrix in enumerate(self.overlaps):
            if axis != component and matrix is not None:
                values = np.moveaxis(np.tensordot(matrix, values, (1 - back, axis)), 0, axis)
        return values

    def gradient(self, pressure: Array) -> Array:
        """Apply B."""
        changed = [self._changed(pressure, at) for at in range(self.dimension)]
        return np.asarray(self._directions * changed)

    def divergence(self, velocity: Array) -> Array:
        """Apply Bᵀ."""
        parts = enumerate(self._directions * velocity)
        return np.asarray(sum(self._changed(part, at, back=True) for at, part in parts))

    @property
    def _schur(self) -> scipy.sparse.linalg.LinearOperator:
        """``BᵀB``, with one in place of the zeros of the constant and of unused slots."""
        is_used = _used(self.pressure)
        is_used.flat[0] = False

        def apply(flat: Array) -> Array:
            values = flat.reshape(is_used.shape)
            return np.where(
                is_used, self.divergence(self.gradient(values * is_used)), values
            ).ravel()

        return scipy.sparse.linalg.LinearOperator((is_used.size,) * 2, apply, dtype=float)

    @cached_property
    def inf_sup(self) -> float:
        """The least singular value of B that is not zero, with a margin for its error."""
        if all(matrix is None for matrix in self.overlaps):
            return 1.0
        return float(0.995 * self.singular_values(1, 1e-2)[0])

    def singular_values(self, count: int, tol: float) -> Array:
        """Return the least singular values of B that are not zero, by Lanczos iteration."""
        schur = self._schur
        if (size := schur.shape[0]) <= max(_MAX_DENSE, 2 * count):
            return np.sqrt(np.linalg.eigvalsh(schur @ np.eye(size))[:count])
        start = np.random.default_rng(0).normal(size=size)
        found, _ = scipy.sparse.linalg.eigsh(schur, count, which="SA", v0=start, tol=tol)
        return np.asarray(np.sqrt(np.sort(found)))

    def coefficients(self, force: GridArray) -> Array:
        """Return a force in the waves. Its fields are stored, or trains."""
        found = [
            along_axes(
                force.field(name), [w.axis.count for w in own], [w.coefficients for w in own]
            )
            for name, own in zip(self.operator.velocity.fields, self.velocity, strict=True)
        ]
        return np.array(found)

    def stress(self, pulls: Sequence[GridArray]) -> Array:
        """Return a stress in the waves, by direction, from its difference along each direction."""
        symbols = self.symbols.swapaxes(0, 1)
        found = np.array([self.coefficients(pull) for pull in pulls])
        return np.asarray(found / np.where(symbols > 0, symbols, np.inf))

    def places_in(self, finer: FlowModes, *, of_answer: bool) -> tuple[Array, Array]:
        """Return the flat indices of the kept waves in an array of ours, and in one of theirs."""
        ours, theirs = (each.answer if of_answer else each.velocity for each in (self, finer))
        pairs = []
        for at, (own, other) in enumerate(zip(ours, theirs, strict=True)):
            slots = [np.flatnonzero(~np.isnan(waves.numbers)) for waves in own]
            moved = [
                np.floor(waves.numbers[kept]).astype(int) % 2**more.bits
                for waves, kept, more in zip(own, slots, other, strict=True)
            ]
            pairs.append([_flat(at, slots, own), _flat(at, moved, other)])
        here, there = map(np.concatenate, zip(*pairs, strict=True))
        return here, there

    def converged(self, force: Array, tol: float) -> Array:
        """Return the answer that the polynomials tend to. This only sizes the circuit."""
        loaded = self.roots * force
        source = self.divergence(loaded)
        schur = self._schur
        parts = [source.real, source.imag][: 1 + np.iscomplexobj(source)]
        solved = (scipy.sparse.linalg.cg(schur, part.ravel(), rtol=tol)[0] for part in parts)
        pressure = np.reshape(sum(map(np.multiply, solved, (1, 1j))), source.shape)
        if self.operator.gives_pressure:
            return -pressure[None]
        return np.asarray(self.roots * (loaded - self.gradient(pressure)) / self.operator.viscosity)

    def applied(self, series: Array, force: Array) -> Array:
        """Return the answer for some coefficients of :meth:`chebyshev_terms`."""
        terms = zip(series, self.chebyshev_terms(force), strict=False)
        return np.asarray(sum(factor * term for factor, term in terms))

    def chebyshev_terms(self, force: Array, edge: float = 1.0) -> Iterator[Array]:
        """Yield the answer's term for each Chebyshev polynomial, from degree zero.

        The velocity takes ``T_k(Y / edge)`` of ``Y = I − 2 B Bᵀ / d`` in place of the projector.
        The pressure takes ``T_k`` of the singular values of ``Bᵀ / √d`` in place of B⁺; its terms
        of even degree are zero.
        """
        d, loaded = self.dimension, self.roots * force
        if self.operator.gives_pressure:
            maps = [lambda a: self.divergence(a) / d**0.5, lambda p: self.gradient(p) / d**0.5]
            for degree, term in enumerate(_recurrence(maps, loaded)):
                yield -term[None] if degree % 2 else np.zeros(1)
        else:
            step = [lambda a: (a - 2 / d * self.gradient(self.divergence(a))) / edge]
            scale = self.roots / self.operator.viscosity
            yield from map(functools.partial(np.multiply, scale), _recurrence(step, loaded))


@functools.lru_cache(maxsize=32)
def _overlap(axis: Axis, cells: int) -> Array | None:
    if axis == slipping(axis):
        return None
    rule = Axis(min(axis.cells, _POINTS_PER_WAVE * cells), axis.ends, centred=True)
    rows, columns = (Waves(each, cells) for each in (rule, slipping(rule)))
    matrix = rows.listed().T @ columns.listed()
    unused = np.arange(cells, len(matrix))
    matrix[(unused + (not axis.is_twisted)) % len(matrix), unused] = 1
    return np.asarray(scipy.linalg.polar(matrix)[0] if cells < rule.cells else matrix)


def _recurrence(maps: Sequence[Callable[[Array], Array]], start: Array) -> Iterator[Array]:
    """Yield ``T_k`` of an operator on a vector. The operator acts by some maps in turn."""
    yield start
    before, last, degree = start, maps[0](start), 1
    while True:
        yield last
        before, last = last, 2 * maps[degree % len(maps)](last) - before
        degree += 1


def _flat(component: int, slots: Sequence[Array], waves: Sequence[Waves]) -> Array:
    shape = [2**each.bits for each in waves]
    return np.ravel(component * math.prod(shape) + np.ravel_multi_index(np.ix_(*slots), shape))


def _used(waves: Sequence[Waves]) -> Array:
    """Mark the slots that hold a wave on every axis."""
    return np.asarray(functools.reduce(np.logical_and.outer, [~np.isnan(w.numbers) for w in waves]))
