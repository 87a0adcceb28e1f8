"""The base of the engines that send compiled circuits to a backend or a V2 primitive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2

from qiskit_qlsp import timing
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.transpiler.devices import Device, resolve_backend

from . import backends
from .aer import Aer
from .backends import NOISE_MODEL, SIMULATION, UNKNOWN, Compiled
from .engine import Engine
from .jobs import JobFinder, JobResult, Task, digest
from .noise import fault_bound, noise_model_of
from .options import RunOptions
from .seeds import seed_of, seeded
from .simulation import simulator_failures
from .unrolling import native_circuit

# Below this chance of a run without any fault, shots are nearly all noise.
_LEAST_FIDELITY = 0.05
# A deeper circuit is checked from an estimate first, since compiling it is slow.
_QUICKLY_COMPILED_LAYERS = 2000
_GATES_PER_TWO_QUBIT_GATE = 3


class PrimitiveEngine(Engine):
    """Runs shots on a device, a noise model or a simulator. Without ``seed``, theirs is used."""

    def __init__(self, options: RunOptions) -> None:
        if options.shots is None:
            raise QLSPError(
                'backend must be an AerSimulator or "emulator" to read x from amplitudes, not '
                f"{options.backend!r}. On any other backend, pass shots."
            )
        given = resolve_backend(options.backend)
        self._session = given if backends.is_session(given) else None
        is_backend = isinstance(given, BackendV2)
        self._primitive = None if is_backend or self._session else given
        self._backend = given if is_backend else backends.backend_of(given)
        if options.runtime_options is not None and self._primitive is not None:
            raise QLSPError(
                "runtime_options need a device or noise model as backend. A primitive keeps the "
                "options that it was made with."
            )
        if not isinstance((options.runtime_options or {}).get("simulator", {}), Mapping):
            raise QLSPError('runtime_options["simulator"] must be a dictionary.')
        method = getattr(getattr(self._backend, "options", None), "method", None)
        if method in ("stabilizer", "unitary", "superop"):
            raise QLSPError(
                f'backend uses method "{method}", which cannot run these gates. Use "automatic".'
            )
        has_own_run = backends.has_own_run(self._backend)
        is_wrapped = not is_backend and backends.is_from_runtime(given)
        if has_own_run and (is_wrapped or options.runtime_options is not None):
            raise QLSPError(
                "qiskit-ibm-runtime would simulate this backend in place of running it, since it "
                "is not IBM's. Pass the backend itself, without runtime_options."
            )
        super().__init__(options)
        self._noise = noise_model_of(self._primitive, self._backend, options.runtime_options)
        self._kind, self.name = self._describe()
        self._is_simulated = self._kind in (SIMULATION, NOISE_MODEL)
        self._is_local = self._is_simulated and not has_own_run
        self.is_noisy = self._kind != SIMULATION
        self._solves, self._has_warned = 1, False
        if options.seed is None:
            self._rng = np.random.default_rng(self._own_seed())

    def check(self, program: Program, solves: int = 1, *, is_reused: bool = False) -> None:
        """Refuse a circuit too large to simulate, and warn of one too long, before compiling it."""
        self._solves = max(self._solves, solves)
        if self._is_simulated:
            is_aer = hasattr(getattr(self._backend, "options", None), "method")
            simulator = self._backend if is_aer else None
            Aer(RunOptions(backend=simulator, limits=self.limits, shots=1)).check(program, solves)
        is_routed = self._backend is not None and self._backend.coupling_map is not None
        if self.is_noisy and is_routed and program.depth_guess > _QUICKLY_COMPILED_LAYERS:
            # Routing the repeated parts alone gives a floor long before the whole is compiled.
            floor = routed_cost(program.circuit, Device(self._backend))
            gates = _GATES_PER_TWO_QUBIT_GATE * floor.two_qubit_count
            self._check_noise(floor.fidelity, len(floor.sites), gates, self.options.shots or 1, 1)

    def _describe(self) -> tuple[str, str]:
        """Return the kind of backend, such as ``NOISE_MODEL``, and its name in words."""
        primitive, backend = self._primitive, self._backend
        through = "" if primitive is None else f", through {type(primitive).__name__}"
        if backend is None:
            name = type(primitive).__name__
            is_exact = any(c.__name__.startswith("Statevector") for c in type(primitive).__mro__)
            return (SIMULATION, f"simulation{through}") if is_exact else (UNKNOWN, name)
        kind = backends.kind_of(backend)
        if kind == SIMULATION and self._noise is not None:
            kind = NOISE_MODEL
        return kind, f"{'backend' if kind == UNKNOWN else kind} {backend.name}{through}"

    def _compile(self, circuit: QuantumCircuit, shots: int, settings: int) -> Compiled:
        compiled = backends.compile_for(circuit, self._backend, self._noise)
        self.fidelity = None if self._kind == SIMULATION else compiled.fidelity
        if self.is_noisy and not self.is_mitigating:
            self.fault = fault_bound(compiled.circuit, self._backend, self._noise)
        self._check_noise(
            self.fidelity, len(compiled.active), compiled.circuit.size(), shots, settings
        )
        return compiled

    def _check_noise(
        self, fidelity: float | None, qubits: int, gates: float, shots: int, settings: int
    ) -> None:
        """Warn once if noise leaves no signal, and refuse a noisy simulation that is too large."""
        if fidelity is not None and fidelity < _LEAST_FIDELITY and not self._has_warned:
            self._has_warned = True
            warn(
                f"The estimated fidelity on {self.name} is {fidelity:.1e}, which leaves no signal. "
                "Try a larger tol or a smaller system; estimate_resources gives the cost."
            )
        if self._kind != NOISE_MODEL:
            return
        limits = self.limits
        excess = f"passes the limit of {limits.qubits} qubits"
        if qubits <= limits.qubits:
            # A density matrix counts as twice the qubits, and without it every shot is a run.
            settings = settings if 2 * qubits <= limits.qubits else shots
            seconds = noisy_seconds(qubits, gates * self._solves, shots, settings)
            if seconds <= limits.seconds:
                return
            excess = f"would take about {seconds:,.0f} s, and the limit is {limits.seconds:,.0f} s"
        raise LimitError(
            f"Simulating noise on {qubits} qubits for {shots:,} shots {excess}. Try fewer shots, a "
            "larger tol, a smaller system or estimate_resources, or raise the limits."
        )

    def _own_seed(self) -> int | np.random.Generator | None:
        """Return the seed that the caller's primitive, backend or runtime options carry."""
        seeds = [
            seed_of(self._primitive),
            getattr(getattr(self._backend, "options", None), "seed_simulator", None),
            (self.options.runtime_options or {}).get("simulator", {}).get("seed_simulator"),
        ]
        return next((seed for seed in seeds if isinstance(seed, int | np.random.Generator)), None)

    def _next_seed(self) -> int:
        return int(self._rng.integers(1, 2**31))

    def _job_finder(self) -> JobFinder | None:
        service = getattr(self._backend, "service", None)
        return getattr(self._backend, "retrieve_job", None) or getattr(service, "job", None)

    def _run(
        self,
        tasks: Sequence[Task],
        primitive: object,
        circuit: QuantumCircuit,
        compiled: Compiled,
        asked: object,
    ) -> list[JobResult]:
        """Run one round of jobs. ``asked`` says what they measure, and goes into their labels."""
        if self._is_local:
            return self._simulate(tasks, primitive, len(compiled.active))
        subject = digest(native_circuit(circuit), asked, getattr(self._backend, "name", None))
        placement = digest(compiled.circuit) if self.is_mitigating else ""
        return self.jobs.run(tasks, subject, placement)

    def _simulate(self, tasks: Sequence[Task], primitive: object, qubits: int) -> list[JobResult]:
        """Run jobs in turn, each with a new seed: with a fixed one, each would repeat the last."""
        results = []
        shots = (self.options.shots or 1) // len(tasks) + 1
        seconds = [noisy_seconds(qubits, t.circuit.size(), shots, 1) for t in tasks]
        # Aer holds the interpreter while it runs, so the bar can move only between jobs.
        expected = sum(seconds) if self._kind == NOISE_MODEL else 0.0
        with progress_bar("sampling", sum(seconds), seconds=expected) as advance:
            for task, share in zip(tasks, seconds, strict=True):
                with seeded(primitive, self._next_seed()), simulator_failures():
                    results.append(task.submit(task.circuit).result())
                advance(share)
        return results


def noisy_seconds(qubits: int, gates: float, shots: int, settings: int) -> float:
    """Predict a noisy simulation: shot by shot, or as a density matrix for each setting."""
    return gates * min(shots, settings * 2**qubits) * 2.0**qubits * timing.STATEVECTOR_GATE.each
