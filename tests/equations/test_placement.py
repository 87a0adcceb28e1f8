"""Coefficients and data as arrays on a box."""

import numpy as np
import pytest

from qiskit_qlsp import solve
from qiskit_qlsp.equations import (
    Burgers,
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    TimeStepper,
    Wave,
    classical_scheme,
    classical_steady,
    model_errors,
)
from qiskit_qlsp.equations.classical_cost import classical_cost
from qiskit_qlsp.equations.functionals import Weighted
from qiskit_qlsp.exceptions import QLSPError

METHODS = ["fd", "fv", "fem"]
BOX, CELLS = [(0, 2), (1, 2)], (4, 3)
NODES = np.linspace(0, 2, 5), np.linspace(1, 2, 4)
CENTRES = tuple((line[1:] + line[:-1]) / 2 for line in NODES)
LAYERS = np.array([3.0, 0.01, 7, 7, 100, 2])


def on(*lines):
    return np.meshgrid(*lines, indexing="ij")


def plate(method="fv", boundary=Dirichlet(0), **terms):  # noqa: B008
    return ConvectionDiffusion(BOX, boundary=boundary, **terms).discretize(CELLS, method=method)


def dense(ode):
    return ode.stored_linear().toarray()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dimension", "axis"), [(1, 0), (2, 1), (3, 0), (3, 2)])
@pytest.mark.parametrize("far_side", [Dirichlet(LAYERS[-1] * np.mean(1 / LAYERS)), Neumann(1)])
def test_layers_are_exact(method, dimension, axis, far_side):
    cells = [6 if each == axis else 2 for each in range(dimension)]
    low, high = [("left", "right"), ("bottom", "top"), ("front", "back")][axis]
    pde = ConvectionDiffusion(
        [(1000, 1001)] * dimension,
        diffusion=LAYERS[np.indices(cells)[axis]],
        boundary={low: Dirichlet(0), high: far_side, "default": Neumann(0)},
    )
    ode = pde.discretize(cells, method=method)
    at_faces = LAYERS[-1] * np.r_[0, np.cumsum(1 / LAYERS)] / 6
    exact = np.interp(ode.grid.coordinates[axis], np.linspace(1000, 1001, 7), at_faces)
    assert classical_steady(ode) == pytest.approx(exact)
    assert model_errors(ode).space < 1e-8 or method == "fv"


def test_layers_conduct_in_series_across_a_periodic_seam():
    ring = ConvectionDiffusion((0, 6), diffusion=LAYERS, boundary=Periodic())
    assert dense(ring.discretize(6, method="fv"))[0, -1] == pytest.approx(2 / (1 / 3 + 1 / 2))
    assert dense(ring.discretize(6, method="fd"))[0, -1] == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_layers_conduct_in_parallel_and_keep_their_capacity(method):
    values = np.tile([1.0, 5, 20], (4, 1))
    ends = {"left": Dirichlet(0), "right": Dirichlet(0), "default": Neumann(0)}
    terms = {"diffusion": values, "capacity": values, "reaction": values, "source": 2 * values}
    layered, uniform = (
        plate(method, ends, **each) for each in (terms, {"reaction": 1, "source": 2})
    )
    first, second = (classical_scheme(TimeStepper(o, dt=0.1, steps=2)) for o in (layered, uniform))
    assert first == pytest.approx(second)


@pytest.mark.parametrize("method", METHODS)
def test_values_at_nodes_are_interpolated(method):
    def f(x, y):
        return 1 + x + 2 * x * y

    names = ["diffusion", "capacity", "reaction", "source", "initial"]
    given, wanted = (
        plate(method, velocity=(each, 0), **dict.fromkeys(names, each))
        for each in (f(*on(*NODES)), f)
    )
    assert dense(given) == pytest.approx(dense(wanted))
    assert given.forcing() == pytest.approx(wanted.forcing())
    assert given.initial == pytest.approx(wanted.initial)


@pytest.mark.parametrize("method", METHODS)
def test_a_staggered_flow_leaves_a_constant_alone(method):
    stream = np.random.default_rng(0).normal(size=(5, 4)) / 5
    flow = np.diff(stream, axis=1) * 3, -np.diff(stream, axis=0) * 2
    ode = plate(method, Dirichlet(300), velocity=flow)
    assert classical_steady(ode) == pytest.approx(300, abs=1e-9)
    assert classical_steady(ode.grid.refined()) == pytest.approx(300, abs=1e-9)
    assert abs(dense(ode) - dense(plate(method))).max() > 0.05


