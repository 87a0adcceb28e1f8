"""How long each feature keeps a user waiting, through Python and the command line.

``python -m benchmarks.waits`` writes the manual's table. With words, as in
``python -m benchmarks.waits estimate``, it prints only the rows that hold one of them.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp
import skfem
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qiskit_qlsp as qlsp
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Energy,
    Flux,
    Mean,
    Neumann,
    Point,
    Stokes,
    TimeStepper,
    Wave,
    burgers_problem,
)
from qiskit_qlsp.gates import LoadFunctionGate, encode_exponential, encode_function

from . import cases
from .measuring import ROOT, cpu_seconds, markdown, write_table

SQUARE = [(0, 1), (0, 1)]
STAGES = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}


class Row(NamedTuple):
    """A feature, what its size counts, a small and a large size, and what runs it at a size."""

    feature: str
    unit: str
    sizes: tuple[int, int]
    run: Callable[[int], object]


def plate(cells, **given):
    sides = {"left": Dirichlet(lambda y: 1 + y * y), "top": Neumann(0), "default": Dirichlet(0)}
    data = {"source": lambda x, y: 3 + np.cos(2 * x + y), "boundary": sides}
    return ConvectionDiffusion(SQUARE, **data | given).discretize(cells)


def two_materials(cells):
    return plate(cells, diffusion=lambda x, y: 1 + 4.0 * (x > 0.5), boundary=Dirichlet(0))


def hot_spot(cells):
    def source(x, y):
        return 1 + 1e4 * np.exp(-((x - 0.7) ** 2 + (y - 0.43) ** 2) / 4e-6)

    return plate(cells, source=source, boundary=Dirichlet(0))


def driven_bar(cells):
    ends = {"left": Dirichlet(20), "right": Dirichlet(lambda t: 20 + 50 * np.sin(t / 9))}
    bar = ConvectionDiffusion((0, 0.2), diffusion=2e-5, initial=20, boundary=ends)
    return TimeStepper(bar.discretize(cells), dt=1.5, steps=20, scheme="crank-nicolson")


def membrane(cells):
    def bump(x, y):
        return np.exp(-30 * ((x - 0.4) ** 2 + (y - 0.55) ** 2)) * x * (1 - x) * y * (1 - y)

    drum = Wave(SQUARE, boundary=Dirichlet(0), initial=bump)
    return TimeStepper(drum.discretize(cells), dt=2e-3, steps=200)


def burgers(points):
    return TimeStepper(burgers_problem(points=points), dt=0.05, steps=4, order=2)


def stirred_box(cells):
    """Every wall slides."""
    walls = dict.fromkeys(("bottom", "top"), Dirichlet((lambda x: x * (1 - x), 0)))
    walls |= dict.fromkeys(("left", "right"), Dirichlet((0, lambda y: np.sin(np.pi * y) ** 2)))
    return Stokes(SQUARE, boundary=walls).discretize(cells)


def bracket(refinements):
    mesh = skfem.MeshTri.init_lshaped().refined(refinements)
    wavy = skfem.MeshTri(mesh.p + 0.04 * np.sin(3 * mesh.p[::-1]), mesh.t)
    return ConvectionDiffusion(wavy, source=1, boundary=Dirichlet(0)).discretize()


def pressure(cells, axes=2, pinned=False):
    """The Laplacian of a closed box, which is singular unless one unknown is pinned."""
    ends = np.r_[1.0, np.full(cells - 2, 2.0), 1.0]
    matrix = line = sp.diags_array([-1.0, ends, -1.0], offsets=[-1, 0, 1], shape=(cells, cells))
    for _ in range(axes - 1):
        matrix = sp.kronsum(matrix, line)
    rhs = np.random.default_rng(0).normal(size=cells**axes)
    if pinned:
        matrix = sp.lil_array(matrix)
        matrix[0, :], matrix[0, 0] = 0, 1
    return sp.csr_array(matrix), rhs - rhs.mean()


def scattered(size):
    """A dominant matrix with no structure."""
    rest = sp.random_array((size, size), density=3 / size, rng=0)
    return sp.csr_array(6 * sp.eye_array(size) + rest), np.ones(size)


def line_encoding(size):
    return qlsp.block_encode(cases.stencil("varying", size)[0])


def adder(bits):
    """Somebody else's circuit: an adder of a constant, between Toffoli gates."""
    circuit = QuantumCircuit(bits + 1)
    circuit.mcx(list(range(1, bits)), 0)
    circuit.append(QFTGate(bits), range(1, bits + 1))
    for bit in range(bits):
        circuit.cp(np.pi * 3 / 2**bit, 0, bits - bit)
    circuit.append(QFTGate(bits).inverse(), range(1, bits + 1))
    return circuit


