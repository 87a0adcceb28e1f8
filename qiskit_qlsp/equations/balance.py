"""Whether an equation that nothing anchors has a steady state at all."""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.equations.ode import ODE, stored
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.validation import MAX_UNKNOWNS

# A coarse grid leaves some imbalance in sources that do balance.
_IMBALANCE = 0.05


def warn_if_unbalanced(ode: ODE) -> None:
    """Where the equation conserves u and nothing fixes its level, the sources must sum to zero."""
    if ode.grid is None or not ode.grid.floating or ode.size > MAX_UNKNOWNS:
        return
    system, volumes = ode.steady(), ode.grid.weights if ode.mass is None else np.ones(ode.size)
    matrix, gains = stored(system.matrix), volumes * system.rhs
    is_conserved = abs(volumes @ matrix).max() <= 1e-9 * (volumes @ abs(matrix)).max()
    if is_conserved and abs(gains.sum()) > _IMBALANCE * abs(gains).sum():
        warn(
            f"There is no steady state: {abs(gains.sum()) / abs(gains).sum():.0%} of the sources "
            "and boundary fluxes are not balanced by others. u is only a least-squares fit."
        )
