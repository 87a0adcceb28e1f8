"""How a peer's solver is tuned and costed where it is too long to simulate or to route whole."""

import bisect
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime import fake_provider

from benchmarks.measuring import two_qubit_depth

from .entries import Wrong
from .plan import DEVICES, MAX_BLOCK_ERROR, TOL

# The accuracies that a peer may be asked for, as shares of the loosest that it takes.
_SHARES = 2 ** -np.arange(1 / 32, 24, 1 / 32)


def loosest(error_at: Callable[[float], float], most: float = 1.0) -> float:
    """Return the loosest accuracy setting at which this b's error is still within the tolerance."""
    settings = most * _SHARES[most * _SHARES > 1e-3]
    place = bisect.bisect(settings[:-1], False, key=lambda setting: error_at(setting) <= TOL)
    return float(settings[place])


def require_within_tolerance(error: float) -> float:
    if not error <= TOL:
        found = f"an error of {error:.1g}" if np.isfinite(error) else "no finite answer"
        raise Wrong(f"its phases give {found}")
    return error


def require_block(found: np.ndarray, expected: np.ndarray) -> None:
    """Compare what a simulated encoding made of a vector with what its matrix does."""
    if not np.linalg.norm(found - expected) <= MAX_BLOCK_ERROR * np.linalg.norm(expected):
        raise Wrong("its encoding is not that of the matrix")


def estimated_depth(
    shortened: Callable[[int], QuantumCircuit], lengths: tuple[int, int], queries: int
) -> float:
    """Route a solver that is cut to two numbers of queries, and extend the line to all of them."""
    heron, (few, more) = getattr(fake_provider, DEVICES["Heron"])(), lengths
    low, high = (
        two_qubit_depth(transpile(shortened(n), heron, optimization_level=3, seed_transpiler=1))
        for n in lengths
    )
    # Routing is uneven, so the peer gets the better of the slope and the mean.
    return high + (queries - more) * min((high - low) / (more - few), high / more)
