"""The flags that state an equation, and the problem that they describe."""

from __future__ import annotations

import argparse
import dataclasses
import math
import os
import re
from typing import TYPE_CHECKING, Literal, TypeAlias

from qiskit_qlsp.exceptions import QLSPError

from . import options
from .options import Flags, flag

if TYPE_CHECKING:
    from qiskit_qlsp.equations import LinearODE, QuadraticODE
    from qiskit_qlsp.io.problem import Problem
    from qiskit_qlsp.io.readers import StoredSystem

Kind: TypeAlias = Literal["heat", "burgers", "file", "matrix"]
"""What a command is given: one of the paper's equations, a problem file or a matrix file."""

_MAX_QUBITS = 60
_ALL_ONES = "all ones, since none was given"
FLAGS: dict[str, Flags] = {
    "qubits": {"type": int, "metavar": "N", "help": "2^N unknowns along each axis"},
    "cells": {
        "metavar": "N",
        "help": "a problem file's cells: 64 on all axes, or 64x16",
    },
    "points": {"type": int, "metavar": "P", "help": "grid points, the two ends included"},
    "order": {"type": int, "metavar": "K", "help": "Carleman order"},
    "nu": {"type": float, "help": "diffusivity or viscosity"},
    "dt": {"type": float, "help": "time step"},
    "steps": {"type": int, "metavar": "S", "help": "number of steps"},
    "scheme": {"choices": ("implicit-euler", "crank-nicolson"), "help": "time scheme"},
    "all_at_once": {
        "action": "store_true",
        "help": "all steps as one linear system, with no readout between them",
    },
}
_TIME = {"scheme": "implicit-euler", "all_at_once": None}
# The flags that each kind of input takes, with their defaults.
_DEFAULTS: dict[Kind, Flags] = {
    "heat": {"qubits": 3, "nu": 0.01, "dt": 1.0, "steps": 100, **_TIME},
    "burgers": {"points": 7, "qubits": None, "order": 2, "nu": 0.01, "dt": 0.1, "steps": 3} | _TIME,
    "file": dict.fromkeys(["qubits", "cells", "order", "dt", "steps", *_TIME]),
    "matrix": {},
}


def kind_of(what: str) -> Kind:
    """Tell the kind of input from a command's first argument."""
    if what in ("heat", "burgers"):
        return "heat" if what == "heat" else "burgers"
    if what.lower().endswith(".toml"):
        return "file"
    if what.isalpha() and not os.path.exists(what):
        raise QLSPError(f"{what} is not heat, burgers or a file. Give one of them.")
    return "matrix"


def add_flags(parser: argparse.ArgumentParser, kind: Kind | None) -> None:
    """Add the flags of one kind of input, or of all kinds."""
    group = parser.add_argument_group("the equation")
    for name, default in (_DEFAULTS[kind] if kind else dict.fromkeys(FLAGS)).items():
        keywords: Flags = FLAGS[name] | {"default": None}
        keywords["help"] += "" if default is None else f" (default {default})"
        group.add_argument(flag(name), **keywords)


def add_last_step_flag(parser: argparse.ArgumentParser) -> None:
    """Add the flag that :func:`wants_last_step` reads."""
    text = "one circuit for u at the last step alone, which is far cheaper than all steps"
    parser.add_argument("--last-step", action="store_true", help=text)


def wants_last_step(args: argparse.Namespace, problem: Problem | None) -> bool:
    """Return whether ``--last-step`` was given, and refuse it where it does not apply."""
    if args.last_step and (problem is None or problem.stepper is None):
        raise QLSPError(f"--last-step needs time steps, and {args.problem} has none.")
    if args.last_step and args.all_at_once:
        raise QLSPError("Give --last-step or --all-at-once, not both.")
    return bool(args.last_step)


