"""The distribution over the unknowns, from post-selected shots."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.methods.reading import Counts, Reading
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.readout.checks import bound_relative_to_found_x
from qiskit_qlsp.readout.frequencies import Frequencies
from qiskit_qlsp.readout.statistics import (
    Estimate,
    normal_intervals,
    normal_quantile,
    weighted_intervals,
    widened,
)
from qiskit_qlsp.report import Report
from qiskit_qlsp.solving.solver import Solver, tol_with_truncation
from qiskit_qlsp.validation import Array, check_integer


class Component(NamedTuple):
    """An unknown, its share of ``‖x‖²``, and a confidence interval for that share."""

    unknown: int
    probability: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class SampleResult(Report):
    """Post-selected shots of a solver.

    Attributes:
        hits: The shots that landed on each unknown, in the caller's order.
        success_probability: The share of shots that landed on any, with ``value``,
            ``standard_error`` and ``interval()``.
        solver: The solver that ran.
        backend: What ran it, in words.
        counts: Every outcome, before post-selection, with bits in the order of the circuit.
        fidelity: The chance that no gate failed, estimated from the backend's error rates.
        mitigated: With ``mitigate``, the corrected frequencies, from which the distribution and
            its intervals then come. ``hits`` and ``counts`` stay as they were measured.
        tomogram: If the solver leaves an offset out, the amplitudes to which that is added for the
            distribution and its intervals. ``hits`` are those of the circuit, without it.
    """

    hits: Array
    success_probability: Estimate
    solver: Solver
    backend: str
    counts: Counts
    fidelity: float | None = None
    mitigated: Frequencies | None = None
    tomogram: Reading | None = None

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The jobs that ran, if that was on a service."""
        return self.success_probability.job_ids

    @cached_property
    def distribution(self) -> Array:
        """The estimate of ``|x_i|² / ‖x‖²``, with any scaling of the unknowns undone."""
        if self.tomogram is not None:
            return self._shares(self.tomogram.amplitudes)
        if self.mitigated is None or self.mitigated.values.max() <= 0:
            return _normalised(self._weights * self.hits)
        return _normalised(self._weights * np.maximum(self.mitigated.values[0], 0))

    def intervals(self, confidence: float = 0.95) -> Array:
        """Return low and high for each ``|x_i|² / ‖x‖²``, covering shots, ``tol`` and noise."""
        least, most = np.sqrt(np.clip(self.success_probability.interval(confidence), 0, 1))
        if self.tomogram is not None:
            return self._intervals_with_offset(self.tomogram, float(most), confidence)
        error = self.solver.program.error_bound(tol_with_truncation(self.solver), float(least))
        if (seen := self.mitigated) is None:
            bounds = weighted_intervals(self.hits, self._weights, confidence)
            return widened(self._with_noise(bounds, confidence), error)
        errors = np.sqrt(seen.variances[0] + seen.biases[0] ** 2) + seen.step
        bounds = normal_intervals(
            self._weights * seen.values[0], self._weights * errors, confidence
        )
        return widened(bounds, error)

    def _with_noise(self, bounds: Array, confidence: float) -> Array:
        """Let the noise move its share of all shots between each unknown and the heaviest other."""
        success, weights = self.success_probability, self._weights
        scatter = normal_quantile(confidence) * math.sqrt(weights**2 @ self.hits)
        moved, total = success.noise_error * success.shots, weights @ self.hits - scatter
        if not moved:
            return bounds
        if moved >= total:
            return np.tile([0.0, 1.0], (len(bounds), 1))
        shift = np.array([-moved, moved]) / total
        own = weights[:, None] * shift
        return np.asarray((bounds + own) / (1 + own - shift))

    def _intervals_with_offset(self, read: Reading, size: float, confidence: float) -> Array:
        program = self.solver.program
        scale, x = np.abs(program.scale()), np.abs(self._x(read.amplitudes))
        errors = scale * np.hypot(
            read.standard_error, program.scale_error * np.abs(read.amplitudes)
        )
        x, errors, unit = x / x.max(), errors / x.max(), np.max(scale) / x.max()
        bounds = normal_intervals(x**2 - errors**2, 2 * errors * (x + errors), confidence)
        distance = unit * (
            size * bound_relative_to_found_x(program, tol_with_truncation(self.solver), size)
            + read.drift
        )
        length = scipy.linalg.norm(x) - normal_quantile(confidence) * scipy.linalg.norm(errors)
        return widened(bounds, distance / length if length > 0 else 1.0)

    def _x(self, amplitudes: Array) -> Array:
        """Return x; without an offset, only up to a factor, which may not be known."""
        program = self.solver.program
        if program.system.offset:
            return np.asarray(program.system.offset.entries + program.scale() * amplitudes)
        return np.asarray(np.sqrt(self._weights) * amplitudes)

    def _shares(self, amplitudes: Array) -> Array:
        sizes = np.abs(self._x(amplitudes))
        return _normalised((sizes / sizes.max()) ** 2)

    def dominant(self, count: int = 3, *, confidence: float = 0.95) -> list[Component]:
        """Return the largest components of x that were seen, largest first."""
        order = np.argsort(-self.distribution, kind="stable")[: check_integer(count, "count")]
        bounds = self.intervals(confidence)
        return [
            Component(at, float(self.distribution[at]), *bounds[at].tolist())
            for at in order.tolist()
            if self.distribution[at]
        ]

    @cached_property
    def analytic_success_probability(self) -> float:
        """The success probability from the polynomial and the matrix, without the circuit."""
        return float(scipy.linalg.norm(self._emulated) ** 2)

    @cached_property
    def distances(self) -> dict[str, float]:
        """Total variation distances from the distribution that the emulator gives.

        ``"measured"`` stands beside two baselines that need no solver: ``"uniform"``, and for a
        square system ``"b unchanged"``. A run shows something only if it is nearer than both.
        """
        solver, count = self.solver, len(self.hits)
        ideal = self._shares(self._emulated)
        rivals = {"measured": self.distribution, "uniform": np.full(count, 1 / count)}
        if isinstance(system := solver.program.system, System) and system.matrix.shape[0] == count:
            rivals["b unchanged"] = _normalised(np.abs(solver.rhs / np.abs(solver.rhs).max()) ** 2)
        return {name: float(np.abs(rival - ideal).sum() / 2) for name, rival in rivals.items()}

    @cached_property
    def _emulated(self) -> Array:
        engine_for(backend="emulator").check(self.solver.program)
        return emulation.amplitudes(self.solver.program)[: len(self.hits)]

    @cached_property
    def _weights(self) -> Array:
        sizes = np.abs(self.solver.program.relative_scale()) * np.ones(len(self.hits))
        return np.asarray((sizes / sizes.max()) ** 2)

    def _rows(self) -> dict[str, str]:
        success = self.success_probability
        low, high = success.interval()
        rows = {
            "backend": self.backend,
            "shots": f"{success.shots:,}, of which {int(self.hits.sum()):,} survived",
            "success probability": f"{success.value:.4g} (95%: {low:.4g} to {high:.4g})",
            "dominant": ", ".join(f"x[{c.unknown}] {c.probability:.3f}" for c in self.dominant()),
        }
        if self.tomogram is not None:
            rows["shots"] += f"; {self.tomogram.shots:,} more read the signs, for the offset"
        if self.solver.search_queries:
            rows["search for ‖x‖"] = f"{self.solver.search_queries:,} queries over all shots"
        if self.fidelity is not None:
            rows["estimated fidelity"] = f"{self.fidelity:.2g}"
        # A system too large to emulate has nothing to be compared with.
        with contextlib.suppress(QLSPError):
            rows["analytic success"] = f"{self.analytic_success_probability:.4g}"
            rows["total variation"] = ", ".join(f"{k} {v:.3f}" for k, v in self.distances.items())
        return rows


def _normalised(weights: Array) -> Array:
    return np.asarray(weights / weights.sum())
