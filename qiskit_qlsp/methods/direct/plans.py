"""Which tables serve some data: one of every mode, one of the lowest, or one for each wall too."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from qiskit_qlsp import shares
from qiskit_qlsp.exceptions import DampedDataError, NotApplicableError
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.operators.modes import MAX_LISTED_POINTS, Modes, modes_of
from qiskit_qlsp.operators.profiles import Profiles, Response, Symbol
from qiskit_qlsp.operators.resolution import Resolution
from qiskit_qlsp.operators.separable import Line, Separable
from qiskit_qlsp.operators.sizing import MAX_TABLE, TOO_ROUGH, Reference, SymbolTerm, coarsest
from qiskit_qlsp.tensors.arrays import GridArray, Stacked
from qiskit_qlsp.tensors.walls import Side, split_at_walls

# The modes of each axis against which smooth data is judged, by the number of axes: at first, and
# if those leave too much beyond them. On a wall, the axis across does not count.
_REFERENCE_MODES = {1: (256, 1024), 2: (128, 1024), 3: (64, 128)}
_REFERENCE_MODES_ON_WALLS = {0: (0, 0), 1: (256, 4096), 2: (64, 512)}
_MODES_ACROSS = (64, 256)
_MAX_RING_POINTS = 1025
# The most entries of a stored b, times the modes that it is expanded in.
_MAX_EXPANSION = 2**24
_LEAST_SMOOTH_SIZE = 17

Plan: TypeAlias = Sequence[tuple[Sequence[Resolution], Mapping[str, Symbol]]]
"""For each table, how it resolves each axis, and its symbols by the names of their fields."""


class Task(NamedTuple):
    """Functions of an operator, each applied to a field of the data, and added up.

    Attributes:
        form: The operator.
        data: The fields.
        symbols: The function for each field, of the sum of the lines' eigenvalues.
        anchor: A shift at which the lines are regular. None if the symbol is the plain inverse.
        has_poles: Whether a symbol may have a pole.
        peaks: Eigenvalues at which a symbol may have a peak so narrow that samples would miss it.
        lists_a_line: Whether the only axis may take the dense matrix of its eigenvectors.
    """

    form: Separable
    data: GridArray
    symbols: Mapping[str, Symbol]
    anchor: complex | None
    has_poles: bool
    peaks: Sequence[float] = ()
    lists_a_line: bool = False


def plans(task: Task, options: SolverOptions) -> list[Plan]:
    """Return every plan that meets ``tol``, or raise the most telling reason why none does."""
    found, errors = [], []
    for plan in (_every_mode, _lowest_modes, _walls_apart):
        try:
            found += plan(task, options)
        except (NotApplicableError, DampedDataError) as error:
            errors.append(error)
    if not found:
        raise max(reversed(errors), key=lambda error: isinstance(error, DampedDataError))
    return found


def with_walls_apart(data: GridArray, form: Separable) -> Stacked:
    """Return each field inside the box under its own name, and beside it those of its walls."""
    parts: dict[str, GridArray] = {}
    bounded = [axis for axis, line in enumerate(form.lines) if line.ends]
    for name in data.space.fields:
        split = split_at_walls(data.field(name), form.points, bounded)
        parts |= {name: split.inside} | {
            _on(name, side): part for side, part in split.layers.items()
        }
    return Stacked(**parts)


def _on(name: str, side: Side) -> str:
    return f"{name} on {side}"


def _has_every_mode(form: Separable) -> bool:
    limits = (_MAX_RING_POINTS if line.ring else MAX_LISTED_POINTS for line in form.lines)
    return all(map(int.__le__, form.points, limits)) and math.prod(form.points) <= MAX_TABLE


def _require_transform(task: Task) -> None:
    first, *others = task.form.lines
    if not (others or first.ring or task.lists_a_line) and first.points <= MAX_LISTED_POINTS:
        raise NotApplicableError("a short line that is no ring has no transform of its own")


def _every_mode(task: Task, _: SolverOptions) -> list[Plan]:
    if not _has_every_mode(task.form):
        return []
    _require_transform(task)
    return [[([Resolution(modes_of(line, line.points)) for line in task.form.lines], task.symbols)]]


def _lowest_modes(task: Task, options: SolverOptions) -> list[Plan]:
    if math.prod(task.form.points) < _LEAST_SMOOTH_SIZE:
        return []
    plan = _sized(task, options, task.symbols, {})
    is_new = any(axis.input_bits for axis in plan[0][0]) or not _has_every_mode(task.form)
    return [plan] * is_new


def _walls_apart(task: Task, options: SolverOptions) -> list[Plan]:
    if not task.data.is_readable or len(task.form.lines) > 3:
        return []
    data = with_walls_apart(task.data, task.form)
    walls: dict[int, list[tuple[str, Side]]] = {}
    for name, axis, end in itertools.product(task.symbols, range(len(task.form.lines)), (0, 1)):
        if _on(name, Side(axis, end)) in data.parts:
            walls.setdefault(axis, []).append((name, Side(axis, end)))
    inside = {name: symbol for name, symbol in task.symbols.items() if not data.field(name).is_zero}
    return [_sized(task._replace(data=data), options, inside, walls)] if walls else []


def _sized(
    task: Task,
    options: SolverOptions,
    inside: Mapping[str, Symbol],
    walls: Mapping[int, Sequence[tuple[str, Side]]],
) -> Plan:
    """Size a table for some fields inside the box, and one for the walls of each given axis."""
    form, data = task.form, task.data
    if len(form.lines) > 3 or not data.is_readable:
        raise NotApplicableError(
            "its table would be too large, for a b that is not known to be smooth"
        )
    if inside:
        _require_transform(task)
    counts = [_REFERENCE_MODES[len(form.lines)]] * bool(inside)
    counts += [_REFERENCE_MODES_ON_WALLS[len(form.lines) - 1]] * len(walls)
    is_stored = not all(data.field(name).is_compressed for name in inside)
    longest, error = max(form.points), NotApplicableError(TOO_ROUGH)
    for attempt in (0, 1):
        if is_stored and longest * min(counts[0][attempt], longest) > _MAX_EXPANSION:
            break
        try:
            tables: list[tuple[Sequence[Modes | Profiles], Mapping[str, Symbol]]] = []
            if inside:
                tables.append(([_modes(line, counts[0], attempt) for line in form.lines], inside))
            tables += [_on_walls(task, *each, counts[-1], attempt) for each in walls.items()]
            references = [
                Reference(
                    [SymbolTerm(data.field(name), symbol) for name, symbol in symbols.items()],
                    modes,
                    has_poles=task.has_poles,
                    peaks=task.peaks,
                )
                for modes, symbols in tables
            ]
            tol = (1 - shares.SMOOTH_LOADING) * options.polynomial_tol
            found = coarsest(references, tol, options.weights)
            return [(axes, symbols) for axes, (_, symbols) in zip(found, tables, strict=True)]
        except NotApplicableError as refusal:
            error = refusal
    raise error


def _modes(line: Line, counts: tuple[int, int], attempt: int) -> Modes:
    """Take a ring's last mode too. A line that is no ring is listed only at the second attempt."""
    if line.ring:
        return modes_of(line, counts[attempt] + 1)
    most = line.points if attempt else line.points // 2
    return modes_of(line, min(counts[attempt], most, MAX_LISTED_POINTS))


def _on_walls(
    task: Task, axis: int, fields: Sequence[tuple[str, Side]], counts: tuple[int, int], attempt: int
) -> tuple[list[Modes | Profiles], dict[str, Symbol]]:
    """Return the reference functions for data on an axis's walls, and each field's profiles."""
    lines, anchor = task.form.lines, task.anchor
    along = [_modes(line, counts, attempt) for line in (*lines[:axis], *lines[axis + 1 :])]
    across = None if anchor is None else _modes(lines[axis], _MODES_ACROSS, attempt)
    shift = task.form.shift if anchor is None else anchor
    responses = {
        _on(name, side): Response(
            lines[axis], side.end, task.symbols[name], shift, across, task.peaks
        )
        for name, side in fields
    }
    profiles = Profiles(list(responses.values()), along)
    symbols: dict[str, Symbol] = {
        name: functools.partial(profiles.expansion, each) for name, each in responses.items()
    }
    return [*along[:axis], profiles, *along[axis:]], symbols
