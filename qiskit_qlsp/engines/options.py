"""The options that say where and how circuits run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import MAX_SIMULATED_QUBITS, check_integer

MAX_SHOTS = 10**15


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The largest job that is attempted.

    Attributes:
        seconds: The predicted time on one core. ``math.inf`` lifts the limit.
        qubits: The qubits of a simulated statevector, idle scratch not counted. A simulator that
            the caller passes is trusted with as many as it claims.
        bond: The bond dimension of a matrix product state.
    """

    seconds: float = 600.0
    qubits: int = MAX_SIMULATED_QUBITS
    bond: int = 128

    def __post_init__(self) -> None:
        if not all(isinstance(v, int | float) and v > 0 for v in vars(self).values()):
            raise QLSPError(f"Limits must be numbers above zero, not {self}.")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options of ``run_solver``, checked."""

    backend: Any = None
    limits: Limits = field(default_factory=Limits)
    shots: int | None = None
    seed: int | None = None
    runtime_options: Mapping[str, Any] | None = None
    progress: bool = True
    mitigate: bool = False
    job_ids: Sequence[str] = ()
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.limits is None:
            object.__setattr__(self, "limits", Limits())
        if not isinstance(self.limits, Limits):
            raise QLSPError(f"limits must be a qiskit_qlsp.Limits, not {self.limits!r}.")
        if self.shots is not None:
            object.__setattr__(self, "shots", check_integer(self.shots, "shots", most=MAX_SHOTS))
        if self.seed is not None:
            check_integer(self.seed, "seed", least=0)
        if not isinstance(self.runtime_options, Mapping | None):
            raise QLSPError(f"runtime_options must be a dictionary, not {self.runtime_options!r}.")
        if not isinstance(self.mitigate, bool | np.bool_):
            raise QLSPError(f"mitigate must be True or False, not {self.mitigate!r}.")
        object.__setattr__(self, "mitigate", bool(self.mitigate))
        ids = [self.job_ids] if isinstance(self.job_ids, str) else self.job_ids or ()
        if not (isinstance(ids, Sequence) and all(isinstance(one, str) for one in ids)):
            raise QLSPError(f"job_ids must be a list of strings, not {self.job_ids!r}.")
        object.__setattr__(self, "job_ids", tuple(dict.fromkeys(ids)))
        is_time = isinstance(self.timeout, int | float) and self.timeout >= 0
        if self.timeout is not None and not is_time:
            raise QLSPError(f"timeout must be zero or more seconds, not {self.timeout!r}.")
        if self.runtime_options is not None and self.shots is None:
            raise QLSPError("runtime_options apply to shots. Pass shots too.")
        if self.mitigate and self.shots is None:
            raise QLSPError("mitigate corrects measurements. Pass shots too.")

    @property
    def backend_name(self) -> str | None:
        """The backend, if it was given by name; Aer if it was left out."""
        if isinstance(self.backend, str | None):
            return (self.backend or "aer").lower()
        return None
