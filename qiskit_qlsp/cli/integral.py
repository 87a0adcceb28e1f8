"""``qlsp integral``: one number from an equation, with its error bar and its bill."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

from . import options, output, problems

if TYPE_CHECKING:
    from qiskit_qlsp.equations import ODE, TimeStepper
    from qiskit_qlsp.equations.named_outputs import Weights
    from qiskit_qlsp.io.problem import Problem

FLAGS: dict[str, tuple[type, str]] = {
    "weight": (
        str,
        "a formula in x, y and z, such as 'x < 0.5' (default 1); or 'Point(0.6, 0.2)', "
        "'Mean(top)', 'Mean(x < 0.5)', 'Flux(bottom)' or 'Energy()'. A flow's fields take "
        "'Point(0.6, 0.2, field=v)' or 'u: y; v: -x'",
    ),
    "error": (float, "absolute error allowed (default 0.001)"),
    "confidence": (float, "the least chance that the error holds (default 0.95)"),
    "max_rounds": (int, "the most rounds of amplification in a circuit; 0 is plain sampling"),
}
_CIRCUIT_FLAGS = ("method", "encoding", "kappa")
# --plot also costs these multiples of the error.
_PLOTTED_ERRORS = (100, 10)


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "integral",
        help="find one number from an equation, with its error bar and its bill",
        description="Estimate the integral of weight * u, for the steady state or the last step, "
        "by amplitude estimation. Count what that takes, and what a classical computer takes.",
    )
    parser.add_argument("problem", metavar="WHAT", help="heat, burgers or a PROBLEM.toml")
    group = parser.add_argument_group("the number")
    flags = FLAGS | {name: options.SOLVER_FLAGS[name] for name in _CIRCUIT_FLAGS}
    for name, (kind, text) in flags.items():
        options.add_flag(group, name, type=kind, metavar=name[0].upper(), help=text)
    problems.add_flags(parser, None)
    group = parser.add_argument_group("where it runs")
    group.add_argument(
        "--backend",
        help="aer, emulator or mps give the amplitude from which outcomes are drawn (default: aer "
        "if quick, else emulator); heron and nighthawk are noise models, and run every circuit",
    )
    group.add_argument("--gate-by-gate", action="store_true", help="run every circuit on Aer")
    group.add_argument("--seed", type=int, metavar="N", help="make the outcomes repeatable")
    options.add_limits(group)
    group = parser.add_argument_group("the bill")
    group.add_argument(
        "--device",
        choices=options.COSTED_TARGETS,
        default="heron",
        help="its device, or clifford+t for T gates alone (default heron)",
    )
    only = group.add_mutually_exclusive_group()
    only.add_argument("--estimate", action="store_true", help="give the bill alone, at any size")
    only.add_argument("--no-bill", action="store_true", help="give the number alone")
    group.add_argument("--plot", metavar="FILE", help="plot both costs against the error")
    parser.set_defaults(handler=_integral)


def _integral(args: argparse.Namespace) -> None:
    output.check_writable(args.plot, "--plot", output.PLOT_SUFFIXES)
    if args.plot and args.no_bill:
        raise QLSPError("--plot shows the bill. Leave --no-bill out.")
    stated = problems.from_flags(args, _equation_kind(args.problem))
    from qiskit_qlsp.solving.integral import integral
    from qiskit_qlsp.solving.integral_cost import estimate_integral

    problem = stated.stepper or stated.ode
    asked = _stated_options(stated) | options.given(args, [*FLAGS, *_CIRCUIT_FLAGS])
    if args.weight is not None:
        asked["weight"] = _weight(args.weight, stated)
    found, bill, refusal = None, None, None
    if not args.estimate:
        running = options.given(args, ["backend", "seed", "gate_by_gate"])
        found = integral(problem, limits=options.limits(args), **asked, **running)
    if not args.no_bill:
        try:
            bill = estimate_integral(problem, backend=args.device, **asked)
        except QLSPError as error:
            if found is None:
                raise
            refusal = error  # The number is worth printing without its bill.
    fields = (found.as_dict() if found else {}) | {"bill": bill and bill.as_dict()}
    output.emit(args, fields, lambda: "\n\n".join(r.summary() for r in (found, bill) if r))
    if refusal:
        raise QLSPError(f"There is no bill: {refusal}")
    if args.plot and bill:
        from qiskit_qlsp.plotting.integrals import plot_integral_costs

        bills = []
        for factor in _PLOTTED_ERRORS:
            asked["error"] = bill.error * factor
            bills.append(estimate_integral(problem, backend=args.device, **asked))
        output.save_figure(plot_integral_costs([*bills, bill]), args.plot)


def sweep_of(
    args: argparse.Namespace, axes: options.Flags
) -> tuple[Callable[..., ODE | TimeStepper], options.Flags]:
    """Return the problem and the axes of ``qlsp sweep --integral``, given the equation's axes."""
    kind = _equation_kind(args.problem)
    for name in options.given(args, ["tol", "shots", "rhs", "mitigate"]):
        raise QLSPError(f"--{name} does not go with --integral. Leave it out.")
    in_file = problems.from_flags(args, kind, {}) if kind == "file" else None
    if in_file:
        axes |= _stated_options(in_file)
        if "weight" in axes:
            axes["weight"] = {"the file's": axes["weight"]}
    axes.setdefault("error", 1e-3)
    axes |= options.given(args, [*FLAGS, *_CIRCUIT_FLAGS, "seed", "backend"])
    if args.weight:
        axes["weight"] = {text: _weight(text, in_file) for text in args.weight}

    def problem(**flags: object) -> ODE | TimeStepper:
        stated = problems.from_flags(args, kind, flags)
        return stated.stepper or stated.ode

    return problem, axes


def _equation_kind(what: str) -> problems.Kind:
    if (kind := problems.kind_of(what)) == "matrix":
        raise QLSPError(f"An integral needs an equation, and {what} is no .toml problem file.")
    return kind


def _stated_options(problem: Problem) -> options.Flags:
    """Return a problem's integral, and its solver options without tol, which error replaces."""
    stated = problems.solver_options(problem)
    del stated["tol"]
    return stated | dict(problem.integral)


def _weight(text: str, stated: Problem | None) -> Weights:
    from qiskit_qlsp.io.weights import parse_weight

    return parse_weight(text, "--weight", stated.parameters if stated else None)
