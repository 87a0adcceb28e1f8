"""From an equation to what one circuit solves, with an offset taken out of u.

An error of 1e-3 in a temperature of 300 K would be 0.3 K, and boundary data enters the forcing
with weights of 1 / h², which would swamp all else. So the circuit solves for u less an offset: a
constant that the data share, or a function that meets the boundary data.
"""

from __future__ import annotations

import cmath
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.equations.blending import coons_patch, inverse_distance_mean
from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.diffusion_form import diffusion_form
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.flow_lifts import flow_lifts
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.homogenized import homogenized
from qiskit_qlsp.equations.linear import LinearODE, subtracted
from qiskit_qlsp.equations.ode import ODE, LinearSystem, Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.references import posed_like
from qiskit_qlsp.equations.register_runs import RegisterRun, suits_registers
from qiskit_qlsp.equations.runs import Run, Signal
from qiskit_qlsp.equations.signals import Shape, separated
from qiskit_qlsp.equations.stencils import BoxODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.equations.stokes import Flow
from qiskit_qlsp.equations.unassembled import UnassembledMatrix, UnassembledODE
from qiskit_qlsp.equations.wave import WaveODE
from qiskit_qlsp.exceptions import NotApplicableError, held_warnings
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.operators.inputs import as_matrix, refuse_nearly_empty
from qiskit_qlsp.operators.system import OnBox, Sampling, System
from qiskit_qlsp.tensors.arrays import GridArray, Offset, Stacked, Stored, Sum
from qiskit_qlsp.tensors.series import BoxSeries
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, as_vector

Equation = ODE | TimeStepper | LinearSystem

Lift = Callable[[float], System | Run]
"""Returns a system or a run, with its data sampled to a relative error if the grid is large."""

MOST_RUN_FOR_NOTHING = 2**14
"""Up to this size, an offset that is all of u is left in, so that there is a circuit to run."""
# A listed offset that varies must shrink b by this factor to be preferred to a constant.
_WORTHWHILE = 2
# A reaction is strong if it is so many times the diffusion over the square of an axis's length.
_STRONG = 8


class _Moving(NamedTuple):
    """A part of the data that changes in time, and the blend of its boundary values."""

    shape: Shape
    blend: BoxSeries | None


def lifts(equation: Equation) -> list[Lift]:
    """Return the ways to pose a steady state, one step or a run: the most promising first.

    The last takes no offset out.
    """
    if isinstance(equation, LinearSystem):
        return [lambda _: _given(equation)]
    if isinstance(equation, Flow):
        return [*flow_lifts(equation)]
    if isinstance(equation, ODE):
        ode, t = equation, 0.0
        pose = functools.partial(_steady, ode, as_matrix(ode.steady().matrix))
    else:
        ode, t = equation.ode, equation.dt
        is_single = equation.steps == 1 and not equation.order and ode.size == ode.space.size
        is_unassembled = isinstance(ode, UnassembledODE)
        if not (is_single and (equation.theta == 1 or ode.size <= MAX_UNKNOWNS or is_unassembled)):
            return list(_run_lifts(equation))
        matrix = UnassembledMatrix(ode.size) if is_unassembled else equation.matrix()
        pose = functools.partial(_single_step, equation, as_matrix(matrix))
    is_free = (
        equation is ode and ode.is_floating
    )  # An offset would spoil the solution of least norm.
    offsets = [] if is_free else _offsets(equation, t, lambda each: pose(each, 0.0).rhs)
    return [functools.partial(pose, offset) for offset in (*offsets, Offset(ode.space))]


def lift_steps(stepper: TimeStepper) -> tuple[TimeStepper, Offset]:
    """Return the steps of u less a constant, for solving them one at a time."""
    if stepper.level:
        lifted = stepper.shifted(stepper.level)
        steps = range(1 if stepper.ode.is_autonomous else stepper.steps)
        if any(lifted.rhs(step, lifted.initial_state).any() for step in steps):
            return lifted, Offset(stepper.ode.space, stepper.level)
    return stepper, Offset(stepper.ode.space)


