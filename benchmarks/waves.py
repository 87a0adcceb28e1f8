"""One number of a wave in three dimensions: our bill beside real classical runs.

``python -m benchmarks.waves`` writes the manual's table and draws its plot.

A Gaussian pulse of width σ starts in the unit cube, and radiates most at the wavelength 2πσ. The
number is the mean of u under a receiver of the same shape, when the crest passes it.
"""

import itertools
import math
import sys
from typing import NamedTuple

import numpy as np
import scipy.fft
from matplotlib.figure import Figure

from qiskit_qlsp import estimate_integral
from qiskit_qlsp.equations import Dirichlet, TimeStepper, Wave

from .measuring import MEASUREMENTS, cpu_seconds, markdown, write_table

FIGURE = MEASUREMENTS / "images" / "wave-costs.png"
SOURCE, RECEIVER = (0.3, 0.5, 0.5), (0.7, 0.5, 0.5)
DISTANCE, RELATIVE_ERROR = math.dist(SOURCE, RECEIVER), 0.02
CELLS, STEPS = 2**12, 3000
# The wavelengths across the cube: for our bill, for the classical runs on a grid, and for all rows.
BILLED, GRIDDED, ALL = (2, 4, 8), (2, 4, 8, 16, 32), (2, 4, 8, 16, 32, 1000)


class Pulse(NamedTuple):
    """The problem, for a cube that is so many wavelengths wide."""

    wavelengths: int

    @property
    def width(self):
        return 1 / (math.tau * self.wavelengths)

    @property
    def time(self):
        return DISTANCE - math.sqrt(2) * self.width

    @property
    def mass(self):
        return (math.sqrt(math.tau) * self.width) ** 3

    @property
    def exact(self):
        """The spherical wave of a Gaussian with twice the variance. No echo has come back yet."""
        radii = DISTANCE + np.array([-self.time, self.time])
        return radii @ np.exp(-((radii / self.width) ** 2) / 4) / (2 * DISTANCE) / 2**1.5

    def bell(self, centre, *at):
        return np.exp(
            -sum((x - c) ** 2 for x, c in zip(at, centre, strict=True)) / 2 / self.width**2
        )


def bill(pulse):
    cube = Wave(
        [(0, 1)] * 3, boundary=Dirichlet(0), initial=lambda x, y, z: pulse.bell(SOURCE, x, y, z)
    )
    stepper = TimeStepper(cube.discretize(CELLS), dt=pulse.time / STEPS, steps=STEPS)
    return estimate_integral(
        stepper,
        lambda x, y, z: pulse.bell(RECEIVER, x, y, z) / pulse.mass,
        RELATIVE_ERROR * pulse.exact,
        progress=False,
    )


def phases(pulse, count):
    squares = (np.pi * np.arange(1, count + 1)) ** 2
    return np.cos(pulse.time * np.sqrt(sum(np.ix_(*[squares] * 3))))


def by_transform(pulse, count):
    """Sample both functions on a grid, and take their sine transforms. This suits any data."""
    at = np.ix_(*[(np.arange(count) + 0.5) / count] * 3)
    data, weight = (scipy.fft.dstn(pulse.bell(c, *at), norm="ortho") for c in (SOURCE, RECEIVER))
    return np.vdot(weight, phases(pulse, count) * data) / count**3 / pulse.mass


def by_modal_sum(pulse, count):
    """Use that both functions are products, so that only their factors are transformed."""
    at = (np.arange(2 * count) + 0.5) / (2 * count)
    data, weight = (
        scipy.fft.dst([pulse.bell([c], at) for c in centre], norm="ortho")[:, :count]
        for centre in (SOURCE, RECEIVER)
    )
    x, y, z = data * weight / len(at)
    return phases(pulse, count) @ z @ y @ x / pulse.mass


