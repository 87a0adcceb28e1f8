"""Data that falls between nodes or time steps is named, and ordinary data is left in peace."""

import numpy as np
import pytest
import scipy.sparse

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    Burgers,
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    QuadraticODE,
    TimeStepper,
    classical_integration,
    model_errors,
)


def strip(x):
    return 1 + 100.0 * (abs(x - 0.28) < 0.005)


def pulse(t):
    return 20.0 * (0.812 < t < 0.815)


def discretized(method, dimension, cells=8, **data):
    domain = [(0, 1)] * dimension
    if method in ("fem", "mesh"):
        skfem = pytest.importorskip("skfem")
    if method == "mesh":
        kind = [skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1][dimension - 1]
        domain, cells, method = (
            kind.init_tensor(*[np.linspace(0, 1, cells + 1)] * dimension),
            None,
            "fem",
        )
    pde = ConvectionDiffusion(domain, **{"boundary": Dirichlet(0), **data})
    return pde.discretize(cells, method=method)


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
@pytest.mark.parametrize(
    ("dimension", "name", "data"),
    [
        (1, "source", {"source": strip}),
        (1, "source", {"source": lambda x: 1j if x < 0.01 else 0}),
        (1, "initial", {"initial": lambda x: 300 + np.exp(-(((x - 0.3) / 0.004) ** 2))}),
        (1, "diffusion", {"diffusion": lambda x: (1 + x) / strip(x)}),
        (1, "reaction", {"reaction": strip}),
        (1, "velocity", {"velocity": lambda x: strip(x) / 100}),
        (
            2,
            "source",
            {"source": lambda x, y: (y > 0.7) * 9 + (np.hypot(x - 0.3, y - 0.3) < 0.008)},
        ),
        (2, "source", {"source": lambda x, y: abs(x - y - 0.06) < 0.005}),
        (2, "The value on boundary", {"boundary": Dirichlet(strip)}),
        (3, "source", {"source": lambda z: strip(z)}),
    ],
)
def test_a_feature_between_nodes_is_named(method, dimension, name, data):
    with pytest.warns(QLSPWarning, match=f"{name}.* narrower than a cell"):
        discretized(method, dimension, cells=8 if dimension < 3 else 3, **data)


def test_a_spike_on_a_node_is_named_too():
    with pytest.warns(QLSPWarning, match="near x = 0.2"):
        discretized("fd", 1, source=lambda x: abs(x - 0.25) < 0.005)


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
@pytest.mark.parametrize("cells", [3, 4, 9])
def test_smooth_data_and_steps_raise_no_alarm(method, cells):
    for f in (
        lambda x, y: np.sin(np.pi * x) * np.sin(2 * np.pi * y),
        lambda x, y: np.exp(-10 * ((x - 0.4) ** 2 + (y - 0.6) ** 2)),
        lambda x, y: 1 + 3 * ((x > 0.5) ^ (y > 0.5)),
        lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.3,
        lambda x, y: np.sin(x * y) ** 2 + np.cos(x * y) ** 2,
        lambda x: np.exp(-6 * x) + np.sqrt(x),
        lambda x: x > 0.02,
    ):
        assert discretized(method, 2, cells, source=f).size


def test_a_layer_of_one_cell_and_a_huge_grid_raise_no_alarm():
    for method in ("fd", "fv"):
        discretized(method, 1, diffusion=lambda x: np.where(x < 0.125, 1e-3, 1))
    assert discretized("fd", 2, 2**25, source=strip, boundary=Dirichlet(strip)).size > 2**49


def test_missed_data_has_no_space_error():
    with pytest.warns(QLSPWarning):
        errors = model_errors(discretized("fd", 1, source=strip))
    assert errors.space is None
    assert "source has a feature" in errors.notes[-1]


@pytest.mark.parametrize("method", ["fv", "mesh"])
def test_a_narrow_source_that_comes_later_is_named_by_the_stepper(method):
    ode = discretized(method, 1, source=lambda x, t: t * strip(x))
    with pytest.warns(QLSPWarning, match="source .* narrower than a cell"):
        TimeStepper(ode, dt=0.1, steps=5)


def test_a_named_boundary_needs_facets():
    skfem = pytest.importorskip("skfem")
    mesh = skfem.MeshTri().with_boundaries(
        {"hot": lambda p: p[0] == 1.1, "all": lambda p: p[0] < 2}
    )
    with pytest.raises(QLSPError, match="'hot' has no facets"):
        ConvectionDiffusion(mesh, boundary={"hot": Dirichlet(1), "default": Neumann()}).discretize()
    unused = ConvectionDiffusion(mesh, boundary={"all": Neumann(), "default": Dirichlet(1)})
    assert unused.discretize().grid.floating


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("forcing", lambda: LinearODE(-np.eye(2), forcing=lambda t: [1e3 * np.sin(t), pulse(t)])),
        ("forcing", lambda: LinearODE([[-1]], forcing=lambda t: t < 0.05)),
        ("linear", lambda: LinearODE(lambda t: scipy.sparse.csr_array([[pulse(t) - 1]]))),
        ("source", lambda: discretized("fd", 1, source=lambda x, t: x * pulse(t))),
        ("reaction", lambda: discretized("mesh", 1, reaction=pulse)),
        ("boundary", lambda: discretized("fem", 1, boundary=Dirichlet(pulse))),
    ],
)
def test_a_pulse_between_steps_is_named(name, make):
    with pytest.warns(QLSPWarning, match=f"{name}.* pulse near t"):
        TimeStepper(make(), dt=0.1, steps=10)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
