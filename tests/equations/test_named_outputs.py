"""Numbers of a flow's fields, against exact values and a classical solve."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, integral
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Energy,
    Flux,
    Mean,
    Point,
    Stokes,
    classical_steady,
)

SQUARE, PI = [(0, 1), (0, 1)], np.pi
# Its velocity is the curl of sin²(πx) sin²(πy), and its pressure 20 (x y − 1/4).
STIRRED = Stokes(
    SQUARE,
    force=(
        lambda x, y: 2 * PI**3 * (1 - 2 * np.cos(2 * PI * x)) * np.sin(2 * PI * y) + 20 * y,
        lambda x, y: -2 * PI**3 * (1 - 2 * np.cos(2 * PI * y)) * np.sin(2 * PI * x) + 20 * x,
    ),
    boundary=Dirichlet(0),
)
LID = Stokes(SQUARE, boundary={"top": Dirichlet((1, 0)), "default": Dirichlet(0)})


@pytest.mark.parametrize("cells", [100, 2**16])
@pytest.mark.parametrize(
    ("weight", "value", "error"),
    [
        ({"u": lambda y: y, "v": lambda x: -x}, -0.5, 0.01),
        (Point(0.25, 0.5, field="v"), -PI, 0.1),
        (Mean([(0, 1), (0, 0.5)], field="u"), 1.0, 0.03),
        (Mean("right", field="p"), 5.0, 0.3),
        (Energy(), 2 * PI**4, 3),
    ],
)
def test_exact_values_at_any_size(cells, weight, value, error):
    found = integral(STIRRED.discretize(cells), weight, error=error, seed=1, backend="emulator")
    assert found.value == pytest.approx(value, abs=error)


@pytest.mark.parametrize(("field", "place"), [("u", (0.4, 0.95)), ("v", (0.2, 0.6)), ("p", (0, 1))])
def test_a_point_by_gates_is_what_interpolation_reads(field, place):
    flow = LID.discretize((4, 3)).with_field(field)
    u = classical_steady(flow)
    wanted = flow.grid.interpolate(lambda at: u[at.astype(int)], place, field=field)
    found = integral(flow, Point(*place, field=field), error=0.01, seed=1, backend="aer")
    assert found.value == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        (1, "Say which"),
        (Point(0.5, 0.5), "Say which"),
        ({"u": 1, "p": 1}, "a circuit each"),
        ({"w": 1}, "Unknown field"),
        ({"u": Mean(field="v")}, "names 'v'"),
        ({}, "empty"),
        (Flux("top"), "rate of flow"),
        (Energy(), "walls that move"),
    ],
)
def test_what_has_no_meaning_is_refused(weight, words):
    with pytest.raises(QLSPError, match=words):
        integral(LID.discretize(4), weight)


def test_a_scalar_equation_has_only_u():
    rod = ConvectionDiffusion((0, 1), source=12, boundary=Dirichlet(0)).discretize(16)
    assert integral(rod, {"u": 1}, error=0.02, seed=1).value == pytest.approx(1, abs=0.025)
    with pytest.raises(QLSPError, match="Unknown field 'v'"):
        integral(rod, Point(0.5, field="v"))
