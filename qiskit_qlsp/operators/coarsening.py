"""How few cells of each axis a solution needs, if its modes are then interpolated to the grid.

The *reference* is a classical solution on more cells than a circuit will use. Its own error is
taken to be its distance from the solution on half as many, as for a scheme of first order. Both may
misread a layer or a periodic pattern alike, so it is also held to a solution from scattered
samples. It only counts bits, and sets no angle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg as spla

from qiskit_qlsp import shares
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.differences import ends_of, unit_line
from qiskit_qlsp.operators.modes import modes_of
from qiskit_qlsp.operators.pinning import unpinned
from qiskit_qlsp.operators.preconditioner import preconditioned
from qiskit_qlsp.operators.resolution import Resolution
from qiskit_qlsp.operators.system import Sampling, System
from qiskit_qlsp.tensors.series import along
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

# The cells on each axis of the references that are tried in turn, by the number of axes.
_REFERENCE_CELLS = ((2**12, 2**15, 2**18), (256, 512, 1024), (32, 64, 128))
# The coarse cells in all, on an axis, and on one whose modes are dense.
_MOST_CELLS, _MOST_AXIS_CELLS, _MOST_DENSE_CELLS = 2**16, 2**11, 128
_FEWEST_BITS = 2
# Of a longer axis of the reference, only about so many points are compared.
_COMPARED_POINTS = 2**12
# A grid of up to so many cells is its own reference, since its own error may not be small.
_OWN_REFERENCE = 2**18
# Scattered samples that differ by so many times a reference's own error show a missed pattern.
_MISREAD = 4
# The iterations of a reference grow with the norm of H, which is about a Péclet number. From this
# one on, factoring is quicker. And its product with the unknowns is held to a few seconds' worth.
_STRONG_FLOW, _MOST_WORK = 10, 1e7


class CoarseAxis(NamedTuple):
    """An axis on few cells, whose modes stand for the lowest of the fine axis.

    Attributes:
        resolution: The modes of the fine axis.
        cells: The coarse cells.
        transfer: Takes values on those cells to the coefficients of the modes.
        gain: The factor by which it exceeds an isometry.
    """

    resolution: Resolution
    cells: int
    transfer: Array
    gain: float


class Coarsened(NamedTuple):
    """A system on few cells, and its answer in the modes of the fine grid.

    Attributes:
        axes: The axes.
        system: The equation by finite volumes, with its materials averaged over each cell.
        solution: Its classical solution.
        error: The relative error of that in those modes, with that of the reference.
        reference_size: The unknowns of the reference.
    """

    axes: list[CoarseAxis]
    system: System
    solution: Array
    error: float
    reference_size: int


def coarsened(system: System, tol: float) -> Coarsened:
    """Return the fewest cells that are within ``tol``, or raise ``NotApplicableError``."""
    box, best = system.box, math.inf
    assert box is not None
    fine, on_cells = box.axes, box.on_cells
    options = [[*_coarse_bits(axis)] for axis in fine]
    assert on_cells is not None
    if short := [axis.cells for axis, own in zip(fine, options, strict=True) if not own]:
        raise NotApplicableError(f"an axis of {short[0]} cells has too few to be coarsened")
    known: dict[tuple[int, ...], tuple[list[CoarseAxis], System, Array]] = {}

    def judged(picks: tuple[int, ...], reference: Sequence[Axis], wanted: Array) -> Coarsened:
        if picks not in known:
            axes = [
                _coarse_axis(a, own[at]) for a, own, at in zip(fine, options, picks, strict=True)
            ]
            coarse = on_cells([axis.cells for axis in axes], "means")
            try:
                known[picks] = axes, coarse, _solved(coarse, tol)
            except NotApplicableError:  # Too few cells for a flow or a wave may be singular.
                known[picks] = axes, coarse, np.zeros(coarse.rhs.space.size)
        axes, coarse, solution = known[picks]
        found, compared = to_coefficients(solution, axes), wanted
        for at, (axis, own) in enumerate(zip(axes, reference, strict=True)):
            stride = own.count // _COMPARED_POINTS | 1  # An odd one meets all parts of a cell.
            compared = compared.take(points := np.arange(stride // 2, own.count, stride), at)
            centres = (points + own.first) * (fine[at].cells / own.cells)
            found = along(
                axis.resolution.modes.at(centres - fine[at].first, found.shape[at]), found, at
            )
        return Coarsened(*known[picks], _distance(found, compared), wanted.size)

    for reference, wanted, doubt in _references(system, fine, on_cells, tol):
        picks = (0,) * len(fine)
        found = judged(picks, reference, wanted)
        while found.error + doubt > tol:
            finer = [
                (*picks[:at], picks[at] + 1, *picks[at + 1 :])
                for at, own in enumerate(options)
                if picks[at] + 1 < len(own) and 2 ** own[picks[at] + 1] <= wanted.shape[at] + 1
            ]
            if not finer or 2 * math.prod(axis.cells for axis in found.axes) > _MOST_CELLS:
                break
            # While the error is far off, the coarsest axis goes first with no trial of the rest.
            finer.sort(key=max)
            trials = [
                (judged(each, reference, wanted), each)
                for each in finer[: 1 if found.error > 8 * tol else None]
            ]
            found, picks = min(trials, key=lambda pair: min(pair[0].error, 0.95 * found.error))
        if (best := min(best, found.error + doubt)) <= tol:
            return found._replace(error=best)
    if best == math.inf:
        raise NotApplicableError(
            "its classical solutions on coarser grids do not agree to this tol, so it is not known "
            "how few cells will do"
        )
    reached = f" (they reach {best / shares.COARSE_CELLS:.1g})" if best < 1 else ""
    raise NotApplicableError(
        f"{' × '.join(f'{axis.cells:,}' for axis in found.axes)} coarse cells, the most that it "
        f"can take, do not resolve its materials and its data to this tol{reached}"
    )


def to_coefficients(values: Array, axes: Sequence[CoarseAxis]) -> Array:
    """Return the coefficients of the fine modes that stand for values on the coarse cells."""
    values = values.reshape([axis.cells for axis in axes])
    for at, axis in enumerate(axes):
        values = along(axis.transfer, values, at)
    return values


def _coarse_bits(axis: Axis) -> Iterator[int]:
    """Yield the bits of the coarse cells that can stand for an axis."""
    if unit_line(axis.count, ends_of(axis)).ring:
        most = min(qubits_for(axis.cells) - (not axis.centred), qubits_for(_MOST_AXIS_CELLS))
        yield from range(_FEWEST_BITS, most + 1)
    elif axis.count > 16:
        yield from range(_FEWEST_BITS, min(axis.bits - 1, _MOST_DENSE_CELLS.bit_length()))


def _coarse_axis(axis: Axis, bits: int) -> CoarseAxis:
    """Without a ring there is one cell less, so that the edges fit the same qubits."""
    line = unit_line(axis.count, ends_of(axis))
    modes = modes_of(line, 2**bits + 1)
    if line.ring:
        resolution = Resolution(modes, qubits_for(axis.cells) - bits, is_sharpened=True)
        samples = resolution.at_centres
        transfer = samples.conj().T / (abs(samples) ** 2).sum(axis=0)[:, None]
        return CoarseAxis(resolution, 2**bits, transfer, math.sqrt(2) ** resolution.input_bits)
    cells, gain = 2**bits - 1, math.sqrt(axis.cells / (2**bits - 1))
    samples = modes.at((np.arange(cells) + 0.5) * (axis.cells / cells) - axis.first, cells)
    transfer = np.pad(gain * scipy.linalg.polar(samples)[0].conj().T, [(0, 1), (0, 0)])
    return CoarseAxis(Resolution(modes, axis.bits - bits - 1), cells, transfer, gain)


def _references(
    system: System,
    fine: Sequence[Axis],
    on_cells: Callable[[Sequence[int], Sampling], System],
    tol: float,
) -> Iterator[tuple[Sequence[Axis], Array, float]]:
    """Yield ever finer axes, each with the solution on them and the relative error of that."""
    counts, doubt, order, missed = [axis.cells for axis in fine], 0.0, 2.0, None
    solutions: dict[tuple[int, ...], tuple[Sequence[Axis], Array]] = {}
    for most in (ladder := _REFERENCE_CELLS[len(fine) - 1]):
        if max(counts) <= most or math.prod(counts) <= _OWN_REFERENCE:
            yield fine, _solved(system, tol), 0.0
            return
        if doubt * (most / ladder[-1] / 2) ** order > tol:
            continue  # Not even the finest would do.
        # A short axis of volumes is kept as it is, and then adds no error.
        ratios = [1 if axis.centred and axis.cells <= most else 2 for axis in fine]
        halves = tuple(min(most, count) // by for count, by in zip(counts, ratios, strict=True))
        cells = tuple(count * by for count, by in zip(halves, ratios, strict=True))
        try:
            for each in halves, cells:
                if each not in solutions:
                    posed = on_cells(each, "centres")
                    solutions[each] = posed.offset.space.axes, _solved(posed, tol)
        except NotApplicableError as error:
            missed = error
            continue
        (reference, wanted), missed = solutions[cells], None
        pairs = wanted.reshape(
            [length for pair in zip(halves, ratios, strict=True) for length in pair]
        )
        means = pairs.mean(axis=tuple(range(1, pairs.ndim, 2)))
        before, doubt = doubt, _distance(solutions[halves][1], means)
        order = max(math.log2(before / doubt), 1.0) if before * doubt else order
        if doubt >= (allowed := tol * (1 if most == ladder[-1] else 0.5)):
            continue
        misread = _distance(_solved(on_cells(halves, "scattered"), tol), means)
        if misread < allowed:
            yield reference, wanted, max(doubt, misread)
        elif misread > _MISREAD * doubt:
            missed = NotApplicableError(
                f"its materials or its data have layers or a pattern that "
                f"{' × '.join(f'{count:,}' for count in cells)} cells misread"
            )
    if missed:
        raise missed


def _solved(system: System, tol: float) -> Array:
    (found, *_), rhs = unpinned(system, 1e-3 * tol), system.rhs.entries
    shape = found.materials.shape
    if len(shape) == 1 and not system.nullity:
        return np.asarray(spla.spsolve(found.entries, rhs))
    problem = preconditioned(found.materials, is_bounded=False)
    if found.is_pinned:
        raise NotApplicableError("only one cell fixes the level of u")
    is_factored = len(shape) == 2 and rhs.size <= _OWN_REFERENCE and not system.nullity
    if is_factored and problem.width > _STRONG_FLOW:
        return np.reshape(spla.spsolve(found.entries, rhs), shape)
    if problem.width * rhs.size > _MOST_WORK:
        raise NotApplicableError("its flow or its waves are too strong for a few cells to follow")
    accuracy = 1e-3 * tol * math.sqrt(max(found.materials.evenness, 1e-4))
    return problem.solve(found.rows * rhs, accuracy).reshape(found.materials.shape)


def _distance(found: Array, wanted: Array) -> float:
    return float(np.linalg.norm(found - wanted) / (np.linalg.norm(wanted) or 1e-300))
