"""Sweeps of one number: what they give, ship and resume."""

import pickle

import pytest
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import QLSPError, read_sweep, sweep
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, TimeStepper
from qiskit_qlsp.sweeps import equations
from qiskit_qlsp.sweeps.fingerprint import fingerprint
from qiskit_qlsp.sweeps.plan import SweepPlan


def rod(cells=4, heat=12):
    return ConvectionDiffusion(
        (0, 1), source=lambda x: heat + 0 * x, boundary=Dirichlet(0)
    ).discretize(cells)


AXES = {"weight": {"mean": 1, "turned": lambda x: 2j * x}, "error": 0.01, "seed": 1}


def test_points_are_saved_and_reused_for_the_same_inputs_alone(tmp_path):
    path = tmp_path / "points.jsonl"
    sweep(rod(), AXES, task="integral", path=path)
    mean, turned = (point.values for point in read_sweep(path).points)
    assert mean["value"] == pytest.approx(15 / 16, abs=0.01)
    assert turned["value_imag"] == pytest.approx(15 / 16, abs=0.01)
    assert sweep(rod(), AXES, task="integral", path=path).reused == 2
    for problem, changes in (rod(heat=11), {}), (rod(), {"weight": {"turned": lambda x: x}}):
        with pytest.raises(QLSPError, match="another sweep"):
            sweep(problem, AXES | changes, task="integral", path=path)


def test_large_grids_and_runs_are_told_apart():
    problems = [rod(2**30), rod(2**30), rod(2**30, 11), TimeStepper(rod(), dt=1, steps=2), rod()]
    digests = [fingerprint(equations.content(problem)) for problem in problems]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 4


def test_a_job_with_functions_survives_plain_pickle():
    line = Target.from_configuration(["cz", "rz", "sx"], 8, CouplingMap.from_line(8))
    plan = SweepPlan(
        rod, {"cells": 4, "weight": [lambda x: x], "backend": [line]}, "estimate_integral"
    )
    (job,) = plan.jobs(None, fingerprints=False)
    point = pickle.loads(pickle.dumps(job)).run()
    assert point.error is None
    assert point.values["t_count"] > point.values["classical_operations"] > 0
