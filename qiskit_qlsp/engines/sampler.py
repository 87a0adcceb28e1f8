"""Shots from a backend, a batch or session, or a V2 sampler."""

from __future__ import annotations

import functools
import math
from collections import Counter

from qiskit import transpile
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_qlsp import timing
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.validation import check_integer

from . import backends
from .backends import Compiled
from .engine import FOLDED, MIRROR, ONES, ZEROS, basis_change, shares_of
from .folding import folded, mirrored
from .jobs import JobResult, ServiceJob, Task, require_few_jobs
from .noise import noisy_simulator
from .options import RunOptions
from .primitives import PrimitiveEngine, noisy_seconds

# A primitive returns every shot, so one job holds at most this many.
_JOB_SHOTS = 10**6
_SECONDS_PER_NOISY_JOB = 1.0
# Aer switches to a density matrix at 2ⁿ shots. With relaxation, it pays at this many times fewer.
_KRAUS_SLOWDOWN = 4
_ONE_QUBIT_GATES = frozenset(
    {"h", "p", "r", "rx", "ry", "rz", "s", "sdg", "sx", "u", "u1", "u2", "u3", "x"}
)
# How mitigation spends its shots. The rest, two thirds, run the circuit as it is.
_SHARES = {FOLDED: 0.24, MIRROR: 0.04, ZEROS: 0.02, ONES: 0.02}
_LEAST_MITIGATED_SHOTS = 1000


