"""What to say when too little of a run's data is left at its last step."""

from __future__ import annotations

from qiskit_qlsp.exceptions import LimitError, warn

# Success probabilities under which a user is warned, and under which rounding takes over.
_HOPELESS, _LOST = 1e-8, 1e-20
WAY_OUT = (
    "Shorten the run, or use evolve, which loads u anew at each step. If the run has settled, "
    "solve for the steady state: pass stepper.ode."
)


def report_decay(success: float) -> None:
    """Warn of a success probability that is hopeless on a device; refuse one lost in rounding."""
    if success >= _HOPELESS:
        return
    message = (
        "So little of the data is left at the last step that the circuit succeeds with a "
        f"probability of {success:.1g}. {WAY_OUT}"
    )
    if success < _LOST:
        raise LimitError(message)
    warn(message)
