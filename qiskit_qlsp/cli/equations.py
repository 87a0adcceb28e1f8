"""``qlsp heat``, ``qlsp burgers`` and ``qlsp run``: differential equations through circuits."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from qiskit_qlsp.exceptions import QLSPError

from . import options, output, problems

if TYPE_CHECKING:
    from qiskit_qlsp.equations import Flow
    from qiskit_qlsp.io.problem import Problem
    from qiskit_qlsp.solving.solution import Solution
    from qiskit_qlsp.validation import Array

    from .samples import Sample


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
        parser.add_argument(
            "--field",
            nargs="+",
            metavar="NAME",
            help="a flow's fields to give, of u, v, w and p (default: the velocity); p runs a "
            "circuit of its own, and the last is drawn",
        )
        parser.add_argument("--plot", metavar="FILE", help="draw u to .png, .svg or .pdf")


def _run(args: argparse.Namespace) -> None:
    output.check_writable(args.out, "--out", (*output.RESULT_SUFFIXES, ".vtu"))
    output.check_writable(args.plot, "--plot", output.PLOT_SUFFIXES)
    from qiskit_qlsp.equations import Flow
    from qiskit_qlsp.io import write_result
    from qiskit_qlsp.io.vtu import writable_grid

    from . import samples

    problem = problems.from_flags(args, args.kind)
    chosen = [samples.parse(word, problem.ode) for word in args.at or ()]
    if is_vtu := (args.out or "").lower().endswith(".vtu"):
        writable_grid(args.out, problem.ode)
    for name in args.field or ():
        problem.ode.with_field(name)
    if isinstance(problem.ode, Flow) and any(sample.place is None for sample in chosen):
        raise QLSPError("--at takes places on a flow's grid, such as x=0.5,y=0.25.")
    result = _solve(problem, args)
    if is_vtu:
        write_result(args.out, result, fields=args.field or ())
    if args.plot:
        from qiskit_qlsp.plotting.profiles import plot_solution

        output.save_figure(plot_solution(result, field=args.field and args.field[-1]), args.plot)
    if isinstance(problem.ode, Flow):
        _report_flow(args, result, problem.ode, [sample.place or [] for sample in chosen])
    else:
        _report(args, result, problem, chosen)


def _report(
    args: argparse.Namespace, result: Solution, problem: Problem, chosen: list[Sample]
) -> None:
    """Print u and its figures, and write them."""
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    from . import samples

    is_whole = not chosen and problem.ode.size <= MAX_UNKNOWNS
    fields = result.as_dict() if is_whole else samples.figures(result, chosen)
    columns = _columns(fields)
    history = (
        {"times": result.times, "history": result.history}
        if args.out and is_whole and problem.stepper
        else {}
    )
    _write(args.out, fields | history, lambda: columns, columns["u"])
    most = max(len(chosen), 32)
    output.emit(args, fields, lambda: f"{output.table(columns, most=most)}\n\n{result.summary()}")


def _report_flow(
    args: argparse.Namespace, result: Solution, flow: Flow, places: list[list[float]]
) -> None:
    """Print a flow's fields at some places, and the figures of each circuit; and write them."""
    import numpy as np

    from qiskit_qlsp.solving.summary import run_figures, with_fields
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    from . import flows

    names = args.field or list(flow.space.fields)
    is_whole = not places and flow.size <= MAX_UNKNOWNS
    points = np.transpose(places) if places else flows.centres(flow, of_all_cells=False)
    shown = flows.columns(result, names, points)
    fields = result.as_dict(names) if is_whole else shown | with_fields(result, names, run_figures)

    def listed() -> dict[str, Array]:
        return flows.columns(result, names, flows.centres(flow, of_all_cells=True))

    array = result.x if is_whole else np.column_stack([shown[name] for name in names])
    _write(args.out, fields, listed if is_whole else shown.copy, array)
    solutions = dict.fromkeys([result, *map(result.holding, names)])
    table = output.table(shown, most=points.shape[1])
    output.emit(args, fields, lambda: "\n\n".join([table, *(s.summary() for s in solutions)]))


def _write(
    path: str | None,
    fields: Mapping[str, object],
    columns: Callable[[], Mapping[str, Array]],
    array: Array,
) -> None:
    """Write what the format holds of a result: all figures, a table or one array."""
    from qiskit_qlsp.io import write_result

    suffix = (path or "").lower().rpartition(".")[2]
    if path and suffix != "vtu":
        write_result(
            path, columns() if suffix == "csv" else array if suffix in ("npy", "mtx") else fields
        )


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