def command(text, folder=""):
    arguments = text.replace("FOLDER", folder).split()
    run = [sys.executable, "-m", "qiskit_qlsp", *arguments]
    subprocess.run(run, cwd=ROOT, check=True, capture_output=True)


def through_files(text, cells):
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.mmwrite(Path(folder, "A.mtx"), cases.poisson(cells)[0])
        command(text, folder)


def read_back(entries, mark):
    with tempfile.TemporaryDirectory() as folder:
        lines = "".join(f"{k} {k} {k}{mark}25\n" for k in range(1, entries + 1))
        head = f"%%MatrixMarket matrix coordinate real general\n{entries} {entries} {entries}\n"
        (path := Path(folder, "A.mtx")).write_text(head + lines, "utf-8")
        qlsp.io.read_matrix(path)


def solved(problem, **options):
    """Return what solves a problem of a given size. A pair is a matrix and its b."""

    def run(size):
        given = problem(size)
        return qlsp.solve(*given if type(given) is tuple else [given], **{"tol": 1e-2} | options)

    return run


def estimated(problem, backend="heron", **options):
    return lambda size: qlsp.estimate_resources(problem(size), backend, tol=1e-2, **options)


def compiled(backend, **options):
    def run(cells):
        circuit = qlsp.build_solver(plate(cells), tol=1e-2).circuit
        return qlsp.compile_circuit(circuit, backend, **options)

    return run


def integrated(weight, error, call=qlsp.integral):
    return lambda cells: call(plate(cells, boundary=Dirichlet(0)), weight, error, seed=1)


def costed_pressure(cells):
    return qlsp.estimate_integral(stirred_box(cells), Point(0.3, 0.6, field="p"), 0.05)


def swept(points):
    values = {"cells": [8], "reaction": np.linspace(0, 3, points).tolist(), "tol": 1e-2}
    return qlsp.sweep(lambda cells, reaction: plate(cells, reaction=reaction), values)


