"""``qlsp estimate``: what a solve would cost on a device, at any size."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, NamedTuple

from qiskit_qlsp.exceptions import LimitError, QLSPError

from . import options, output, problems

if TYPE_CHECKING:
    from qiskit_qlsp.io.problem import Problem
    from qiskit_qlsp.methods.loading import VectorLike
    from qiskit_qlsp.solving.building import Solvable
    from qiskit_qlsp.solving.solver import Solver
    from qiskit_qlsp.transpiler.devices import DeviceLike

# Up to this many lifted unknowns a Carleman matrix is costed as it is run: from its entries.
_MAX_LISTED_CARLEMAN = 512


class _System(NamedTuple):
    """The linear system that is costed.

    Attributes:
        matrix: The argument A of ``build_solver`` for a cost that leaves b out.
        with_rhs: The arguments A and b of ``build_solver`` for a cost that includes loading b, or
            None if there is no b that can be loaded.
        solves: How many such systems the whole problem takes.
    """

    matrix: Solvable
    description: str
    with_rhs: tuple[Solvable, VectorLike | None] | None
    solves: int = 1
    notes: tuple[str, ...] = ()


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "estimate",
        help="cost a solve on a device, at any size",
        description="Count what one solve would cost, with the loading of an equation's data. "
        "Nothing is simulated. The defaults are those of qlsp heat and qlsp burgers.",
    )
    parser.add_argument(
        "problem", metavar="WHAT", help="heat, burgers, a PROBLEM.toml or a matrix file"
    )
    parser.add_argument(
        "rhs",
        metavar="RHS",
        nargs="?",
        help="b for a matrix file (default: its own, or leave its loading out)",
    )
    parser.add_argument(
        "--backend",
        choices=options.COSTED_TARGETS,
        default="heron",
        help="the device, or clifford+t to choose and count by T gates (default heron)",
    )
    problems.add_flags(parser, None)
    problems.add_last_step_flag(parser)
    parser.add_argument("--field", metavar="NAME", help="p, to cost a flow's pressure")
    options.add_solver_options(parser, cutoff=True)
    parser.set_defaults(handler=_estimate)


def _estimate(args: argparse.Namespace) -> None:
    kind = problems.kind_of(args.problem)
    chosen = options.solver_options(args)
    rhs_source = None
    if kind == "matrix":
        problems.check_flags(options.given(args, problems.FLAGS), kind)
        problems.wants_last_step(args, None)
        if args.field:
            raise QLSPError("--field does not apply to a matrix file. Leave it out.")
        stored = problems.matrix_system(args.problem, args.rhs, to_solve=False)
        matrix, rhs, rhs_source = problems.one_rhs(stored)
        system = _System(matrix, args.problem, None if rhs is None else (matrix, rhs))
    elif args.rhs is not None:
        raise QLSPError(f"RHS goes with a matrix file, and {args.problem} has its own. Remove it.")
    else:
        problem = problems.from_flags(args, kind)
        chosen = problems.solver_options(problem) | chosen
        ode = problem.ode.with_field(args.field)
        if problems.wants_last_step(args, problem) and (stepper := problem.stepper):
            system = _System(stepper, f"The last of {stepper.steps:,} steps", (stepper, None))
        elif ode.is_steady_only:
            system = _System(ode, f"The flow's {', '.join(ode.space.fields)}", (ode, None))
        else:
            system = system_of(problem)
    from qiskit_qlsp.solving.cheapest import cheapest_route
    from qiskit_qlsp.solving.resources import estimate_resources
    from qiskit_qlsp.solving.solve import build_solver
    from qiskit_qlsp.solving.summary import solver_figures
    from qiskit_qlsp.transpiler.devices import device_or_clifford_t

    # Shared, so that no design is routed twice.
    device = device_or_clifford_t(args.backend) or args.backend
    if system.with_rhs and system.matrix is system.with_rhs[0]:
        solver, notes = build_solver(*system.with_rhs, **chosen, target=device), system.notes
    else:
        solver, notes = _solver_of(system, chosen, device)
    estimate = estimate_resources(solver, device)
    comparison = solver.comparison
    cheapest = cheapest_route(solver, device, estimate)
    program = solver.program
    rows, columns = (program.size,) * 2 if program.part else program.inverse.layout.shape
    fields = solver_figures(solver) | estimate.as_dict()
    fields |= {
        "design": program.description,
        "shape": [rows, columns],
        "rhs_source": rhs_source,
        "solves": system.solves,
        "sigma_min": solver.sigma_min.value,
        "cheapest": cheapest.as_dict(),
        "comparison": comparison.as_dicts(),
        "not_applicable": dict(comparison.refusals),
        "notes": [*estimate.notes, *notes],
    }
    heading = [
        f"{system.description}, {rows:,} × {columns:,}, at tol {solver.tol:g}",
        *([f"b: {rhs_source}"] if rhs_source else []),
        f"method {solver.method} ({program.description})",
        f"alpha {solver.alpha:.4g}, kappa {solver.kappa:.4g}, σ_min {solver.sigma_min}",
        "",
    ]
    lines = [*heading, estimate.summary(), *notes, "", str(comparison), "", str(cheapest)]
    output.emit(args, fields, lambda: "\n".join(lines))


def _solver_of(
    system: _System, chosen: options.Flags, target: DeviceLike
) -> tuple[Solver, tuple[str, ...]]:
    """Return a solver that loads the equation's b if possible, and the notes to print with it."""
    from qiskit_qlsp.methods.calibration import needs_norm
    from qiskit_qlsp.solving.building import make_solver
    from qiskit_qlsp.solving.options import solver_options
    from qiskit_qlsp.tensors.arrays import Unknown

    shaping, notes = solver_options(**chosen), system.notes
    if system.with_rhs:
        try:
            solver = make_solver(*system.with_rhs, shaping, target)
            if solver.program.rhs.is_zero:
                notes += ("This b is zero, or fits a linear function, and so needs no circuit.",)
            elif not needs_norm(solver.program) and solver.program.steps:
                return solver, notes
        except LimitError as error:
            notes += (f"The equation's own b cannot be loaded. {error}",)
    return make_solver(system.matrix, Unknown(), shaping, target), notes


