"""The bill, against the circuits that it counts and against real classical solves."""

import json
import os
import sys

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import (
    QLSPError,
    compile_circuit,
    estimate_integral,
    integral,
    plot_integral_costs,
)
from qiskit_qlsp.costs.error_correction import error_corrected
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, LinearODE, classical_steady
from qiskit_qlsp.equations.classical_cost import classical_cost
from qiskit_qlsp.equations.functionals import Weighted
from qiskit_qlsp.solving import use_costs

LINE = Target.from_configuration(["cz", "rz", "sx"], 8, CouplingMap.from_line(8))


def box(dimension, cells, **data):
    return ConvectionDiffusion(
        [(0, 1)] * dimension, source=1, boundary=Dirichlet(0), **data
    ).discretize(cells)


@pytest.fixture(scope="module")
def bills():
    return [estimate_integral(box(1, 4), error=error, backend=LINE) for error in (1e-3, 1e-5)]


def test_the_depth_is_that_of_the_circuits(bills):
    found, bill = integral(box(1, 4), error=1e-3, seed=1), bills[0]
    compiled = compile_circuit(found.circuits[-1], LINE, seed=1)
    per_use = compiled.depth(lambda item: len(item.qubits) == 2) / (2 * found.stages[-1].rounds + 1)
    tight = bills[1].total_two_qubit_depth / bills[1].uses
    assert tight == pytest.approx(per_use, rel=0.2)
    assert bill.uses == pytest.approx(found.uses, rel=0.6)
    assert sum(bill.shares.values()) == pytest.approx(1)
    assert json.loads(json.dumps(bill.as_dict()))["verdict"].startswith("no advantage here")


def test_a_smaller_error_takes_more_uses(bills):
    loose, tight = bills
    assert 30 < tight.uses / loose.uses < 200
    assert tight.longest_two_qubit_depth > 10 * loose.longest_two_qubit_depth
    assert tight.t_count > 30 * loose.t_count


def test_measurements_save_t_gates_and_the_bill_says_on_whose_word(bills):
    bill = bills[0]
    assert bill.t_count / 6 < bill.t_count_with_measurement < bill.t_count / 2
    assert "(an estimate)" in bill.summary()
    assert any("arXiv:2203.10064" in note for note in bill.notes)
    alone = estimate_integral(box(1, 4), error=1e-3, backend="clifford+t")
    assert (alone.t_count, alone.total_two_qubit_depth) == (bill.t_count, 0)
    assert "two-qubit" not in alone.summary()


def test_sampling_is_short_and_dear(bills, monkeypatch):
    monkeypatch.setattr(use_costs, "_MAX_ROUTED", 0)
    plain = estimate_integral(box(1, 4), error=1e-5, backend=LINE, max_rounds=0)
    assert plain.shares["amplification"] == 0
    assert plain.longest_two_qubit_depth < bills[1].longest_two_qubit_depth / 100
    assert plain.total_two_qubit_depth > 50 * bills[1].total_two_qubit_depth
    assert any("too long to route" in note for note in plain.notes)


def test_a_zero_weight_costs_nothing():
    bill = estimate_integral(box(1, 4), 0, backend=LINE)
    assert (bill.total_two_qubit_depth, bill.verdict) == (0, "no circuit is needed")


def test_error_correction_grows_with_the_circuit_and_sends_nothing():
    before = os.environ.get("QDK_PYTHON_TELEMETRY")
    short, long = (error_corrected(10, count, 1e-3) for count in (10**3, 10**12))
    if "qdk" not in sys.modules:
        pytest.skip("needs the extra qec")
    assert 1000 < short.physical_qubits < long.physical_qubits
    assert long.seconds > 1e9 * short.seconds
    assert not sys.modules["qdk.telemetry"].TELEMETRY_ENABLED
    assert os.environ.get("QDK_PYTHON_TELEMETRY") == before
    assert error_corrected(10, 10**35, 1e-3).physical_qubits is None


def test_without_the_extra_a_note_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "qdk.qre", None)
    found = error_corrected(10, 1000, 1e-3)
    assert found.physical_qubits is None
    assert "[qec]" in found.note


def test_the_classical_grid_is_only_as_fine_as_the_error_needs():
    # The rod's integral on n cells is (1 - 1/n²) / 12.
    assert classical_cost(box(1, 2**40), Weighted(1), 1e-6).unknowns == pytest.approx(
        (12e-6) ** -0.5, abs=2
    )
    assert classical_cost(box(1, 16), Weighted(1), 1e-9).unknowns == 15


def test_varying_coefficients_take_multigrid():
    def mean(cells):
        return classical_steady(box(2, cells, diffusion=lambda x: 1 + x)).sum() / cells**2

    cost = classical_cost(box(2, 64, diffusion=lambda x: 1 + x), Weighted(1), 1e-4)
    cells = round(np.sqrt(cost.unknowns)) + 1
    assert cost.method == "multigrid"
    assert abs(mean(cells) - mean(64)) < 1.1e-4 < abs(mean(cells // 2) - mean(64))


def test_a_dense_matrix_takes_elimination():
    cost = classical_cost(LinearODE(-np.ones((60, 60)) - np.eye(60), forcing=1), Weighted(1), 1e-3)
    assert cost.operations == pytest.approx(2 / 3 * 60**3, rel=0.1)


def test_the_plot_shows_both_costs(bills):
    quantum, classical = plot_integral_costs(bills).axes[0].lines
    assert list(quantum.get_ydata()) == [bill.t_count for bill in bills[::-1]]
    assert list(classical.get_ydata()) == [bill.classical_operations for bill in bills[::-1]]
    with pytest.raises(QLSPError, match="estimate_integral"):
        plot_integral_costs([])
