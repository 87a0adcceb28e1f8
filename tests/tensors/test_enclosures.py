"""Bounds on functions, against dense samples of them."""

import math

import numpy as np
import pytest
import scipy.interpolate
import scipy.special

from qiskit_qlsp.tensors.enclosures import UnboundedError, enclose, with_numpy
from qiskit_qlsp.tensors.intervals import RULES
from qiskit_qlsp.tensors.survey import survey

RNG = np.random.default_rng(0)
LOWS = RNG.uniform(-3, 3, (2, 300))
HIGHS = LOWS + 10 ** RNG.uniform(-4, 1, (2, 300))
POINTS = LOWS[..., None] + (HIGHS - LOWS)[..., None] * RNG.random((2, 300, 40))
CENTRES = np.array([0.2, 0.5, 0.77])


def assert_encloses(function, values):
    found = enclose(with_numpy(function), LOWS, HIGHS)
    for part in (values.real, values.imag) if np.iscomplexobj(values) else (1.0 * values,):
        slack = 1e-12 * (1 + abs(part))
        is_inside = (found.low[:, None] - slack <= part) & (part <= found.high[:, None] + slack)
        assert (is_inside | ~np.isfinite(part)).all()
    return found


@pytest.mark.parametrize(
    "ufunc",
    [
        f
        for f in RULES
        if isinstance(f, np.ufunc) and "bitwise" not in f.__name__ and f != np.invert
    ],
    ids=lambda f: f.__name__,
)
def test_each_rule_holds_every_value(ufunc):
    with np.errstate(all="ignore"):
        assert_encloses(lambda *at: ufunc(*at[: ufunc.nin]), ufunc(*POINTS[: ufunc.nin]))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: math.exp(-x * x) * math.hypot(x, y),
        lambda x, y: x**3 - y**-2 + abs(x) ** 0.3,
        lambda x, y: 5 if 0 < x < 1 and y > x else max(x, y),
        lambda x, y: float(x < y) + 2 * ((x > 0) ^ (y > 0)),
        lambda x, y: np.sum(np.exp(-((x - CENTRES) ** 2))) + np.min([x, y]),
        lambda x, y: np.linalg.norm(np.array([x, y])),
        lambda x, y: np.interp(x, [-1, 0, 0.1, 2], [0, 3, -1, 1]) + np.sinc(y),
        lambda x, y: np.select([x < 0, y < 0], [x, y], 2) + np.polyval([1, 2, 3], x),
        lambda x, y: np.polynomial.Polynomial([1, 2, 3])(x) + np.clip(y, 0, 1),
        lambda x, y: np.exp(3j * x) / (2 + 1j * y) + (x + 1j * y) ** 2,
        lambda x, y: np.clip(x, 0, None) + np.clip(y, a_min=None, a_max=1) + x.clip(max=2),
        lambda x, y: np.piecewise(x, [x < 1, x < y], [np.sin, 3, lambda s: s**2]),
        lambda x, y: np.asarray(x, float) * float(y) + np.array([x, 2], dtype=np.float64).sum(),
        lambda x, y: np.interp(x, [0, 1], [1, 2], left=0) + np.round(y, 3),
        lambda x, y: np.interp(x, [0.2, 1, 2.5], [1, 2, 0], period=2),
        lambda x, y: np.divide(1, 4 + x, out=np.zeros_like(x), where=y > 0) + x,
        lambda x, y: x * np.ones(2, float)[0] if isinstance(x, float) else 0,
    ],
)
def test_formulas_as_people_write_them_are_bounded_closely(function):
    values = np.array([function(*point) for point in POINTS.reshape(2, -1).T]).reshape(300, -1)
    found = assert_encloses(function, values)
    if not np.iscomplexobj(values):
        assert np.median(found.width / (np.ptp(values, axis=1) + 1e-12)) < 10


def test_what_cannot_be_followed_is_said():
    spline = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 0])
    for function in (lambda x, y: spline(x), lambda x, y: scipy.special.gamma(x)):
        with pytest.raises(UnboundedError):
            enclose(function, LOWS, HIGHS)


@pytest.mark.parametrize(
    "feature",
    [
        lambda x, y: (abs(x - 0.3) < 1e-7) * (abs(y - 0.6) < 1e-7),
        lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 1e-14),
        lambda x, y: 1 / (1 + ((x - 0.3) ** 2 + (y - 0.6) ** 2) / 1e-14),
        lambda x, y: 1 / np.cosh(np.hypot(x - 0.3, y - 0.6) / 1e-7),
    ],
)
def test_a_survey_closes_in_on_a_feature_beside_smooth_data(feature):
    def enclosure(first, last):
        return enclose(
            lambda x, y: np.sin(9 * x) + 1e7 * feature(x, y), first / 2**40, last / 2**40
        )

    boxes, _, is_complete = survey(enclosure, [2**40] * 2, 1e-4)
    centre = 2**40 * np.array([[0.3], [0.6]])
    (holder,) = np.flatnonzero(((boxes.starts <= centre) & (centre < boxes.stops)).all(axis=0))
    assert is_complete
    assert boxes.widths[:, holder].max() / 2**40 < 1e-6
    assert boxes.volumes.sum() == pytest.approx(2.0**80)