def by_kirchhoff(pulse, count):
    """Take the mean of ``u₀ + t ∂u₀/∂n`` on the sphere of radius t about each receiving point.

    Gauss's rules cover the receiver, and the cap of each sphere that lies within 5σ of the source.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    points = np.array(np.meshgrid(*[nodes * pulse.width] * 3)).reshape(3, -1).T + RECEIVER
    shares = np.ravel(math.prod(np.ix_(*[weights / weights.sum()] * 3)))
    r, t = np.linalg.norm(points - SOURCE, axis=1)[:, None], pulse.time
    rim = np.clip((r**2 + t**2 - (5 * pulse.width) ** 2) / (2 * r * t), -1, 1)
    heights, strips = np.polynomial.legendre.leggauss(count)
    turns = np.arange(count) * math.tau / count
    axis = (SOURCE - points) / r
    side = np.cross(axis, [0, 0, 1])
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    ring = np.cos(turns)[:, None, None] * side + np.sin(turns)[:, None, None] * np.cross(axis, side)
    cosines = 1 - (1 - rim) * (1 + heights[:, None, None, None]) / 2
    normals = cosines * axis + np.sqrt(1 - cosines**2) * ring
    at = points + t * normals
    slopes = ((SOURCE - at) * normals).sum(axis=-1) / pulse.width**2
    values = pulse.bell(SOURCE, *np.moveaxis(at, -1, 0)) * (1 + t * slopes)
    return strips @ values.mean(axis=1) @ (shares * (1 - rim[:, 0]) / 4)


def measured(method, pulse, least):
    """Time a method at the first size from which on three sizes in a row are within the error."""

    def is_within(count):
        return abs(method(pulse, count) / pulse.exact - 1) <= RELATIVE_ERROR

    sizes = (n for n in itertools.count(least) if n == scipy.fft.next_fast_len(n))
    passed = []
    while len(passed) < 3:
        passed = [*passed, size] if is_within(size := next(sizes)) else []
    repeats = max(1, 10**6 // passed[0] ** 4 // 10)
    return cpu_seconds(lambda: [method(pulse, passed[0]) for _ in range(repeats)]) / repeats


def power(curve):
    """Return the exponent between the last two points."""
    (a, first), (b, second) = list(curve.items())[-2:]
    return math.log(second / first, b / a)


def extended(curve, wavelengths):
    last = max(curve)
    return curve.get(wavelengths) or curve[last] * (wavelengths / last) ** power(curve)


def draw(curves):
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, curve in curves.items():
        (line,) = axes.loglog(list(curve), list(curve.values()), "o-", label=label)
        beyond = [max(curve), ALL[-1]]
        axes.loglog(beyond, [extended(curve, w) for w in beyond], ":", color=line.get_color())
    axes.set(xlabel="wavelengths across the cube", ylabel="seconds for one number, to 2%")
    axes.legend(title="dotted: extrapolated")
    figure.savefig(FIGURE, dpi=110)


def main():
    bills = {}
    for wavelengths in BILLED:
        bills[wavelengths] = bill(Pulse(wavelengths))
        print(bills[wavelengths], file=sys.stderr)
    quantum = {
        name: {w: getattr(each, name) for w, each in bills.items()}
        for name in ("uses", "t_count", "seconds")
    }
    classical = {
        "FFT": {w: measured(by_transform, Pulse(w), 2 * w) for w in GRIDDED},
        "modal sum": {w: measured(by_modal_sum, Pulse(w), 2 * w) for w in GRIDDED},
        "Kirchhoff": {w: measured(by_kirchhoff, Pulse(w), 2) for w in ALL},
    }
    curves = [*quantum.values(), *classical.values()]
    rows = [
        [f"{w:,}", *(f"{extended(curve, w):.1e}{'' if w in curve else ' †'}" for curve in curves)]
        for w in ALL
    ]
    rows.append(["grows as the power", *(f"{power(curve):.1f}" for curve in curves)])
    headers = ["wavelengths", *(f"{name}, estimated" for name in ("uses", "T gates", "seconds"))]
    headers += [f"{name}: seconds, measured" for name in classical]
    gaps = [
        each.seconds / min(curve[w] for curve in classical.values()) for w, each in bills.items()
    ]
    text = (
        f"† Extrapolated, by the power in the last row. From {BILLED[0]} to {BILLED[-1]} "
        f"wavelengths, the best classical method is {gaps[0]:.0e} to {gaps[-1]:.0e} times as quick."
    )
    write_table("waves", "make studies", markdown(headers, rows), text)
    lines = {f"{name}, measured": curve for name, curve in classical.items()}
    draw({"quantum, estimated": quantum["seconds"], **lines})


if __name__ == "__main__":
    main()