def check_flags(given: Flags, kind: Kind) -> None:
    """Refuse an equation's flag that is out of range, or does not apply to this kind of input."""
    for name in given.keys() - _DEFAULTS[kind].keys():
        what = {"file": "a problem file", "matrix": "a matrix file"}.get(kind, kind)
        raise QLSPError(f"{flag(name)} does not apply to {what}. Leave it out.")
    for name in given.keys() & {"points", "cells"} if "qubits" in given else ():
        raise QLSPError(f"Give {flag(name)} or --qubits, not both: each sets the grid.")
    if not 1 <= given.get("qubits", 1) <= _MAX_QUBITS:
        raise QLSPError(f"--qubits must be from 1 to {_MAX_QUBITS}, not {given['qubits']}.")
    for name in given.keys() & {"nu", "dt", "steps", "order"}:
        if not 0 < given[name] < math.inf:
            raise QLSPError(f"{flag(name)} must be finite and above zero, not {given[name]}.")


def from_flags(args: argparse.Namespace, kind: Kind, given: Flags | None = None) -> Problem:
    """Return the problem of ``heat``, ``burgers`` or a file, as the equation's flags change it.

    Those flags are read from ``args``, unless a sweep passes the ones of a point as ``given``.
    """
    from qiskit_qlsp.equations import TimeStepper, burgers_problem, heat_problem
    from qiskit_qlsp.io.problem import Problem

    given = options.given(args, FLAGS) if given is None else given
    check_flags(given, kind)
    if kind == "file":
        return _from_file(args.problem, given)
    flags = _DEFAULTS[kind] | given
    qubits, nu, all_at_once = flags.pop("qubits"), flags.pop("nu"), flags.pop("all_at_once")
    ode: LinearODE | QuadraticODE
    if kind == "heat":
        ode = heat_problem(qubits, nu)
    else:
        points = flags.pop("points")
        ode = burgers_problem(points if qubits is None else 2**qubits + 2, nu)
    stepper = TimeStepper(ode, **flags)
    return Problem(ode, stepper, None, bool(all_at_once), options.DEFAULT_TOL, "auto", "auto")


def solver_options(problem: Problem) -> Flags:
    """Return the problem's own tol, and its method and encoding if it names them."""
    stated = {"tol": problem.tol, "method": problem.method, "encoding": problem.encoding}
    return {name: value for name, value in stated.items() if value != "auto"}


def matrix_system(path: str, rhs_path: str | None, *, to_solve: bool) -> StoredSystem:
    """Return a file's system. One that is ``to_solve`` and has no b gets all ones."""
    import numpy as np

    from qiskit_qlsp.io.readers import read_system

    system = read_system(path, rhs_path)
    if system.rhs is None and to_solve:
        return system._replace(rhs=np.ones(system.matrix.shape[0]), rhs_source=_ALL_ONES)
    return system


def one_rhs(system: StoredSystem) -> StoredSystem:
    """Refuse several right-hand sides, which only ``qlsp solve`` takes."""
    if system.rhs is not None and system.rhs.ndim > 1:
        raise QLSPError(
            f"{system.rhs_source} has {system.rhs.shape[1]} right-hand sides, and this command "
            "takes one. Save one column, and give that file as the right-hand side."
        )
    return system


def _counts_of_cells(text: str) -> int | list[int]:
    if not re.fullmatch(r"[1-9][0-9]{0,18}([x,][1-9][0-9]{0,18})*", text):
        raise QLSPError(
            f"--cells takes a count such as 64, or one per axis as 64x16, not {text!r}."
        )
    counts = [int(count) for count in re.split("[x,]", text)]
    return counts if counts[1:] else counts[0]


def _from_file(path: str, given: Flags) -> Problem:
    from qiskit_qlsp.io.problem import read_problem

    qubits = given.pop("qubits", None)
    cells = _counts_of_cells(given.pop("cells")) if "cells" in given else None
    all_at_once = given.pop("all_at_once", False)
    problem = read_problem(
        path, cells=cells, unknowns=None if qubits is None else 2**qubits, time=given
    )
    if all_at_once and problem.stepper is None:
        raise QLSPError(f"--all-at-once needs time steps, and {path} has no [time] table.")
    return dataclasses.replace(problem, all_at_once=all_at_once or problem.all_at_once)
