"""``method="direct"``: the inverse of a constant stencil, with no polynomial in A.

It inverts ``shift I + Σ lines`` in the lines' modes, or on one line by its Green's function.
Neither cost depends on κ. Each way has a design for any b, and one for a b that is smooth, on which
only the top bits of each axis take part.
"""

from __future__ import annotations

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods.direct.one_query import require_free_encoding
from qiskit_qlsp.methods.inverse import Inverse
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.operators.system import System

from . import by_convolution, by_modes


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the designs of both ways."""
    require_free_encoding(options)
    lines, errors = system.separable.lines, []
    found: list[Inverse] = []
    for way in (by_modes, by_convolution):
        try:
            found += way.inverses(system, options)
        except QLSPError as error:
            errors.append(error)
    if not found:
        raise errors[-1 if len(lines) == 1 else 0]
    return found
