"""``qlsp heat``, ``qlsp burgers`` and ``qlsp run``: differential equations through circuits."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from . import options, output, problems

if TYPE_CHECKING:
    from qiskit_qlsp.io.problem import Problem
    from qiskit_qlsp.solving.solution import Solution
    from qiskit_qlsp.validation import Array


def add_parser(subparsers: options.Commands) -> None:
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
    parsers: dict[problems.Kind, argparse.ArgumentParser]
    parsers = {"heat": heat, "burgers": burgers, "file": run}
    for kind, parser in parsers.items():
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
            help="give u only here: each is a place such as x=0.5,y=0.25, or an unknown's index",
        )
        parser.add_argument(
            "--out",
            metavar="FILE",
            help="write the last u to .vtu, .npy, .mtx or .csv, or all with its history to .json "
            "or .npz",
        )
        parser.add_argument("--plot", metavar="FILE", help="draw u to .png, .svg or .pdf")


def _run(args: argparse.Namespace) -> None:
    output.check_writable(args.out, "--out", (*output.RESULT_SUFFIXES, ".vtu"))
    output.check_writable(args.plot, "--plot", output.PLOT_SUFFIXES)
    from qiskit_qlsp.io import write_result
    from qiskit_qlsp.io.vtu import writable_grid
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    from . import samples

    problem = problems.from_flags(args, args.kind)
    chosen = [samples.parse(word, problem.ode) for word in args.at or ()]
    if is_vtu := (args.out or "").lower().endswith(".vtu"):
        writable_grid(args.out, problem.ode)
    result = _solve(problem, args)
    is_whole = not chosen and problem.ode.size <= MAX_UNKNOWNS
    fields = result.as_dict() if is_whole else samples.figures(result, chosen)
    columns = _columns(fields)
    if args.out:
        if is_vtu:
            write_result(args.out, result)
        elif args.out.lower().endswith(".csv"):
            write_result(args.out, columns)
        elif args.out.lower().endswith((".npy", ".mtx")):
            write_result(args.out, columns["u"])
        elif is_whole and problem.stepper:
            write_result(args.out, {**fields, "times": result.times, "history": result.history})
        else:
            write_result(args.out, fields)
    if args.plot:
        from qiskit_qlsp.plotting.profiles import plot_solution

        output.save_figure(plot_solution(result), args.plot)
    most = max(len(chosen), 32)
    output.emit(args, fields, lambda: f"{output.table(columns, most=most)}\n\n{result.summary()}")


def _solve(problem: Problem, args: argparse.Namespace) -> Solution:
    """Take the steps one by one, unless there is only one or their states cannot be read out."""
    from qiskit_qlsp.solving.evolution import evolve
    from qiskit_qlsp.solving.solve import solve
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    given = problems.solver_options(problem) | options.solver_options(args)
    given |= options.run_options(args) | {"exact": problem.exact}
    stepper = problem.stepper
    is_last_step = problems.wants_last_step(args, problem)
    if is_last_step or stepper is None or problem.ode.size > MAX_UNKNOWNS:
        return solve(stepper or problem.ode, **given)
    if stepper.steps == 1 and not (stepper.order or problem.all_at_once):
        return solve(stepper, **given)
    return evolve(stepper, all_at_once=problem.all_at_once, **given)


def _columns(fields: dict[str, Any]) -> dict[str, Array]:
    """Pick the columns of the table from a solution's figures: where u is, u, and classical u."""
    columns: dict[str, Any] = {}
    if "unknowns" in fields or fields["coordinates"] is None:
        columns["index"] = fields.get("unknowns") or list(range(len(fields["u"])))
    if fields.get("coordinates") is not None:
        columns.update(zip("xyz", fields["coordinates"], strict=False))
    names = ("u", "classical_u", "coarse_classical_u")
    return columns | {name: fields[name] for name in names if fields.get(name) is not None}