def system_of(problem: Problem) -> _System:
    """Return the matrix that is costed for a problem, and what it stands for."""
    from qiskit_qlsp.equations import LinearSystem, TimeStepper
    from qiskit_qlsp.equations.register_runs import RegisterRun, suits_registers
    from qiskit_qlsp.operators import Matrix
    from qiskit_qlsp.tensors.arrays import Offset

    stepper = problem.stepper
    if stepper is None:
        return _System(problem.ode.steady().matrix, "The steady system", (problem.ode, None))
    if problem.all_at_once:
        note = "tol is relative to the whole history here; for the last step it must be smaller."
        title = f"All {stepper.steps:,} steps"
        if suits_registers(stepper):
            history = RegisterRun(stepper, Offset(stepper.ode.space)).history
            assert isinstance(history.matrix, Matrix)
            return _System(history.matrix, title, (history.matrix, history.rhs), 1, (note,))
        whole = stepper.all_steps()
        return _System(whole.matrix, title, (whole, None), 1, (note,))
    notes = []
    if stepper.steps > 1:
        notes.append(
            f"These figures are for the first step of {stepper.steps:,}. Stepping reads the state "
            "out after each, which is not counted, and needs each solve at about tol / steps. "
            "Later steps have another b, and may cost more."
        )
    if stepper.steps > 1 and stepper.ode.size > stepper.ode.solution_size:
        notes.append(
            "They are for u alone, and a wave's next step needs its whole state, which costs far "
            "more. --last-step takes all steps in one circuit."
        )
    if not stepper.has_constant_matrix:
        notes.append("The matrix changes with time. This is the first step's.")
    is_listed = stepper.order is None or stepper.size <= _MAX_LISTED_CARLEMAN
    matrix = stepper.matrix() if is_listed else stepper.register_matrix()
    first: Solvable = LinearSystem(matrix, lambda: stepper.rhs(0, stepper.initial_state))
    if stepper.order is None:
        first = TimeStepper(stepper.ode, dt=stepper.dt, steps=1, scheme=stepper.scheme)
    with_rhs = (first, None) if is_listed else None
    return _System(matrix, "One time step", with_rhs, stepper.steps, tuple(notes))