def _offsets(
    problem: ODE | TimeStepper, t: float, rhs_with: Callable[[Offset], GridArray]
) -> list[Offset]:
    """Return the offsets that are worth a try, the most promising first. They may end in zero.

    ``rhs_with`` gives the b that an offset leaves, on a grid that is listed.
    """
    ode, level = _on_u_alone(equation_of(problem)[0]), problem.level
    plain, grid, is_steady = Offset(ode.space, level), ode.grid, problem is ode
    if grid is None or not isinstance(ode, DiscretizedODE):
        return [plain]
    walls = [wall for wall in grid.pde.walls if not wall.varying]
    found = _blended(grid, walls, level, t)
    is_met = bool(found)
    if not is_met:
        found = _blended(grid, [wall for wall in walls if wall.kind == "fixed"], level, t)
    if not found and not grid.pde.data_varies and (mean := inverse_distance_mean(grid, level)):
        found = [Offset(ode.space, level, mean)]
    ordered = [*found, plain]
    if BoxData.of(ode):
        # The direct method takes the fewest walls with data, and the others the smallest b.
        value, axes_with_data = _commonest_value(walls, level)
        is_one_table = axes_with_data == 1 and is_steady and grid.pde.source.constant == 0
        is_curved = is_met and isinstance(rest := found[0].rest, BoxSeries) and rest.is_curved
        ordered.insert(is_met and not (is_one_table and is_curved), Offset(ode.space, value))
        if is_steady and (ambient := _ambient(grid.pde)) is not None:
            is_one_axis = len({w.axis for w in walls if not _holds(w, ambient)}) <= 1
            ordered.insert(0 if is_one_axis else len(ordered), Offset(ode.space, ambient))
    elif found and not isinstance(ode, UnassembledODE):
        ordered = ordered[_WORTHWHILE * rhs_with(found[0]).norm >= rhs_with(plain).norm :]
    return list({(each.level, id(each.rest)): each for each in ordered}.values())


def _ambient(pde: PDE) -> float | None:
    """Return the constant to which a strong reaction draws u away from the walls, as in a fin."""
    source, reaction, at = pde.source.constant, pde.reaction.constant, pde.inside[:, None]
    if source is None or not reaction or (source / reaction).imag:
        return None
    pairs = zip(pde.diffusions, pde.box, strict=True)
    slowest = min(abs(field(at).item()) / (stop - start) ** 2 for field, (start, stop) in pairs)
    return (source / reaction).real if reaction.real > _STRONG * slowest else None


def _blended(grid: Grid, walls: Sequence[Wall], level: float, t: float) -> list[Offset]:
    """Return the offset that meets the data of some walls, if there is one."""
    if not grid.axes or (patch := coons_patch(grid.axes, walls, level, t)) is None:
        return []
    if patch.is_real and all(term.size == 1 for term in patch.terms):
        return [Offset(grid.space, level + sum(term.item() for term in patch.terms))]
    return [Offset(grid.space, level, _on_unknowns(grid, patch))]


def _on_unknowns(grid: Grid, series: BoxSeries) -> GridArray:
    """Return a series on a grid, whose elements may have nodes between those of its axes."""
    if grid.fills_box:
        return series
    pairs = zip(grid.axes, grid.coordinates, strict=True)
    positions = [(at - axis.start) / axis.width - axis.first for axis, at in pairs]
    return Stored(series.at_positions(positions), grid.space)


def _holds(wall: Wall, value: complex) -> bool:
    """Whether a constant u meets a wall's condition, but for rounding."""
    given = wall.value.constant
    return given is not None and cmath.isclose(given, wall.a * value, rel_tol=1e-15)


def _commonest_value(walls: Sequence[Wall], level: float) -> tuple[float, int]:
    """Return the constant that leaves data on the walls of the fewest axes, and how many they are.

    In a tie it is ``level``.
    """

    def unmet(value: complex) -> tuple[int, int]:
        axes = [wall.axis for wall in walls if not _holds(wall, value)]
        return len(set(axes)), len(axes)

    values = (w.value.constant / w.a for w in walls if w.a and w.value.constant is not None)
    best = min([level, *(value.real for value in values)], key=unmet)
    return best, unmet(best)[0]


def _given(system: LinearSystem) -> System:
    refuse_nearly_empty(system.matrix)
    matrix = as_matrix(system.matrix)
    rhs = Stored(as_vector(system.rhs, "b", matrix.shape[0]))
    if system.equation is None:
        return System.of(matrix, rhs)
    return _described(system.equation, matrix, rhs, Offset(system.equation.space)).with_rhs(rhs)


