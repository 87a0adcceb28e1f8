"""How ``tol`` is shared out. Each number is the most that one source of error may take of it.

A method's polynomial or table gets what ``polynomial_tol`` leaves. The other shares come out of
that, unless they fit in the margin.
"""

MARGIN = 0.005
"""What no method may use. It covers rounding in phases and gates, and the next two shares."""
LOADING = 0.002
"""Loading b, for a circuit that is right for any b."""
SIMULATION = 0.002
"""The Schmidt values that a matrix product state drops."""

FIRST_SAMPLING = 1e-3
"""The error to which data is first sampled, relative to the data."""
SAMPLING = 0.3
"""What that error may grow to in x. Past it, the data is sampled again."""
HIDDEN = 0.25
"""Features between the samples, as a share of the error in sampling."""

CARLEMAN = 0.5
"""The truncation at a Carleman order that was left open."""
TIME_STEPS = 0.8
"""What the solves of all steps are first asked for together. The rest saves a second pass."""
TIME_STEPS_ONCE = 0.4
"""The same for a run with shots, which is not repeated if its states turn out to have shrunk."""

SMOOTH_LOADING = 0.05
"""Loading data that a circuit was sized for: its means over blocks, or a run's."""
EXACT_RUN_LOADING = 0.5
"""Loading a run's data where every mode is kept, so that nothing else errs."""
COARSE = 0.9
"""The modes or the low bits that a smooth design drops, before its output's bits are counted."""
BESIDE_A_SUM = 0.25
"""No share: the relative error of an x that was sized only for its sum against some weights."""
PROFILES = 0.1
"""Rounding the train of the profiles across a wall."""
KERNEL = 0.03
"""Rounding the trains of a Green's function."""
MULTILEVEL_LOADING = 0.01
"""Loading b for the multilevel method."""
COEFFICIENTS = 0.25
"""The Walsh series of a coefficient that is not constant on boxes."""
PRECONDITIONED_LOADING = 0.05
"""Loading b for the preconditioned method."""
NEGLECTED = (0.1, 1.0, 1e-3)
"""About what the terms of A take that are too small to encode. These are tried in turn."""
COARSE_CELLS, FLAT_CELLS = 0.85, 0.4
"""Solving on fewer cells; and, of what that leaves, the bits of the output that are left flat."""
FLOW_WAVES, FLOW_OUTPUT = 0.85, 0.1
"""The waves that a flow's circuit drops, of what is left for them and its polynomial; and the bits
of its output that are left flat."""

# The shares of an integral's ``error``. The statistics get what these leave.
SOLVER = (0.8, 0.6, 0.35, 0.12)
"""The solver's, of which the cheapest is taken."""
WEIGHT_SAMPLING, WEIGHT_LOADING = 0.005, 0.025
"""Compressing the weights, and the gates that load them."""
SYNTHESIS = 0.01
"""Rotations that are made of T gates."""
PATCH = 0.25
"""A patch in place of a point or a side."""
LEVEL, MOST_MODEL = 0.05, 0.5
"""An offset times the weight's own integral; and the most that this and truncation may take."""


def polynomial_tol(tol: float) -> float:
    """Return the relative error that is left for a method's own approximation."""
    return tol - max(MARGIN * tol, 5e-12)