@pytest.mark.parametrize(
    "pack", [tuple, list, np.array, lambda v: np.stack(v, -1), lambda v: {"cells": tuple(v)}]
)
def test_a_flow_at_the_centres_is_carried_to_the_faces(pack):
    flow = (lambda x, y: x + y, lambda x, y: x - y)
    given = plate(velocity=pack([f(*on(*CENTRES)) for f in flow]))
    assert dense(given) == pytest.approx(dense(plate(velocity=flow)))


def test_values_at_the_unknowns_are_taken_as_they_are():
    values = np.arange(6.0)
    change = dense(plate("fd")) - dense(plate("fd", reaction=values.reshape(3, 2)))
    assert change == pytest.approx(np.diag(values))
    assert plate("fem", initial=values).initial == pytest.approx(values)


def test_a_shape_that_fits_cells_and_unknowns_must_be_named():
    def rod(reaction):
        ends = {"left": Dirichlet(0), "right": Neumann(0)}
        return np.diag(
            dense(ConvectionDiffusion((0, 3), boundary=ends, reaction=reaction).discretize(3))
        )

    with pytest.raises(QLSPError, match=r"\{'cells': values\} or \{'unknowns': values\}"):
        rod([1, 3, 7])
    assert rod(0) - rod({"cells": [1, 3, 7]}) == pytest.approx([2, 5, 7])
    assert rod(0) - rod({"unknowns": [1, 3, 7]}) == pytest.approx([1, 3, 7])


@pytest.mark.parametrize("method", METHODS)
def test_other_equations_take_arrays(method):
    def step(x):
        return np.where(x < 0.5, 1.0, 3.0)

    cells = np.repeat([1.0, 3.0], 4)
    for make in (
        lambda f: Wave((0, 1), boundary=Dirichlet(0), speed=f, initial=lambda x: x * (1 - x)),
        lambda f: ConvectionDiffusion(
            (0, 1), boundary=Dirichlet(0), diffusion=f, quadratic_reaction=np.ones(8), initial=0.1
        ),
        lambda f: Burgers(
            (0, 1), viscosity=1, boundary=Dirichlet(0), initial=np.full(9, 0.1), source=np.ones(8)
        ),
    ):
        given, wanted = (make(f).discretize(8, method=method) for f in (cells, step))
        assert dense(given) == pytest.approx(dense(wanted))
        assert np.isfinite(classical_scheme(TimeStepper(given, dt=0.01, steps=1))).all()


def test_the_multilevel_method_reads_an_array():
    values = np.kron([[1.0, 4], [2, 3]], np.ones((4, 4)))
    pde = ConvectionDiffusion([(0, 1)] * 2, diffusion=values, source=values, boundary=Dirichlet(0))
    ode = pde.discretize(8, method="fem")
    result = solve(ode, method="multilevel", tol=1e-2, backend="emulator")
    assert result.solver_error < 1e-2


def test_the_classical_comparison_keeps_the_cells_of_an_array():
    pde = ConvectionDiffusion(
        (0, 1), diffusion=np.tile([1, 50], 32), source=1, boundary=Dirichlet()
    )
    assert classical_cost(pde.discretize(64), Weighted(1.0), 1e-2).unknowns == 63


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"diffusion": np.ones((3, 3))}, r"\(4, 3\) for the cells, \(5, 4\) for the nodes"),
        ({"capacity": np.ones((3, 4))}, "indexing='ij'"),
        ({"velocity": (np.ones((4, 4)), 0)}, r"velocity along x .* \(5, 3\) for the faces"),
        ({"velocity": np.ones((4, 5))}, "tuple of arrays"),
        ({"source": {"nodes": np.ones((4, 3))}}, "for the nodes. This grid"),
        ({"diffusion": {"steel": 1}}, "only a mesh has"),
        ({"diffusion": {}}, "empty mapping"),
        ({"diffusion": np.where(np.eye(4, 3), -1, 9)}, "not negative"),
        ({"capacity": np.where(np.eye(4, 3), -1, 9)}, "above zero"),
        ({"reaction": np.where(np.eye(4, 3), np.nan, 9)}, "NaN|not a number|finite"),
        ({"velocity": (np.full((4, 3), 1j), 0)}, "must be real"),
    ],
)
def test_bad_arrays(terms, message):
    with pytest.raises(QLSPError, match=message):
        plate("fd", **terms)
