"""The seeds of simulating primitives, for which the V2 interface has no common place."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

_KEY = "seed_simulator"
# Threads may share a primitive, and each must find and leave the caller's own seed in it.
_SEED_IN_USE = threading.RLock()


def seed_of(primitive: object) -> object:
    """Return the seed that a primitive was made with, if any."""
    if (slot := _slot(primitive)) is None:
        return None
    with _SEED_IN_USE:
        held = getattr(*slot)
    return held.get(_KEY) if isinstance(held, dict) else held


@contextlib.contextmanager
def seeded(primitive: object, seed: int) -> Iterator[None]:
    """Give a primitive another seed for the length of the block, if it takes one."""
    if (slot := _slot(primitive)) is None:
        yield
        return
    with _SEED_IN_USE:
        held = getattr(*slot)
        setattr(*slot, held | {_KEY: seed} if isinstance(held, dict) else seed)
        try:
            yield
        finally:
            setattr(*slot, held)


def _slot(primitive: object) -> tuple[object, str] | None:
    """Return the object and the attribute in which a primitive holds its seed."""
    options = getattr(primitive, "options", None)
    slots = [
        (getattr(options, "simulator", None), _KEY),  # qiskit-ibm-runtime
        (options, _KEY),  # Qiskit's wrappers of a backend
        (primitive, "_seed"),  # Qiskit's statevector primitives, and Aer's sampler
        (options, "run_options"),  # Aer's estimator
    ]
    return next((slot for slot in slots if hasattr(*slot)), None)
