"""The methods, a file each. Where two cost the same, ``"auto"`` takes the earlier."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.methods.inverse import Inverse
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.operators.system import System

from . import (
    definite,
    direct,
    kernel_reflection,
    multilevel,
    neumann,
    preconditioned,
    projection,
    qsvt,
    reference,
)
from .runs import by_polynomial, by_symbol, history

METHODS: dict[str, Callable[[System, SolverOptions], Sequence[Inverse]]] = {
    "definite": definite.inverses,
    "qsvt": qsvt.inverses,
    "direct": direct.inverses,
    "multilevel": multilevel.inverses,
    "preconditioned": preconditioned.inverses,
    "kernel_reflection": kernel_reflection.inverses,
    "polynomial": neumann.inverses,
    "projection": projection.inverses,
    "reference": reference.inverses,
}
"""Each returns its inverses of a system, or raises ``NotApplicableError`` saying why not."""

RUN_METHODS = {"direct": by_symbol.programs, "polynomial": by_polynomial.programs}
"""The methods that encode the propagator of a run. Any other inverts the history of its steps."""

ASKED_FIRST = ("direct", "preconditioned")
"""Where these methods apply they mostly win, and their price saves building others' designs."""

WITHOUT_ENTRIES = ("preconditioned", "multilevel")
"""The methods that may take an equation whose matrix is too large to assemble."""


def programs(name: str, system: System | Run, options: SolverOptions) -> list[Program]:
    """Return a method's designs: for a linear system, or for the last step of a run."""
    if isinstance(system, System):
        return [Program(system, inverse, system.rhs) for inverse in METHODS[name](system, options)]
    if name in RUN_METHODS:
        return RUN_METHODS[name](system, options)
    return history.programs(METHODS[name], system, options)
