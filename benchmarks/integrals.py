"""The cost of one number, and the real classical runs that its comparison is calibrated on.

``python -m benchmarks.integrals figure`` writes the manual's table and draws its plot.
``python -m benchmarks.integrals calibrate`` needs PyAMG, and writes the table of classical runs.
"""

import math
import sys
import time

import numpy as np
import scipy.fft
import scipy.linalg

from qiskit_qlsp import estimate_integral, integral, plot_integral_costs
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.equations.classical_cost import classical_cost

from .measuring import MEASUREMENTS, _Cold, cpu_seconds, markdown, sizes, write_table

FIGURE = MEASUREMENTS / "images" / "integral-costs.png"
CELLS, ERRORS, DIGITS = 2**12, (1e-3, 1e-4, 2e-5), 6


def heated_box(dimension, cells):
    pde = ConvectionDiffusion([(0, 1)] * dimension, source=1, boundary=Dirichlet(0))
    return pde.discretize(cells)


class Integral(_Cold):
    params = (["value", "bill"], sizes(10**3, 10**4))
    param_names = ("what", "1/error")

    def prepare(self, what, inverse_error):
        self.call = integral if what == "value" else estimate_integral
        self.problem, self.error = heated_box(1, 64), 1 / inverse_error

    def run(self):
        self.call(self.problem, error=self.error, seed=1)


def elimination(dimension, points):
    bands, ones = np.outer([-1.0, 2, -1], np.ones(points)), np.ones(points)
    return 8 * points, cpu_seconds(lambda: scipy.linalg.solve_banded((1, 1), bands, ones))


def fast_transform(dimension, points):
    line = 4 * np.sin(np.pi * np.arange(1, points + 1) / (2 * points + 2)) ** 2
    values, ones = sum(np.ix_(*[line] * dimension)), np.ones((points,) * dimension)
    seconds = cpu_seconds(lambda: scipy.fft.idstn(scipy.fft.dstn(ones, 1) / values, 1))
    return classical_cost.transform_operations(ones.size), seconds


def multigrid(dimension, points):
    """Count PyAMG's cycles on its own levels. The time includes its setup."""
    import pyamg

    matrix = pyamg.gallery.poisson((points,) * dimension, format="csr")
    start, residuals = time.process_time(), []
    solver = pyamg.ruge_stuben_solver(matrix)
    solver.solve(np.ones(matrix.shape[0]), tol=10.0**-DIGITS, residuals=residuals)
    seconds = time.process_time() - start
    # A symmetric sweep before and after, and a residual, take five products with each level.
    entries = sum(5 * level.A.nnz + 2 * level.P.nnz for level in solver.levels[:-1])
    return 2 * entries * DIGITS * (len(residuals) - 1) / math.log10(
        residuals[0] / residuals[-1]
    ), seconds


def calibrate():
    runs = [(elimination, 1, 2**18), (fast_transform, 2, 511), (fast_transform, 3, 63)]
    runs += [(multigrid, 2, 255), (multigrid, 3, 31)]
    rows = []
    for run, dimension, points in runs:
        (operations, seconds), size = run(dimension, points), points**dimension
        name, each = run.__name__.replace("_", " "), operations / size
        each /= DIGITS if run is multigrid else 1
        model = classical_cost.SECONDS[name]
        figures = f"{each:.0f}", f"{1e9 * seconds / operations:.2f}", f"{1e9 * model:.2f}"
        rows.append([f"{name}, {dimension}D", f"{size:,}", *figures])
    headers = ["run", "unknowns", "operations an unknown (and digit)", "ns each", "ns in the model"]
    write_table("classical", "python -m benchmarks.integrals calibrate", markdown(headers, rows))


def _trends(bills):
    """Say how much quicker the classical side is, and how both times grow."""
    gaps = [bill.seconds / bill.classical_seconds for bill in bills]
    ends = list(zip(bills[:: len(ERRORS)], bills[len(ERRORS) - 1 :: len(ERRORS)], strict=True))

    def powers(name):
        ratios = (getattr(tight, name) / getattr(loose, name) for loose, tight in ends)
        return " / ".join(f"{math.log(ratio, ERRORS[0] / ERRORS[-1]):.1f}" for ratio in ratios)

    return (
        f"One classical core is {min(gaps):.0e} to {max(gaps):.0e} times as quick. In 1D / 2D / 3D "
        f"the quantum time grows as the power\n{powers('seconds')} of 1 / error, and the classical "
        f"time as the power {powers('classical_seconds')}."
    )


def figure():
    bills, rows = [], []
    for dimension in (1, 2, 3):
        for error in ERRORS:
            bill = estimate_integral(heated_box(dimension, CELLS), error=error)
            costs = [bill.total_two_qubit_depth, bill.longest_two_qubit_depth, bill.t_count]
            costs += [bill.physical_qubits, bill.seconds]
            costs += [bill.classical_operations, bill.classical_seconds]
            bills.append(bill)
            rows.append(
                [f"{dimension}D, {error:.0e}", f"{bill.uses:,}", *(f"{c:.1e}" for c in costs)]
            )
            print(*rows[-1], file=sys.stderr)
    headers = ["error", "uses", "depth", "longest", "T gates", "physical qubits", "seconds"]
    headers += ["classical operations", "classical seconds"]
    write_table("integrals", "make studies", markdown(headers, rows), _trends(bills))
    plot_integral_costs(bills).savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    {"calibrate": calibrate, "figure": figure}[sys.argv[1]]()