def _described(
    ode: ODE, matrix: Matrix, rhs: GridArray, offset: Offset, box: BoxData | None = None
) -> System:
    """Return a steady state's system, with what the equation tells of its matrix."""
    return System(
        matrix,
        rhs,
        offset,
        lines=box.form if box else None,
        diffusion=functools.cache(functools.partial(diffusion_form, ode)),
        nullity=None if ode.grid is None else int(ode.grid.floating),
        is_real_matrix=isinstance(ode, UnassembledODE),  # Only real diffusion is solved at all.
        box=_on_box(ode, offset),
    )


def _box_for(ode: ODE, offset: Offset, t: float = 0.0) -> BoxData | None:
    """Return the data of a box with constant coefficients, unless the offset is listed."""
    return None if isinstance(offset.rest, Stored) else BoxData.of(ode, t)


def _on_u_alone(ode: ODE) -> ODE:
    """For a wave of constant speed on a box, return the diffusion that has its K and its data."""
    return ode.diffusive if isinstance(ode, WaveODE) and BoxData.of(ode) else ode


def _less(ode: ODE, offset: Offset) -> ODE:
    """Return the system for u less an offset, on a grid that is listed."""
    if not isinstance(ode, LinearODE):
        return ode
    shifted, rest = ode.shifted(offset.level), offset.rest
    return subtracted(shifted, Term(lambda _: rest.entries)) if rest else shifted


def _unless_rounding(rhs: Array, matrix: Matrix, offset: Offset) -> Stored:
    """Return b, or zero if it is only what rounding leaves of an offset that is all of u."""
    if offset.rest and len(rhs) <= MOST_RUN_FOR_NOTHING:
        rhs = rhs * (abs(rhs) > 1e-14 * (abs(matrix.to_sparse()) @ abs(offset.entries))).any()
    return Stored(rhs, offset.space)


def _steady(ode: ODE, matrix: Matrix, offset: Offset, error: float) -> System:
    if box := _box_for(ode, offset):
        rhs: GridArray = box.data(offset, error, forcing=1)
    elif not isinstance(ode, UnassembledODE):
        rhs = _unless_rounding(_less(ode, offset).forcing(), matrix, offset)
    else:
        system = _described(ode, matrix, ode.unlisted(), offset)
        assert system.diffusion is not None
        with contextlib.suppress(NotApplicableError):
            system.diffusion()  # Only the multilevel method loads b on all cells.
            return dataclasses.replace(system, rhs=ode.steady_forcing(offset, error))
        return system
    return _described(ode, matrix, rhs, offset, BoxData.of(ode))


def _single_step(stepper: TimeStepper, matrix: Matrix, offset: Offset, error: float) -> System:
    ode, dt, lines = stepper.ode, stepper.dt, None
    if stepper.theta == 1 and (box := _box_for(ode, offset, dt)):
        rhs: GridArray = box.data(offset, error, initial=1, forcing=dt)
        lines = box.form.scaled(dt, 1.0)
    elif isinstance(ode, UnassembledODE):
        rhs = ode.unlisted()
    else:
        lifted = _steps_of(stepper, _less(ode, offset))
        rhs = _unless_rounding(lifted.rhs(0, lifted.initial_state), matrix, offset)
    return System(
        matrix,
        rhs,
        offset,
        lines,
        nullity=0,
        is_real_matrix=isinstance(ode, UnassembledODE),
        box=_on_box(stepper, offset),
    )


def _on_box(problem: ODE | TimeStepper, offset: Offset) -> OnBox | None:
    """Return the box of an equation that has one unknown at each of its points."""
    ode = equation_of(problem)[0]
    if not (isinstance(ode, DiscretizedODE) and (grid := ode.grid).fills_box):
        return None
    series = offset.rest if isinstance(offset.rest, BoxSeries) else None
    end_time = problem.dt if isinstance(problem, TimeStepper) else 0.0

    def row_weights() -> Array:
        return ode.energy_weights if isinstance(ode, BoxODE) else np.ones(ode.size)

    def on_cells(cells: Sequence[int], sampling: Sampling) -> System:
        with held_warnings():  # What they warn of shows in the comparison with a finer grid.
            other = homogenized(grid, cells, sampling, end_time)
            rest = series and BoxSeries(other.grid.axes, series.terms)
            own = Offset(other.space, offset.level, rest)
            if isinstance(posed := posed_like(problem, other), TimeStepper):
                return _single_step(posed, as_matrix(posed.matrix()), own, 0.0)
            return _steady(other, as_matrix(other.steady().matrix), own, 0.0)

    # An offset that is only listed has no values on other cells.
    return OnBox(grid.axes, row_weights, on_cells if offset.rest is series else None)


