"""Results, plots and estimates of equations too large to list, against closed forms."""

import math

import numpy as np
import pytest

import qiskit_qlsp as qlsp
from qiskit_qlsp.costs import counting
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.readout import reader
from tests.helpers import relative_error


def rod(bits, source=8):
    return ConvectionDiffusion((0, 1), source=source, boundary=Dirichlet(0)).discretize(2**bits)


@pytest.fixture(scope="module")
def huge():
    return qlsp.solve(rod(50), tol=1e-2, method="direct", backend="emulator")


def test_unknowns_are_read_without_forming_x(huge):
    x = np.arange(1, 62) / 62
    found = huge.at([k * 2**50 // 62 for k in range(1, 62)])
    assert found.dtype == float
    assert relative_error(found, 4 * x * (1 - x)) <= 1e-2
    assert huge.at(2**49) == pytest.approx(found[30])
    assert huge.at([]).shape == (0,)
    assert huge.meets_tol
    assert math.isnan(huge.residual)
    assert "not formed" in huge.summary()
    with pytest.raises(LimitError, match=r"result\.at"):
        _ = huge.x


@pytest.mark.parametrize("unknown", [-1, 2**50, 0.5, True, "1"])
def test_a_bad_unknown_is_refused(huge, unknown):
    with pytest.raises(qlsp.QLSPError, match="unknown"):
        huge.at([0, unknown])


def test_x_is_formed_on_request_while_it_fits(monkeypatch):
    monkeypatch.setattr(reader, "MAX_LISTED", 8)
    listed = qlsp.solve(rod(5), tol=1e-9, backend="emulator")
    assert listed.checked_residual < 1e-9  # A stored b is checked.
    monkeypatch.setattr("qiskit_qlsp.tensors.arrays._QUICKLY_STORED", 8)
    result, x = (
        qlsp.solve(rod(5, 8j), tol=1e-2, method="direct", backend="emulator"),
        np.arange(1, 32) / 32,
    )
    assert "x" not in vars(result)
    assert relative_error(result.x, 4j * x * (1 - x)) <= 1e-2


def test_a_stored_x_is_read_in_the_same_way():
    result = qlsp.solve([[2, 1], [1, 2]], [[4, 3], [5, 3]], backend="emulator")
    np.testing.assert_allclose(result.at([1]), [[2, 1]], rtol=1e-2)


def test_an_offset_that_solves_the_equation_needs_no_circuit():
    sides = {"left": Dirichlet(1), "right": Dirichlet(3)}
    result = qlsp.solve(ConvectionDiffusion((0, 1), boundary=sides).discretize(2**50))
    np.testing.assert_allclose(result.at([0, 2**48, 2**49]), [1, 1.5, 2])
    assert "b is zero" in result.summary()


def test_the_default_backend_names_the_one_that_can(huge):
    with pytest.raises(LimitError, match='backend="mps"'):
        qlsp.run_solver(huge.solver)


def test_the_plot_shows_samples_beside_a_coarse_solve(huge):
    (axes,) = qlsp.plot_solution(huge).axes
    classical, found = axes.lines
    x = found.get_xdata()
    assert relative_error(found.get_ydata(), 4 * x * (1 - x)) <= 1e-2
    np.testing.assert_allclose(classical.get_ydata(), 4 * x * (1 - x), atol=1e-6)
    labels = [text.get_text() for text in axes.get_legend().texts]
    assert labels == ["emulator", "classical, on 4,096 cells"]


def test_a_field_is_drawn_with_its_axes_the_right_way_round():
    def mode(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    plate = ConvectionDiffusion([(0, 1), (0, 2)], source=mode, boundary=Dirichlet(0))
    result = qlsp.solve(plate.discretize([2**40, 2**30]), tol=0.05, backend="emulator")
    wanted = mode(*np.ix_(np.linspace(0, 1, 97), np.linspace(0, 2, 97))) / (2 * np.pi**2)
    for axes in qlsp.plot_solution(result).axes[:4:2]:
        assert relative_error(axes.collections[0].get_array().T.ravel(), wanted.ravel()) <= 0.05


def test_an_equation_is_costed_with_its_loading_and_routed_once(huge, monkeypatch):
    from qiskit.transpiler import CouplingMap, Target

    routed, schedule = [], counting.schedule
    monkeypatch.setattr(counting, "schedule", lambda *a, **k: routed.append(1) or schedule(*a, **k))
    line = Target.from_configuration(["cz", "rz", "sx"], 60, CouplingMap.from_line(60))
    cost = qlsp.estimate_resources(rod(50), line, tol=1e-2, method="direct")
    assert (cost.includes_loading, cost.queries, len(routed)) == (True, 1, 1)
    assert cost.success_probability == pytest.approx(huge.success_probability)
    with pytest.raises(qlsp.QLSPError, match="only an equation"):
        qlsp.estimate_resources(huge.solver, line, tol=0.1)
