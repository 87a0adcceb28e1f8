"""Physical qubits and run time in a surface code, from the QDK's resource estimator."""

from __future__ import annotations

import importlib
import os
import tempfile
import threading
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_TELEMETRY = "QDK_PYTHON_TELEMETRY"
# Neither the variable that its import reads nor the estimator itself is safe in threads.
_IN_QDK = threading.Lock()
_GATE_ERROR, _GATE_NS, _MEASUREMENT_NS = 1e-3, 50, 100
_DISTANCES, _FACTORY_DISTANCES = [*range(3, 80, 2)], [*range(5, 30, 2), 35, 43, 51, 63]
# The estimator's factories have three rounds at most, which leave this error in a T gate.
_LEAST_T_ERROR = 1e-32
# The estimator counts nanoseconds in 64 bits. So a longer circuit is sized by a slice of so many
# T gates, which has its share of the chance to fail.
_SLICE = 10**9


class Corrected(NamedTuple):
    """What one circuit takes under error correction, or None with a note that says why."""

    physical_qubits: int | None
    seconds: float | None
    note: str


def error_corrected(qubits: int, t_count: int, failure: float) -> Corrected:
    """Size a machine on which a circuit of Clifford and T gates fails with at most this chance.

    Of the machines that the estimator finds, it is that of the least qubits × time.
    """
    try:
        qre = _imported("qdk.qre")
    except ImportError:
        note = "Physical qubits and run time need an extra: pip install 'qiskit-qlsp[qec]'."
        return Corrected(None, None, note)
    if failure < _LEAST_T_ERROR * t_count:
        note = f"The QDK's estimator has no T factory with errors of {failure / t_count:.0e}."
        return Corrected(None, None, note)
    models, gates = _imported("qdk.qre.models"), _imported("qdk.qre.instruction_ids")
    slices = max(t_count / _SLICE, 1)

    class Counts(qre.Application):  # type: ignore[name-defined]
        def get_trace(self, parameters: None) -> object:
            trace = qre.Trace(qubits)
            trace.add_block(repetitions=min(t_count, _SLICE)).add_operation(gates.T, [0])
            trace.add_block(repetitions=qubits).add_operation(gates.MEAS_Z, [0])
            return trace

    factories = models.RoundBasedFactory.q(
        code_query=models.SurfaceCode.q(distance=_FACTORY_DISTANCES),
        use_cache=False,
        cache_dir=Path(tempfile.gettempdir()),  # It creates this folder even if it caches nothing.
    )
    with _IN_QDK:
        machines = qre.estimate(
            Counts(),
            models.GateBased(
                error_rate=_GATE_ERROR, gate_time=_GATE_NS, measurement_time=_MEASUREMENT_NS
            ),
            models.SurfaceCode.q(distance=_DISTANCES) * factories,
            qre.PSSPC.q(num_ts_per_rotation=20, ccx_magic_states=False) * qre.LatticeSurgery.q(),
            max_error=failure / slices,
        )
    best = min(machines, key=lambda machine: machine.qubits * machine.runtime)
    note = (
        f"Error correction is the QDK estimator's model: a surface code of distance "
        f"{best.source[gates.LATTICE_SURGERY].transform.distance}, "
        f"{sum(factory.copies for factory in best.factories.values())} T factories, gates of "
        f"{_GATE_NS} ns and measurements of {_MEASUREMENT_NS} ns with errors of {_GATE_ERROR:g}, "
        f"and a chance of {failure:.1g} that a shot fails. T gates run one after another, and so "
        "do shots."
    )
    return Corrected(int(best.qubits), best.runtime * slices * 1e-9, note)


def _imported(module: str) -> ModuleType:
    """Import a part of the QDK with its telemetry off, which it decides once, on import."""
    with _IN_QDK:
        before, os.environ[_TELEMETRY] = os.environ.get(_TELEMETRY), "none"
        try:
            return importlib.import_module(module)
        finally:
            del os.environ[_TELEMETRY]
            os.environ.update({} if before is None else {_TELEMETRY: before})