def _steps_of(stepper: TimeStepper, ode: ODE) -> TimeStepper:
    return (
        stepper.with_data_of(ode)
        if isinstance(ode, LinearODE) and ode is not stepper.ode
        else stepper
    )


def _run_lifts(stepper: TimeStepper) -> Iterator[Lift]:
    """Yield the lifts of several steps. Where the data change, so does a blend of them."""
    ode, grid, level = _on_u_alone(stepper.ode), stepper.ode.grid, stepper.level
    split = separated(stepper, grid, level) if grid and isinstance(ode, DiscretizedODE) else None
    t, shapes = split or (None, [])
    still = [_Moving(shape, None) for shape in shapes]
    offsets = [Offset(ode.space, level)]
    if t is not None:
        offsets = _offsets(stepper, t, lambda each: Stored(_less(ode, each).forcing(t)))
    if grid and shapes:
        walls = [[wall for wall in shape.pde.walls if not wall.varying] for shape in shapes]
        moving = [
            _Moving(s, coons_patch(grid.axes, own, 0.0))
            for s, own in zip(shapes, walls, strict=True)
        ]
        if any(each.blend and each.blend.terms for each in moving):
            yield functools.partial(_run, stepper, t, offsets[0], moving)
    for offset in (*offsets, Offset(ode.space)):
        yield functools.partial(_run, stepper, t, offset, still)


def _run(
    stepper: TimeStepper, t: float | None, offset: Offset, moving: Sequence[_Moving], error: float
) -> Run:
    """Return a run whose offset is ``offset``, plus each blend times its signal.

    Its data are those at the time t plus the moving ones. Without a t, they are not so separated.
    """
    ode, last = stepper.ode, offset
    box = None if t is None or ode.linear.varies else _box_for(ode, offset, t)
    lifted, blends = _less(ode, offset), [(s.signal, blend) for s, blend in moving if blend]

    def offset_at(step: int) -> Offset:
        assert ode.grid is not None
        terms = [blend.times(signal[step]) for signal, blend in blends]
        if isinstance(offset.rest, BoxSeries):
            return Offset(ode.space, offset.level, sum(terms, offset.rest))
        rest = _on_unknowns(ode.grid, sum(terms[1:], terms[0]))
        return Offset(ode.space, offset.level, Sum([offset.rest, rest]) if offset.rest else rest)

    if blends and isinstance(lifted, LinearODE):
        moved = Term(
            lambda at: offset_at(round(at / stepper.dt)).entries - offset.entries, varies=True
        )
        lifted, last = subtracted(lifted, moved), offset_at(stepper.steps)
    if not box:
        return (RegisterRun if suits_registers(stepper) else Run)(_steps_of(stepper, lifted), last)
    fields = {
        "initial": box.data(offset_at(0) if blends else offset, error, initial=1),
        "forcing": box.data(offset, error, forcing=1),
        **box.rates(error),
    }
    signals = {}
    for number, ((pde, signal), blend) in enumerate(moving):
        own, lift = BoxData(box.grid.with_data_of(pde)), Offset(ode.space, 0.0, blend)
        fields[name := f"shape {number}"] = own.data(lift, error, forcing=1)
        signals[name] = Signal(stepper.theta * signal[1:] + (1 - stepper.theta) * signal[:-1])
        if blend:  # As the blend rises, w falls. Its initial value is just the blend, negated.
            fields[name := f"blend {number}"] = own.data(lift, error, initial=1)
            signals[name] = Signal(np.diff(signal) / stepper.dt, is_force=False)
    return Run(_steps_of(stepper, lifted), last, (box.form, Stacked(**fields)), signals)
