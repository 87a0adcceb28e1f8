"""Symmetric phases by pyqsp's Newton iteration."""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Floats

MAX_PYQSP_DEGREE = 1_500
"""The highest degree given to pyqsp, which takes minutes there."""

_MOST_ITERATIONS, _SETTLED = 100, 1e-12


def solve(coefficients: Floats) -> Floats:
    """Return symmetric Wx phases with Im ⟨0|U|0⟩ = p(x), for Chebyshev coefficients of p."""
    degree = len(coefficients) - 1
    if degree > MAX_PYQSP_DEGREE:
        raise QLSPError(
            f'solver "pyqsp" is limited to degree {MAX_PYQSP_DEGREE:,}, and the polynomial has '
            f'degree {degree:,}. Use the phase solver "nlft".'
        )
    if degree <= 1:  # pyqsp's Jacobian needs two free phases.
        return np.full(degree + 1, np.arcsin(np.clip(coefficients[-1], -1, 1)) / (degree + 1))
    from pyqsp.sym_qsp_opt import SymmetricQSPProtocol

    # pyqsp's own loop prints, and silencing it would silence every thread.
    wanted = coefficients[degree % 2 :: 2]
    protocol = SymmetricQSPProtocol(reduced_phases=wanted / 2, parity=degree % 2)
    for _ in range(_MOST_ITERATIONS):
        found, jacobian = protocol.gen_jacobian()
        try:
            step = np.linalg.solve(jacobian, found - wanted)
        except np.linalg.LinAlgError:
            raise QLSPError(
                '"pyqsp" met a singular Jacobian. Use the phase solver "nlft".'
            ) from None
        protocol.update_reduced_phases(protocol.reduced_phases - step)
        if np.abs(found - wanted).sum() < _SETTLED:
            break
    return np.array(protocol.full_phases, dtype=float)
