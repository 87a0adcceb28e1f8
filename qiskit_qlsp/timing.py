"""How long work takes, and the limit on the analysis that prepares a job.

Times are on a fixed model of one core, so that whether a job is refused does not depend on the
machine.
"""

from __future__ import annotations

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .exceptions import LimitError


class Rate(NamedTuple):
    """The seconds that a kind of work takes: some at any size, and some for each item."""

    fixed: float
    each: float

    def of(self, items: float) -> float:
        """Return the time for so many items."""
        return self.fixed + self.each * items


SPARSE_PRODUCT = Rate(2e-5, 3e-9)
"""For each entry of the matrix."""
SVD = Rate(0.0, 4e-10)
"""For each entry of the matrix, times its shorter side."""
BY_MODES = Rate(0.5, 5e-10)
"""To the modes of each axis and back, for each entry of the products with their matrices."""
LISTING = Rate(0.0, 5e-7)
"""Evaluating a sum of modes, for each unknown."""
BOX_TRANSFORMS = Rate(2e-4, 1e-7)
"""To the modes of a box and back, with a sparse product, for each unknown."""
MULTIGRID_LEVEL, MULTIGRID_PASS = 5e-5, Rate(0.0, 3e-8)
"""A pass over all levels: for each level, and for each unknown."""
CLASSICAL_STEP = Rate(5e-5, 1e-7)
"""A time step with a factorised matrix, for each unknown."""
SOLVED_STEP, SOLVER_BUILD = 5e-4, 2e-2
"""The least that a time step takes beside its simulation, and what a new solver adds."""
STATEVECTOR_GATE = Rate(4e-5, 1.5e-9)
"""For each amplitude."""
MPS_GATE, MPS_SPLIT = 6e-4, Rate(4e-4, 1e-8)
"""A gate on a matrix product state; and a factorisation, for the cube of its bond."""
SHOT = 3e-6
"""Drawing one shot from a simulated state."""
QUICK = 10.0
"""What the package will spend on an emulation or a simulation that nobody asked for."""
LONG = 30.0
"""A simulation that takes longer says so before it starts."""

# Shorter work is done in any case, since the job's own refusal then says more.
_NEGLIGIBLE_SECONDS = 0.5

_seconds = ContextVar("seconds_allowed", default=math.inf)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Let ``require_time`` refuse longer work within the block."""
    token = _seconds.set(seconds)
    try:
        yield
    finally:
        _seconds.reset(token)


@contextmanager
def collection_paused() -> Iterator[None]:
    """Hold off Python's collector of cycles, which rescans long lists of gates as they grow."""
    # Only a caller that will switch it on again may switch it off, since threads overlap.
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def require_time(seconds: float, what: str) -> None:
    """Refuse work that takes this long on a fixed model of one core."""
    if seconds > max(_seconds.get(), _NEGLIGIBLE_SECONDS):
        raise LimitError(
            f"{what} would take over {seconds:,.1f} s, and the limit is {_seconds.get():g} s. "
            "Use a smaller system or fewer steps, or raise the limits."
        )
