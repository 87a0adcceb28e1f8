"""``qlsp solve``: a linear system from files."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

from . import options, output, problems

if TYPE_CHECKING:
    from qiskit_qlsp.validation import Array


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "solve",
        help="solve A x = b from files",
        description="Solve A x = b through a circuit. A singular, tall or wide A gives the "
        "least-squares solution of least norm.",
    )
    parser.add_argument(
        "matrix", metavar="MATRIX", help=".mtx, .rua, .npy, .npz, .mat, .csv or text"
    )
    parser.add_argument(
        "rhs",
        metavar="RHS",
        nargs="?",
        help="b, likewise (default: the matrix file's own, or else all ones)",
    )
    options.add_solver_options(parser, cutoff=True)
    options.add_run_options(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="write x to .npy, .csv or .mtx, or all to .json or .npz"
    )
    parser.set_defaults(handler=_solve)


def _solve(args: argparse.Namespace) -> None:
    output.check_writable(args.out, "--out", output.RESULT_SUFFIXES)
    if args.matrix.lower().endswith(".toml"):
        raise QLSPError(f"{args.matrix} is a problem file, not a matrix. Use qlsp run for it.")
    matrix, rhs, rhs_source = problems.matrix_system(args.matrix, args.rhs, to_solve=True)
    from qiskit_qlsp.io import write_result
    from qiskit_qlsp.solving.solve import solve

    result = solve(matrix, rhs, **options.solver_options(args), **options.run_options(args))
    fields = result.as_dict() | {"rhs_source": rhs_source}
    columns: dict[str, range | Array] = {"index": range(len(result.x)), **_by_column("x", result.x)}
    if result.standard_error is not None and result.error is not None:
        columns |= _by_column("standard_error", result.standard_error)
        columns |= _by_column("error", result.error)
    if args.out:
        write_result(args.out, fields if args.out.lower().endswith((".json", ".npz")) else result.x)
    output.emit(
        args, fields, lambda: f"b: {rhs_source}\n\n{output.table(columns)}\n\n{result.summary()}"
    )


def _by_column(name: str, values: Array) -> dict[str, Array]:
    """Return a table's column for each right-hand side, numbered if there are several."""
    if values.ndim == 1:
        return {name: values}
    return {f"{name} {number}": column for number, column in enumerate(values.T, 1)}