class Sampler(PrimitiveEngine):
    """Compiles a circuit once, and measures it in each basis. A job holds one circuit."""

    names = ("heron", "nighthawk")

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        if options.mitigate:
            check_integer(options.shots, "shots, with mitigate,", least=_LEAST_MITIGATED_SHOTS)
            self.name += ", mitigated"
        self.is_mitigating = options.mitigate
        self._run_options: dict[str, object] = {}
        wrapper = self._primitive
        if wrapper and type(wrapper) is BackendSamplerV2 and backends.has_own_run(self._backend):
            # That wrapper would hide the ids of the backend's own jobs.
            self._run_options, self._primitive = wrapper.options.run_options or {}, None
        self._sampler = self._primitive or self._sampler_on(self._session or self._backend)
        execution = getattr(getattr(self._sampler, "options", None), "execution", None)
        if getattr(execution, "meas_type", None) in ("kerneled", "avg_kerneled"):
            raise QLSPError('x is read from bits, so runtime_options need meas_type "classified".')

    @classmethod
    def accepts(cls, options: RunOptions) -> bool:
        """Take the paper's devices by name, any backend, batch or session, and any sampler."""
        is_place = isinstance(options.backend, BackendV2 | BaseSamplerV2)
        return is_place or backends.is_session(options.backend) or super().accepts(options)

    def counts(self, circuit: QuantumCircuit, shots: int, bases: str = "Z") -> dict[str, Counts]:
        """Run jobs of as many shots as the backend takes."""
        shares = _mitigation_shares(shots, bases) if self.is_mitigating else shares_of(shots, bases)
        most = min(backends.most_shots(self._backend) or _JOB_SHOTS, _JOB_SHOTS)
        if not self._is_local:
            require_few_jobs(sum(math.ceil(share / most) for share in shares.values()))
        elif self._solves * shots * timing.SHOT > self.limits.seconds:
            raise LimitError(
                f"{self._solves * shots:,} shots through a sampler would pass the limit of "
                f"{self.limits.seconds:,.0f} s. Leave backend out, or raise the limits."
            )
        # A folded circuit is three times as long, and the mirror twice.
        passes = 4 * len(bases) + 2 if self.is_mitigating else len(bases)
        compiled = self._compile(circuit, shots, passes)
        sampler = self._sampler
        qubits = len(compiled.active)
        least = 2**qubits / (_KRAUS_SLOWDOWN if self.options.backend_name else 1)
        is_dense = 2 * qubits <= self.limits.qubits and max(shares.values()) > least
        if self.options.backend_name:
            simulator = noisy_simulator(self._backend, compiled.measured)
            simulator.set_options(method="density_matrix" if is_dense else "automatic")
            sampler = self._sampler_on(simulator)
        is_shot_by_shot = self._is_local and self.is_noisy and not is_dense
        if is_shot_by_shot and self.options.runtime_options is None:
            # Short jobs then cost no more, and let a bar move and an interrupt through.
            each = noisy_seconds(qubits, compiled.circuit.size() + 1, 1, 1)
            most = min(most, math.ceil(_SECONDS_PER_NOISY_JOB / each))
        parts = {setting: math.ceil(share / most) for setting, share in shares.items()}
        settings, tasks = [], []
        for setting, share in shares.items():
            measured = self._circuit_for(setting, compiled, circuit.num_qubits)
            for part in range(parts[setting]):
                submit = functools.partial(self._submit, sampler, (share + part) // parts[setting])
                settings.append(setting)
                tasks.append(Task(measured, submit))
        totals: dict[str, Counter[str]] = {setting: Counter() for setting in shares}
        results = self._run(tasks, sampler, circuit, compiled, shares)
        for setting, result in zip(settings, results, strict=True):
            totals[setting].update(_counts_in(result, circuit.num_qubits))
        return {setting: dict(sorted(total.items())) for setting, total in totals.items()}

    def _circuit_for(self, setting: str, compiled: Compiled, width: int) -> QuantumCircuit:
        """Return a setting's circuit, with outcome bit k from where qubit k ends."""
        used = compiled.measured
        circuit = compiled.circuit.copy_empty_like()
        if setting in (ONES, MIRROR):  # Relaxation would flatter a mirror that starts from zeros.
            flip = QuantumCircuit(1)
            flip.x(0)
            flip = self._in_own_gates(flip)
            for wire in sorted(used):
                circuit.compose(flip, [wire], inplace=True)
        if setting == MIRROR:
            circuit.compose(mirrored(compiled.circuit), inplace=True)
        elif setting not in (ZEROS, ONES):
            circuit.compose(compiled.circuit, inplace=True)
            change = self._in_own_gates(basis_change(setting[0]))
            circuit.compose(change, [compiled.wires[0]], inplace=True)
            circuit = folded(circuit) if setting.endswith(FOLDED) else circuit
        circuit._layout = compiled.circuit.layout
        circuit.add_register(outcome := ClassicalRegister(width, "outcome"))
        # An untouched qubit is zero: measuring it would only add readout errors.
        for qubit, wire in compiled.wires.items():
            if wire in used:
                circuit.measure(wire, outcome[qubit])
        return circuit

    def _in_own_gates(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self._backend is None or not circuit.data:
            return circuit
        gates = [name for name in self._backend.target.operation_names if name in _ONE_QUBIT_GATES]
        if all(item.name in gates for item in circuit.data):
            return circuit
        return transpile(circuit, basis_gates=gates, optimization_level=1)

    def _sampler_on(self, place: object) -> BaseSamplerV2 | None:
        """Return the sampler for a backend or session; None if the backend's ``run`` is called."""
        options = self.options.runtime_options
        if backends.has_own_run(self._backend):
            return None
        if options is None and not (self.options.backend_name or backends.is_from_runtime(place)):
            return BackendSamplerV2(backend=place)
        from qiskit_ibm_runtime import SamplerV2

        try:
            return SamplerV2(place, options=dict(options or {}))
        except (AttributeError, TypeError, ValueError) as error:
            raise QLSPError(f"runtime_options were refused by the sampler: {error}") from error

    def _submit(
        self, sampler: BaseSamplerV2 | None, shots: int, circuit: QuantumCircuit
    ) -> ServiceJob:
        if sampler is not None:
            return sampler.run([circuit], shots=shots)
        assert self._backend is not None
        options = self._run_options | {"shots": shots}
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = self._next_seed()
        return self._backend.run([circuit], **options)


def _mitigation_shares(shots: int, bases: str) -> dict[str, int]:
    extra = {setting: round(share * shots) for setting, share in _SHARES.items()}
    plain = shares_of(shots - sum(extra.values()), bases)
    longer = shares_of(extra.pop(FOLDED), bases)
    return plain | {basis + FOLDED: share for basis, share in longer.items()} | extra


def _counts_in(result: JobResult, width: int) -> Counts:
    """Read the result of a backend or of a sampler."""
    is_backends = hasattr(result, "get_counts")
    counts = result.get_counts(0) if is_backends else result[0].data.outcome.get_counts()
    return {bits.zfill(width): int(count) for bits, count in counts.items()}
