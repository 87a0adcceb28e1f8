"""The scaling study against NumPy, SciPy's curve fit and the real solvers."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from qiskit_qlsp import QLSPError
from qiskit_qlsp.paper.markdown import plates_markdown, scaling_markdown
from qiskit_qlsp.paper.scaling import double_exponential, scaling_study
from qiskit_qlsp.paper.scaling_materials import Case, plate_costs
from qiskit_qlsp.paper.scaling_methods import fewest_cells, method_costs
from qiskit_qlsp.solving.solve import build_solver, solve
from tests.helpers import heat_matrix


@pytest.fixture(scope="module")
def study():
    return scaling_study(device=None, time_steps=[2.0])


def two_exponentials(k, a, b, c, d):
    return a * np.exp(-b * k) + c * np.exp(-d * k)


@pytest.mark.parametrize("parameters", [(0.4, 1.4, -0.1, 2.3), (300, -1.4, -200, 0.3)])
def test_a_double_exponential_is_recovered(parameters):
    wanted = two_exponentials(np.arange(48), *parameters)
    np.testing.assert_allclose(double_exponential(wanted[:4], 48), wanted, rtol=1e-9)


def test_oscillating_values_are_refused():
    with pytest.raises(QLSPError, match="two real exponentials"):
        double_exponential([1, 0, -1, 0], 5)


def test_sigma_min_against_the_time_step(study):
    curve = study.against_dt
    wanted = [1 / np.linalg.cond(heat_matrix(8, 0.64 * dt)) for dt in curve.dt]
    np.testing.assert_allclose(curve.sigma_min, wanted)
    assert (curve.dt[0], curve.dt[-1], curve.explicit_limit) == pytest.approx((0.01, 4, 0.78125))
    kappa = 1 / wanted[-1]
    assert curve.degree[-1] == 2 * int(kappa**2 * np.log(10 * kappa)) - 1


def test_the_fit_is_scipy_s_and_does_not_see_its_test(study):
    trend = study.against_qubits[0].sigma_min
    wanted = [1 / np.linalg.cond(heat_matrix(2**n, 0.02 * 4**n)) for n in range(3, 8)]
    np.testing.assert_allclose(trend.svd, wanted)
    # Each point is given twice, so that SciPy has degrees of freedom left.
    points = np.tile(np.arange(4), 2)
    best = curve_fit(two_exponentials, points, wanted[:4] * 2, (0.2, 1.4, -0.05, 2.5))[0]
    assert trend.fit[4] == pytest.approx(two_exponentials(4, *best), rel=1e-6)
    assert 1e-4 < abs(trend.fit[4] / wanted[4] - 1) < 1e-2
    assert 4.0**50 * trend.formula[-1] == pytest.approx((1 + 0.02 * np.pi**2 / 4) / 0.08)


def test_growth_of_each_method(study):
    costs = study.methods
    growth = {method: counts[-1] / counts[-2] for method, counts in costs.queries.items()}
    wanted = {"reference": 4, "qsvt": 4, "kernel_reflection": 4, "definite": 2}
    assert growth == pytest.approx(wanted, rel=0.02)
    assert costs.classical_operations[-1] == 8 * costs.classical_cells[-1] < 1000
    assert "n = 50" in scaling_markdown(study)
    assert "depth" not in scaling_markdown(study)


@pytest.mark.parametrize("method", ["reference", "qsvt", "kernel_reflection", "definite"])
def test_queries_are_those_of_a_real_solver(study, method):
    matrix, rhs = heat_matrix(16, 2.56), np.eye(16)[0]
    solver = build_solver(matrix, rhs, 1e-2, method, "sparse", solution_norm=1.0)
    assert study.methods.queries[method][study.qubits.index(4)] == solver.queries


def test_depths_are_routed_only_where_asked():
    costs = method_costs([3, 4], tol=0.05, device="nighthawk", routed=[3])
    assert costs.routed_qubits == [3]
    (definite,), (qsvt,), (paper,) = map(
        costs.two_qubit_depth.get, ("definite", "qsvt", "reference")
    )
    assert costs.queries["definite"][0] < definite < qsvt < paper
    assert 0 < costs.direct_depth_per_success[0] < qsvt


def test_the_classical_grid_is_the_coarsest_that_meets_tol():
    def solved(cells):
        coupling = 0.01 * cells**2
        u = np.linalg.solve(heat_matrix(cells, coupling), coupling * np.eye(cells)[0])
        return np.interp(np.arange(1, 513) / 512, np.linspace(0, 1, cells + 1), [1, *u])

    cells, wanted = fewest_cells(512, 1e-2), solved(512)
    errors = [np.linalg.norm(solved(count) - wanted) for count in (cells, cells - 1)]
    assert errors[0] <= 1e-2 * np.linalg.norm(wanted) < errors[1]


def test_success_depends_on_b_as_the_docs_say():
    matrix = heat_matrix(256, 0.01 * 4**8)
    pulse, smooth = (
        solve(matrix, rhs, 1e-2, method="definite", backend="emulator").success_probability
        for rhs in (np.eye(256)[0], np.ones(256))
    )
    assert pulse == pytest.approx(3e-5, rel=0.1)
    assert smooth == pytest.approx(0.86, abs=0.02)


@pytest.mark.parametrize("qubits", [6, 51, 7.5])
def test_a_size_out_of_range_is_refused(qubits):
    with pytest.raises(QLSPError, match="max_qubits"):
        scaling_study(max_qubits=qubits)


def test_the_plate_s_queries_grow_as_the_root_of_the_contrast():
    plates = plate_costs([Case("multilevel", 5, 10), Case("multilevel", 5, 1000)], 1e-2, None)
    assert 10 <= plates[1].queries / plates[0].queries <= 14
    assert "1:1000" in plates_markdown(plates)
