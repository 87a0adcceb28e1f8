"""``qlsp heat``, ``qlsp burgers`` and ``qlsp run``: differential equations through circuits."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from . import options, output, problems, samples

if TYPE_CHECKING:
    from qiskit_qlsp.io.problem import Problem
    from qiskit_qlsp.solving.solution import Solution


def add_parser(subparsers: Any) -> None:
    """Add the three commands."""
    heat = subparsers.add_parser(
        "heat",
        help="step the heat equation",
        description="Step u_t = nu u_xx on [0, 1] from u = 0, with u = 1 on the left and no flux "
        "on the right.",
    )
    burgers = subparsers.add_parser(
        "burgers",
        help="step Burgers' equation",
        description="Step u_t + u u_x = nu u_xx on [0, 1] from u = sin(2 pi x), with u = 0 at "
        "both ends, by Carleman linearisation.",
    )
    run = subparsers.add_parser(
        "run",
        help="solve the equation in a problem file",
        description="Solve the equation in a TOML problem file. Flags override the file.",
    )
    run.add_argument("problem", metavar="PROBLEM.toml", help="the problem file")
    for parser, kind in ((heat, "heat"), (burgers, "burgers"), (run, "file")):
        parser.set_defaults(handler=_run, kind=kind)
        problems.add_flags(parser, kind)
        problems.add_last_step_flag(parser)
        options.add_solver_options(parser)
        options.add_run_options(parser)
        parser.add_argument(
            "--at",
            nargs="+",
            action="extend",
            metavar="WHERE",
            help="give u only at these unknowns, each an index or a place such as x=0.5,y=0.25",
        )
        parser.add_argument(
            "--out",
            metavar="FILE",
            help="write the last u to .npy, .mtx or .csv, or all with its history to .json or .npz",
        )
        parser.add_argument("--plot", metavar="FILE", help="draw u to .png, .svg or .pdf")


def _run(args: argparse.Namespace) -> None:
    output.check_writable(args.out, "--out", output.RESULT_SUFFIXES)
    output.check_writable(args.plot, "--plot", output.PLOT_SUFFIXES)
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    problem = problems.from_flags(args, args.kind)
    chosen = samples.chosen_unknowns(args.at, problem.ode) if args.at else None
    result = _solve(problem, args)
    if chosen or problem.ode.size > MAX_UNKNOWNS:
        fields, columns = samples.fields_and_columns(result, chosen)
    else:
        fields, columns = result.as_dict(), _columns(result)
    if args.out:
        _write(args.out, None if chosen else result, fields, columns)
    if args.plot:
        from qiskit_qlsp.plotting.profiles import plot_solution

        output.save_figure(plot_solution(result), args.plot)
    most = max(len(chosen or ()), 32)
    output.emit(args, fields, lambda: f"{output.table(columns, most=most)}\n\n{result.summary()}")


def _solve(problem: Problem, args: argparse.Namespace) -> Solution:
    """Take the steps one by one, unless there is only one or their states cannot be read out."""
    from qiskit_qlsp.solving.evolution import evolve
    from qiskit_qlsp.solving.solve import solve
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    given = (
        problems.solver_options(problem) | options.solver_options(args) | options.run_options(args)
    )
    stepper, given["exact"] = problem.stepper, problem.exact
    if (
        problems.wants_last_step(args, problem)
        or stepper is None
        or problem.ode.size > MAX_UNKNOWNS
    ):
        return solve(stepper or problem.ode, **given)
    if stepper.steps == 1 and not (stepper.order or problem.all_at_once):
        return solve(stepper, **given)
    return evolve(stepper, all_at_once=problem.all_at_once, **given)


def _columns(result: Solution) -> dict[str, Any]:
    grid = result.ode.grid
    columns: dict[str, Any] = {"index": list(range(len(result.u)))}
    if grid is not None:
        columns = dict(zip("xyz", grid.coordinates, strict=False))
    columns["u"] = result.u
    if result.classical_u is not None:
        columns["classical_u"] = result.classical_u
    return columns


def _write(
    path: str, result: Solution | None, fields: dict[str, Any], columns: dict[str, Any]
) -> None:
    from qiskit_qlsp.io import write_result

    if path.lower().endswith(".csv"):
        write_result(path, columns)
    elif path.lower().endswith((".npy", ".mtx")):
        write_result(path, fields["u"])
    elif result and "steps" in fields:
        write_result(path, {**fields, "times": result.times, "history": result.history})
    else:
        write_result(path, fields)
