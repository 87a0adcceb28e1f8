"""Physical qubits and run time in a surface code, from the QDK's resource estimator."""

from __future__ import annotations

import importlib
import os
import threading
from types import ModuleType
from typing import NamedTuple

_TELEMETRY = "QDK_PYTHON_TELEMETRY"
_IMPORTING = threading.Lock()
_MOST_T_GATES = 10**18
_MODEL = {"qubitParams": {"name": "qubit_gate_ns_e3"}, "qecScheme": {"name": "surface_code"}}


class Corrected(NamedTuple):
    """What one circuit takes under error correction, or None with a note that says why."""

    physical_qubits: int | None
    seconds: float | None
    note: str


def error_corrected(qubits: int, t_count: int, failure: float) -> Corrected:
    """Size a machine on which a circuit of Clifford and T gates fails with at most this chance."""
    try:
        estimator = _estimator()
    except ImportError:
        note = "Physical qubits and run time need an extra: pip install 'qiskit-qlsp[qec]'."
        return Corrected(None, None, note)
    if t_count > _MOST_T_GATES:
        return Corrected(None, None, "The QDK's estimator takes at most 1e18 T gates in a circuit.")
    counts = {"numQubits": qubits, "tCount": t_count, "measurementCount": qubits}
    try:
        found = estimator.LogicalCounts(counts).estimate(_MODEL | {"errorBudget": failure})
    except estimator.EstimatorError as error:
        cause = " ".join(str(error).split())
        return Corrected(None, None, f"The QDK's estimator finds no machine for this: {cause}")
    physical, hardware = found["physicalCounts"], found["jobParams"]["qubitParams"]
    parts, code = physical["breakdown"], found["logicalQubit"]
    note = (
        f"Error correction is the QDK estimator's model: a surface code of distance "
        f"{code['codeDistance']}, {parts['numTfactories']} T factories, gates of "
        f"{hardware['twoQubitGateTime']} and measurements of {hardware['oneQubitMeasurementTime']} "
        f"with errors of {hardware['twoQubitGateErrorRate']:g}, and a chance of {failure:.1g} that "
        "a shot fails. T gates run one after another, and so do shots."
    )
    # The estimator's own run time is a 64-bit count of nanoseconds, which a long circuit passes.
    seconds = parts["logicalDepth"] * code["logicalCycleTime"] * 1e-9
    return Corrected(int(physical["physicalQubits"]), seconds, note)


def _estimator() -> ModuleType:
    """Import it with its telemetry off, which it decides once, on import."""
    with _IMPORTING:
        before, os.environ[_TELEMETRY] = os.environ.get(_TELEMETRY), "none"
        try:
            return importlib.import_module("qdk.estimator")
        finally:
            del os.environ[_TELEMETRY]
            os.environ.update({} if before is None else {_TELEMETRY: before})
