"""Flags that several commands share."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from qiskit_qlsp.exceptions import QLSPError

if TYPE_CHECKING:
    from qiskit_qlsp.engines.options import Limits

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Flags: TypeAlias = dict[str, Any]
"""Values by the names of their flags. argparse gives them no static types."""

DEVICES = ("heron", "nighthawk")
COSTED_TARGETS = (*DEVICES, "clifford+t")
DEFAULT_TOL = 1e-3
# The type and the help of each flag that chooses the circuit.
SOLVER_FLAGS = {
    "tol": (float, f"relative error allowed (default {DEFAULT_TOL:g})"),
    "method": (str, "auto (default), %(methods)s"),
    "encoding": (str, "auto (default), sparse, dense, reference"),
    "kappa": (float, "alpha / sigma_min (default: from the matrix)"),
}
_CUTOFF = {"cutoff": (float, "treat singular values under this fraction of the largest as zero")}


class _Names:
    """Names from a registry, which is imported only when they are shown or checked."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def __iter__(self) -> Iterator[str]:
        yield from getattr(importlib.import_module(self._module), self._name)

    def __str__(self) -> str:
        return ", ".join(self)


_METHODS = _Names("qiskit_qlsp.methods.registry", "METHODS")
_BACKENDS = _Names("qiskit_qlsp.engines.registry", "BACKEND_NAMES")


def flag(name: str) -> str:
    """Return the flag for an argument's name, such as ``--max-rounds`` for ``max_rounds``."""
    return "--" + name.replace("_", "-")


def add_flag(group: argparse._ArgumentGroup, name: str, **keywords: Any) -> None:
    """Add a flag whose help may list ``%(methods)s`` or ``%(backends)s``."""
    vars(group.add_argument(flag(name), **keywords)).update(methods=_METHODS, backends=_BACKENDS)


def add_solver_options(parser: argparse.ArgumentParser, *, cutoff: bool = False) -> None:
    """Add the flags that choose the circuit, which :func:`solver_options` reads."""
    group = parser.add_argument_group("the circuit")
    for name, (kind, text) in (SOLVER_FLAGS | _CUTOFF if cutoff else SOLVER_FLAGS).items():
        add_flag(group, name, type=kind, metavar=name[0].upper(), help=text)


def solver_options(args: argparse.Namespace) -> Flags:
    """Return the options of ``build_solver`` that were given."""
    return given(args, SOLVER_FLAGS | _CUTOFF)


def given(args: argparse.Namespace, names: Iterable[str]) -> Flags:
    """Return the value of each named flag that was given."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where a circuit runs, which :func:`run_options` reads."""
    group = parser.add_argument_group("where it runs")
    add_flag(
        group,
        "backend",
        choices=_BACKENDS,
        metavar="B",
        default="aer",
        help="%(backends)s. aer simulates the gates (default), and mps does so at any width; "
        "emulator computes their effect; devices are noise models, and need --shots",
    )
    group.add_argument(
        "--shots", type=count, metavar="N", help="read each solution from N measurements"
    )
    group.add_argument(
        "--mitigate", action="store_true", help="correct the shots for readout and gate noise"
    )
    group.add_argument("--seed", type=int, metavar="N", help="make the shots repeatable")
    add_limits(group)


def add_limits(group: argparse._ArgumentGroup) -> None:
    """Add the flags that :func:`limits` reads."""
    group.add_argument(
        "--max-seconds", type=float, metavar="S", help="refuse a job predicted to take longer"
    )
    group.add_argument(
        "--max-qubits", type=int, metavar="N", help="refuse to simulate a wider statevector"
    )
    group.add_argument(
        "--max-bond", type=int, metavar="N", help="refuse a matrix product state with a larger bond"
    )


def run_options(args: argparse.Namespace) -> Flags:
    """Return the options of ``run_solver`` that were given."""
    if args.backend in DEVICES and args.shots is None:
        raise QLSPError(
            f"--backend {args.backend} is a noise model, which is read by measuring. Add --shots, "
            "or use qlsp estimate for the cost on it."
        )
    return given(args, ["backend", "shots", "seed", "mitigate"]) | {"limits": limits(args)}


def limits(args: argparse.Namespace) -> Limits:
    """Return the ``--max-`` flags as ``Limits``."""
    from qiskit_qlsp.engines.options import Limits

    flags = given(args, ["max_seconds", "max_qubits", "max_bond"])
    return Limits(**{name.removeprefix("max_"): value for name, value in flags.items()})


def count(text: str) -> int:
    """Read a whole number, which may be written as 1e6."""
    if not (number := float(text)).is_integer():
        raise ValueError(text)
    return int(number)
