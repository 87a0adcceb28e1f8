import subprocess
import sys

import numpy as np
import pytest

from qiskit_qlsp import QLSPError
from qiskit_qlsp.qsp import (
    Polynomial,
    convert_phases,
    definite_polynomial,
    evaluate_phases,
    inverse_polynomial,
    kernel_reflection_polynomial,
    phase_factors,
    phases,
    signal_bra,
)
from qiskit_qlsp.qsp.chebyshev import peak

PLUS = np.array([1, 1]) / np.sqrt(2)
POINTS = np.array([-1, -0.83, -0.2, 0, 0.011, 0.47, 0.999, 1])
MONOMIAL = np.polynomial.Polynomial([0, 1])


def product(angles, x, convention):
    s = np.sqrt(1 - x**2)
    signal = np.array([[x, 1j * s], [1j * s, x]] if convention == "wx" else [[x, s], [s, -x]])
    first, *others = (np.diag(np.exp([1j * angle, -1j * angle])) for angle in angles)
    for turn in others:
        first = first @ signal @ turn
    return first


def check(polynomial, solver="nlft", tolerance=1e-12):
    for convention in ("wx", "reflection"):
        angles = phase_factors(polynomial, solver=solver, convention=convention)
        assert len(angles) == polynomial.degree + 1
        bra = PLUS if convention == "wx" else signal_bra(polynomial.degree)
        for x in POINTS:
            unitary = product(angles, x, convention)
            assert abs(unitary[0, 0].real - polynomial(x)) < tolerance
            assert abs(bra @ unitary @ PLUS - polynomial(x)) < tolerance


def random_polynomial(degree, top):
    coefficients = np.random.default_rng(degree).normal(size=degree + 1)
    coefficients[1 - degree % 2 :: 2] = 0
    return Polynomial(coefficients * top / peak(coefficients))


@pytest.mark.parametrize("degree", [*range(9), 30, 61])
@pytest.mark.parametrize("top", [1e-6, 0.9, 0.9998, 1])
def test_random_polynomials(degree, top):
    check(random_polynomial(degree, top))


@pytest.mark.parametrize("degree", range(6))
def test_pyqsp_is_silent_and_right(capsys, degree):
    check(random_polynomial(degree, 0.9), "pyqsp")
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "series",
    [[0], [-1], [0, 1], [0] * 7 + [-1], MONOMIAL**2, MONOMIAL**21, 1 - MONOMIAL**8],
    ids=["0", "-1", "x", "-T7", "x^2", "x^21", "1-x^8"],
)
def test_polynomials_at_the_bounds(series):
    check(Polynomial(series), tolerance=1e-11)


def test_families():
    check(inverse_polynomial(9, 1e-12))
    check(definite_polynomial(0.01, 0.012, 1e-4))
    check(kernel_reflection_polynomial(7, 1e-9))


def test_high_degree():
    p = inverse_polynomial(500, 1e-3)
    found = evaluate_phases(phase_factors(p), POINTS, convention="reflection")
    np.testing.assert_allclose(found.real, p(POINTS), rtol=0, atol=1e-12)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize(("source", "target"), [("wx", "reflection"), ("reflection", "wx")])
def test_conversion_and_evaluation(degree, source, target):
    angles = np.random.default_rng(degree).uniform(-3, 3, degree + 1)
    converted = convert_phases(angles, source=source, target=target)
    expected = [product(angles, x, source)[0, 0] for x in POINTS]
    for found in (
        [product(converted, x, target)[0, 0] for x in POINTS],
        evaluate_phases(angles, POINTS, convention=source),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-14)


def test_equal_polynomials_are_solved_once(monkeypatch):
    calls, solve = [], phases.find_solver("nlft")
    monkeypatch.setattr(
        phases, "find_solver", lambda name: lambda c: calls.append(name) or solve(c)
    )
    for kappa, convention in [(4.19, "wx"), (4.2, "reflection")]:
        angles = phase_factors(inverse_polynomial(kappa, 1e-2), solver="spy", convention=convention)
        assert not angles.flags.writeable
    assert calls == ["spy"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda angles: angles + 1e-8, "miss"),
        (lambda angles: angles + np.array([0.1, 0, 0, -0.1]), "miss"),  # Keeps <0|U|0> only.
        (lambda angles: angles[1:], "gave 3 phases"),
        (lambda angles: angles * np.nan, "finite"),
    ],
)
def test_wrong_phases_are_caught(monkeypatch, spoil, cause):
    solve = phases.find_solver("nlft")
    monkeypatch.setattr(phases, "find_solver", lambda name: lambda c: spoil(solve(c)))
    with pytest.raises(QLSPError, match=cause):
        phase_factors([0, 0.3, 0, 0.4], solver="faulty")


def test_bad_input():
    with pytest.raises(QLSPError, match="nlft, pyqsp"):
        phase_factors([0, 1], solver="absent")
    with pytest.raises(QLSPError, match="convention"):
        phase_factors([0, 1], convention="wz")
    with pytest.raises(QLSPError, match="computed up to"):
        phase_factors(inverse_polynomial(1e9, 1e-2))
    with pytest.raises(QLSPError, match="limited to degree"):
        phase_factors(inverse_polynomial(1e3, 1e-2), solver="pyqsp")


def test_solving_prints_nothing_and_leaves_matplotlib_unloaded():
    script = (
        "import sys; from qiskit_qlsp.qsp import phase_factors; phase_factors([0, .3, 0, .4]); "
        "print({'matplotlib', 'qiskit'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("set()\n", "")
