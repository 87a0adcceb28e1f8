"""The speed targets. Each figure is a ratio of two measurements made side by side.

A docstring names the figure, and `bound` states the target for the report.
"""

import tracemalloc
from functools import partial

from qiskit import transpile

from qiskit_qlsp import build_solver, compile_circuit, evolve, solve
from qiskit_qlsp.equations import TimeStepper, heat_problem
from qiskit_qlsp.transpiler.devices import resolve_backend

from . import building
from .cases import STENCILS, heat
from .measuring import cpu_seconds, forget, in_fresh_process, two_qubit_depth

_SOMEONE_ELSES_TRANSPILE = """
circuit = qiskit.QuantumCircuit(3)
circuit.ccx(0, 1, 2)
qiskit.transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
"""
_HIDE_THE_PLUGINS = """
listed = stevedore.ExtensionManager.list_entry_points
stevedore.ExtensionManager.list_entry_points = lambda self: [
    point for point in listed(self) if not point.value.startswith("qiskit_qlsp")
]
"""
_WITH_PHASES = """
from benchmarks.cases import heat
from qiskit_qlsp import build_solver, solve
options = dict(tol=1e-2, method="qsvt", kappa={kappa})
build_solver(*heat(4), **options).program.inverse.core.phases
with open("/proc/self/clear_refs", "w") as file:
    file.write("5")  # Resets the peak.
"""


def _target(bound, *params, names=()):
    def mark(function):
        function.bound, function.unit = bound, "ratio"
        if params:
            function.params, function.param_names = list(params), list(names)
        return function

    return mark


def _least_seconds(*programs, rounds=7):
    """Take turns, so that a busy spell of the machine falls on every program alike."""
    times = [[in_fresh_process(*program)[0] for program in programs] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


class ReferenceCircuit:
    def setup_cache(self):
        """Return the time and depth of ours, then of stock. Both include finding the phases."""
        heron = resolve_backend("heron")

        def measured(compile_it):
            def run():
                return compile_it(build_solver(*heat(3), method="reference", kappa=8).circuit)

            depth = two_qubit_depth(run())
            return cpu_seconds(run), depth

        ours = partial(compile_circuit, backend=heron, seed=1)
        stock = partial(transpile, backend=heron, optimization_level=3, seed_transpiler=1)
        return measured(ours), measured(stock)

    @_target("≥ 20")
    def track_speed(self, found):
        """559-query reference heat circuit on Heron: time of stock level 3 ÷ `compile_circuit`"""
        return found[1][0] / found[0][0]

    @_target("≥ 1")
    def track_depth(self, found):
        """The same: depth of stock level 3 ÷ `compile_circuit`"""
        return found[1][1] / found[0][1]


@_target("≤ 10", [3, 4], names=["qubits"])
def track_hundred_steps(qubits):
    """Time of 100 heat steps ÷ one solve, by qubits"""
    solve(*heat(2))
    steps = cpu_seconds(
        lambda: evolve(TimeStepper(heat_problem(qubits), dt=1, steps=100), progress=False)
    )
    return steps / cpu_seconds(lambda: solve(*heat(qubits)))


def _estimate(qubits, method):
    """Estimate a tiny problem first, to leave imports and the device's loading out."""
    call = 'main("estimate heat --tol 1e-2 --qubits {} --method {}".split())'.format
    return call(qubits, method), f"from qiskit_qlsp.cli import main\n{call(2, method)}"


@_target("≤ 10", ["auto", "qsvt"], names=["method"])
def track_estimate_growth(method):
    """Time of the heat estimate at 50 qubits ÷ at 10"""
    large, small = _least_seconds(_estimate(50, method), _estimate(10, method), rounds=2)
    return large / small


@_target("≤ 1", ["auto", "qsvt"], names=["method"])
def track_estimate_memory(method):
    """Peak memory of the process that estimates 50 qubits ÷ 1 GB"""
    return in_fresh_process(*_estimate(50, method))[1] / 1e9


def _encoding_growth(kind, unknowns, measure):
    figures, benchmark = [], building.Encoding()
    benchmark.prepare(kind, 100)  # Imports are not measured.
    benchmark.run()
    for size in (unknowns // 10, unknowns):
        benchmark.prepare(kind, size)
        figures.append(measure(benchmark.run))
    return figures[1] / figures[0]


def _allocated(function):
    forget()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@_target("≤ 15", STENCILS, [10**5, 10**6], names=["stencil", "unknowns"])
def track_encoding_time(kind, unknowns):
    """Time to analyse and encode ÷ that for a tenth of the entries, by stencil and unknowns"""
    return _encoding_growth(kind, unknowns, cpu_seconds)


@_target("≤ 15", STENCILS, [10**5, 10**6], names=["stencil", "unknowns"])
def track_encoding_memory(kind, unknowns):
    """The same for the peak of the memory allocated"""
    return _encoding_growth(kind, unknowns, _allocated)


@_target("≈ 1")
def track_memory_against_queries():
    """Peak memory of an Aer solve of heat 4 with 21,000 queries ÷ with 2,100, phases found first"""
    many, few = (
        in_fresh_process("solve(*heat(4), **options)", _WITH_PHASES.format(kappa=kappa))[1]
        for kappa in (4000, 400)
    )
    return many / few


def _against_qiskit(statement):
    ours, qiskit = _least_seconds([statement], ["import qiskit"])
    return ours / qiskit


@_target("≤ 1.5")
def track_import():
    """Time of `import qiskit_qlsp`, which loads names lazily, ÷ `import qiskit`"""
    return _against_qiskit("import qiskit_qlsp")


@_target("none")
def track_import_of_solve():
    """The same for `from qiskit_qlsp import solve`, which loads Qiskit and SciPy"""
    return _against_qiskit("from qiskit_qlsp import solve")


@_target("≈ 1")
def track_other_transpile():
    """Time of a first `transpile` of a Toffoli gate ÷ the same with our plugins hidden"""
    before = "import qiskit, stevedore"
    shown, hidden = _least_seconds(
        (_SOMEONE_ELSES_TRANSPILE, before), (_SOMEONE_ELSES_TRANSPILE, before + _HIDE_THE_PLUGINS)
    )
    return shown / hidden