@pytest.mark.parametrize("steps", [1, 2, 10])
def test_smooth_forcing_and_switches_raise_no_alarm(scheme, steps):
    def forcing(t):
        return [np.cos(9 * t), t > 0.13, t > 0.01, t**2, np.exp(-5 * t), 0.2 < t <= 0.5]

    assert TimeStepper(LinearODE(-np.eye(6), forcing=forcing), dt=0.1, steps=steps, scheme=scheme)


@pytest.mark.parametrize("height", [1e-9, 1, 1e6])
def test_integration_meets_a_pulse(height):
    wanted = 20 * height * (np.exp(0.815 - 1) - np.exp(0.812 - 1))
    ode = LinearODE([[-1]], forcing=lambda t: height * pulse(t))
    assert classical_integration(ode, 1) == pytest.approx([wanted], rel=1e-6, abs=0)


def test_the_nonlinearity_counts_a_pulse():
    wave = Burgers((0, 1), viscosity=1, boundary=Dirichlet(0), initial=0.1, source=pulse)
    for ode, forcing, growth in [
        (QuadraticODE([[1]], [[-1]], [0.1], forcing=pulse), 20, -1),
        (QuadraticODE([[1]], lambda t: pulse(t) - 1, [0.1]), 0, 19),
        (wave.discretize(3), 20 * 2**0.5, -9),
    ]:
        with pytest.warns(QLSPWarning) as heard:
            found = TimeStepper(ode, dt=0.1, steps=10).nonlinearity
        assert "pulse" in str(heard[0].message)
        assert (found.forcing, found.growth) == pytest.approx((forcing, growth))


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
@pytest.mark.parametrize(
    ("dimension", "data"),
    [
        (1, {"diffusion": lambda x: 1e-9 if 0.3137 < x < 0.3137 + 1e-9 else 1}),
        (2, {"diffusion": lambda x, y: 1 - 0.99999 * (abs(np.hypot(x, y) - 0.6) < 1e-5)}),
        (2, {"source": lambda x, y: x + 1e12 * np.exp(-1e12 * ((x - 0.3) ** 2 + (y - 0.7) ** 2))}),
    ],
)
def test_a_feature_that_no_even_probes_would_meet_is_named(method, dimension, data):
    with pytest.warns(QLSPWarning, match="narrower than a cell"):
        discretized(method, dimension, **data)


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
def test_what_is_singular_only_on_a_side_raises_no_alarm(method):
    data = {"diffusion": lambda x: x, "source": lambda x: np.log(x + 1e-300) * x}
    assert discretized(method, 2, boundary=Neumann(0), **data).size


@pytest.mark.parametrize(
    "make",
    [
        lambda f: LinearODE(-np.eye(300), forcing=lambda t: f(t) * np.ones(300)),
        lambda f: LinearODE(lambda t: (f(t) - 1) * scipy.sparse.eye_array(2)),
        lambda f: discretized("mesh", 2, source=lambda x, t: x * f(t)),
    ],
)
def test_a_very_short_pulse_is_named(make):
    with pytest.warns(QLSPWarning, match="pulse near t = 0.81"):
        TimeStepper(make(lambda t: 1e8 * np.exp(-(((t - 0.812) / 1e-8) ** 2))), dt=0.1, steps=10)


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    "data",
    [
        {"source": lambda x: 1e4 * np.exp(-x / 1e-4)},
        {"initial": lambda x: 1e3 * (x < 1e-3)},
        {"reaction": lambda x: 1 + 1e3 * (x > 0.999)},
        {"diffusion": lambda x: np.where(x < 0.5, 1, np.where(x < 0.501, 1e-3, 10))},
        {"diffusion": lambda x: np.where(x < 0.43, 1e-2, np.where(x < 0.431, 1e3, 10))},
    ],
)
def test_a_feature_on_a_side_or_between_two_materials_is_named(method, dimension, data):
    with pytest.warns(QLSPWarning, match="narrower than a cell"):
        discretized(method, dimension, boundary=Neumann(0), **data)


@pytest.mark.parametrize("method", ["fd", "fv", "fem", "mesh"])
@pytest.mark.parametrize("cells", [4, 9])
def test_steep_materials_and_smooth_data_on_open_sides_raise_no_alarm(method, cells):
    for data in (
        {"diffusion": lambda x: (x + 0.01) ** 2, "capacity": lambda x: (x + 0.01) ** 2},
        {"diffusion": lambda x, y: np.exp(12 * x - 5 * y), "source": lambda x: np.exp(-6 * x)},
        {"diffusion": lambda x: np.where(x < 0.3, 1, np.where(x < 0.7, 1e-3, 10))},
        {"diffusion": lambda x, y: 1.2 + np.sin(6 * x) * np.cos(5 * y)},
        {"source": lambda x: np.sqrt(x), "initial": lambda x, y: np.cos(np.pi * x) * y},
    ):
        assert discretized(method, 2, cells, boundary=Neumann(0), **data).size


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
@pytest.mark.parametrize("kick", [lambda t: 1e3 * (t < 0.001), lambda t: 1e3 * (t > 0.999)])
def test_a_pulse_at_the_first_or_last_time_is_named(scheme, kick):
    for ode in (LinearODE([[-1]], forcing=kick), discretized("fd", 1, source=kick)):
        with pytest.warns(QLSPWarning, match="pulse near t"):
            TimeStepper(ode, dt=0.1, steps=10, scheme=scheme)