emulated = partial(solved, backend="emulator")
billed = partial(integrated, call=qlsp.estimate_integral)
AXIS, ROWS = "cells an axis", "unknowns"
SOLVES = [
    Row("a plate, on Aer", AXIS, (8, 64), solved(plate)),
    Row("a plate, on mps", AXIS, (16, 4096), solved(plate, backend="mps")),
    Row("a plate, emulated", AXIS, (16, 1024), emulated(plate)),
    Row("a plate, by 100,000 shots", AXIS, (4, 16), solved(plate, shots=10**5, seed=1)),
    Row("a narrow hot spot, emulated", AXIS, (256, 1024), emulated(hot_spot)),
    Row("two materials, emulated", AXIS, (16, 256), emulated(two_materials)),
    Row("a mesh, emulated", "refinements", (2, 5), emulated(bracket)),
    Row("Stokes flow, emulated", AXIS, (8, 256), emulated(stirred_box)),
    Row("a wave's last step, emulated", AXIS, (16, 1024), emulated(membrane)),
    Row("Burgers' last step, emulated", "points", (8, 64), emulated(burgers)),
    Row("a pinned pressure matrix, on Aer", AXIS, (8, 32), solved(partial(pressure, pinned=True))),
    Row("a singular pressure matrix, emulated", AXIS, (32, 512), emulated(pressure)),
    Row("the same in 3D", AXIS, (8, 64), emulated(partial(pressure, axes=3))),
    Row("a scattered matrix, emulated", ROWS, (50, 20_000), emulated(scattered)),
    *(
        Row(f"`{name}`, on Aer", ROWS, (16, 256), solved(cases.near_identity, method=name))
        for name in ("qsvt", "polynomial", "kernel_reflection")
    ),
    Row("`definite`, on Aer", ROWS, (16, 256), solved(cases.varying_rod, method="definite")),
    Row("`evolve`, a driven bar", "cells", (12, 50), lambda n: qlsp.evolve(driven_bar(n))),
    Row("`sweep` of a plate", "points", (2, 10), swept),
]
INTEGRALS = [
    Row("`integral`, `Point`", AXIS, (16, 1024), integrated(Point(0.3, 0.6), 2e-3)),
    Row("`integral`, `Mean`", AXIS, (16, 1024), integrated(Mean(), 1e-3)),
    Row("`integral`, `Flux`", AXIS, (16, 1024), integrated(Flux("left"), 2e-2)),
    Row("`integral`, `Energy`", AXIS, (16, 1024), integrated(Energy(), 5e-3)),
    Row("the bill of a `Point`", AXIS, (16, 2**20), billed(Point(0.3, 0.6), 2e-3)),
    Row("the bill of a Stokes pressure", AXIS, (16, 1024), costed_pressure),
]
ESTIMATES = [
    Row("a plate, on Heron", AXIS, (16, 2**30), estimated(plate)),
    Row("a plate, on Nighthawk", AXIS, (16, 2**30), estimated(plate, "nighthawk")),
    Row("a plate, in Clifford+T", AXIS, (16, 2**30), estimated(plate, "clifford+t")),
    Row("two materials, on Heron", AXIS, (16, 1024), estimated(two_materials)),
    Row("a mesh, on Heron", "refinements", (2, 4), estimated(bracket)),
    Row("a mesh, in Clifford+T", "refinements", (2, 4), estimated(bracket, "clifford+t")),
    Row("Stokes flow, on Heron", AXIS, (8, 1024), estimated(stirred_box)),
    Row("a wave, on Heron", AXIS, (16, 2**20), estimated(membrane)),
]
GATES = [
    Row("`compile_circuit` of a plate, for Heron", AXIS, (8, 2**20), compiled("heron")),
    Row("the same, in Clifford+T", AXIS, (8, 2**20), compiled("clifford+t", error=1e-3)),
    Row(
        "the four stages, on a foreign adder",
        "bits",
        (4, 24),
        lambda bits: transpile(adder(bits), FakeBoston(), seed_transpiler=1, **STAGES),
    ),
    Row(
        "`encode_function`, a root",
        ROWS,
        (8, 4096),
        lambda n: encode_function(line_encoding(n), np.sqrt, intervals=[(1, 13)]).definition,
    ),
    Row(
        "`encode_exponential`",
        "as t",
        (1, 300),
        lambda time: encode_exponential(line_encoding(16), -1j * time).definition,
    ),
    Row(
        "`LoadFunctionGate`",
        "bits",
        (8, 50),
        lambda bits: LoadFunctionGate(lambda x: np.sin(9 * x) / (1 + x), bits).definition,
    ),
    Row("reading Matrix Market", "entries", (100, 10**6), partial(read_back, mark=".")),
    Row("the same, with decimal commas", "entries", (100, 10**6), partial(read_back, mark=",")),
]
COMMANDS = [
    Row(
        "`qlsp solve`, emulated",
        AXIS,
        (4, 256),
        partial(through_files, "solve FOLDER/A.mtx --backend emulator"),
    ),
    Row("`qlsp estimate A.mtx`", AXIS, (4, 256), partial(through_files, "estimate FOLDER/A.mtx")),
    *(
        Row(f"`qlsp {text}`", "qubits", sizes, lambda n, text=text: command(f"{text} --qubits {n}"))
        for text, sizes in {
            "heat": (3, 6),
            "heat --steps 1 --backend mps": (4, 50),
            "estimate heat": (4, 50),
            "estimate burgers --steps 3 --last-step --order 2": (3, 12),
            "integral heat --steps 20 --estimate": (4, 30),
        }.items()
    ),
]
GROUPS = {
    "solve": SOLVES,
    "integral": INTEGRALS,
    "estimate": ESTIMATES,
    "gates and files": GATES,
    "command": COMMANDS,
}


def seconds(run):
    """Return the CPU time of one call, that of the processes which it starts included."""
    before = os.times()
    own, after = cpu_seconds(run, repeats=1), os.times()
    return own + sum(after[2:4]) - sum(before[2:4])


def shown(size):
    return f"2^{size.bit_length() - 1}" if size > 10**6 else f"{size:,}"


def main(words):
    warnings.simplefilter("ignore")
    for warm_up in (solved(plate), solved(plate, backend="mps"), estimated(plate)):
        warm_up(4)  # Imports are timed by the commands.
    lines = []
    for group, rows in GROUPS.items():
        for feature, unit, sizes, run in rows:
            if not words or any(word in f"{group}: {feature}" for word in words):
                times = [f"{seconds(partial(run, size)):.1f}" for size in sizes]
                lines.append([group, feature, f"{' and '.join(map(shown, sizes))} {unit}", *times])
                print(*lines[-1], sep=" | ", flush=True)
    if not words:
        start = seconds(partial(command, "--help"))
        table = markdown(["", "feature", "sizes", "small, s", "large, s"], lines)
        write_table("waits", "make studies", table, f"`qlsp --help` takes {start:.1f} s.")


if __name__ == "__main__":
    main(sys.argv[1:])
