"""Numbers that were measured with shots, and their confidence intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy.special

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, check_positive


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A measured number, which prints as ``value ± error``.

    Attributes:
        value: The estimate.
        standard_error: The root mean square error from finite shots, which is part of ``error``.
        shots: The shots that were taken, which twirling may have rounded up.
        backend: What ran, in words.
        counts: The counts in each measurement setting; empty for an estimator.
        fidelity: The chance that no gate failed, estimated from the backend's error rates.
        solver_error: A bound on what the solver's ``tol`` adds, which no shots take away.
        resolution: The most that one shot changes the value.
        job_ids: The jobs that ran, if that was on a service.
        noise_error: A bound on what unmitigated noise adds, by the backend's error rates.
        search_queries: The queries that calibrating the solver took, beside ``shots``.
    """

    value: Any
    standard_error: float
    shots: int
    backend: str
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    fidelity: float | None = None
    solver_error: float = 0.0
    resolution: float = 0.0
    job_ids: tuple[str, ...] = ()
    noise_error: float = 0.0
    search_queries: int = 0

    @property
    def error(self) -> float:
        """One standard error, plus the bounds on what the solver and the noise add."""
        return self.standard_error + self.solver_error + self.noise_error

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Return an interval for the exact x; for a complex value, the corners of a rectangle."""
        is_complex, z = isinstance(self.value, complex), normal_quantile(confidence)
        if is_complex:  # Both parts must lie inside at once.
            z = normal_quantile(math.sqrt(confidence))
        # The second term is that of a score interval, which holds where few shots count.
        reach = z * self.standard_error / math.sqrt(1 + is_complex) + z**2 / 2 * self.resolution
        reach += self.solver_error + self.noise_error
        corner = complex(reach, reach) if is_complex else reach
        return self.value - corner, self.value + corner

    def shots_for(self, standard_error: float) -> int:
        """Return the shots that bring the standard error to the given one, by ``1 / √shots``."""
        ratio = self.standard_error / check_positive(standard_error, "standard_error")
        return max(math.ceil(self.shots * Fraction(ratio) ** 2), 1)

    def __repr__(self) -> str:
        notes = [f"{self.standard_error:.2g} from {self.shots:,} shots"]
        bounds = {"the solver's tol": self.solver_error, "noise": self.noise_error}
        notes += [f"up to {bound:.2g} from {cause}" for cause, bound in bounds.items() if bound]
        notes.append(self.backend)
        if self.fidelity is not None:
            notes.append(f"estimated fidelity {self.fidelity:.2g}")
        if self.search_queries:
            notes.append(f"{self.search_queries:,} more queries found ‖x‖")
        return f"{self.value:.6g} ± {self.error:.2g} ({', '.join(notes)})"


class Proportion(Estimate):
    """A measured probability, whose interval holds near zero and one too."""

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return Clopper and Pearson's interval, widened by the noise."""
        hits = np.array([self.value, 1 - self.value]) * self.shots
        low, high = weighted_intervals(hits, np.ones(2), confidence)[0]
        return max(float(low) - self.noise_error, 0.0), min(float(high) + self.noise_error, 1.0)


def normal_quantile(confidence: float) -> float:
    """Return the half width, in standard errors, of a normal interval."""
    if check_positive(confidence, "confidence") >= 1:
        raise QLSPError(f"confidence must be below 1, such as 0.95; got {confidence!r}.")
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def weighted_intervals(hits: Array, weights: Array, confidence: float) -> Array:
    """Return an interval for each share of ``weights * hits``, as rows of low and high.

    Each outcome is set against the weighted sum of the others, taken as a gamma variable. For the
    lower end they get one more shot of the largest weight, which may be that of an outcome never
    seen. With equal weights this is Clopper and Pearson's interval.

    Source: Fay and Feuer, Statistics in Medicine 16 (1997) 791, for the gamma variable.
    """
    normal_quantile(confidence)
    tail, weights = (1 - confidence) / 2, weights / weights.max()
    first, second = (_sums_of_others(weights**k * hits) for k in (1, 2))

    def share(own: Array, mean: Array, variance: Array, level: float) -> Array:
        unit = variance / mean
        part = scipy.special.betaincinv(own, mean / unit, level)
        return np.asarray(weights * part / (weights * part + unit * (1 - part)))

    with np.errstate(all="ignore"):
        low = np.where(hits > 0, share(hits, first + 1, second + 1, tail), 0.0)
        high = np.where(second > 0, share(hits + 1, first, second, 1 - tail), 1.0)
    return np.column_stack([np.nan_to_num(low, nan=0.0), np.nan_to_num(high, nan=1.0)])


def normal_intervals(values: Array, errors: Array, confidence: float) -> Array:
    """Return an interval for each share of values that have independent, normal errors."""
    z, values = normal_quantile(confidence), np.maximum(values, 0)
    others, reach = _sums_of_others(values), z * np.sqrt(_sums_of_others(errors**2))
    own = np.maximum([values - z * errors, values + z * errors], 0)
    whole = own + np.maximum([others + reach, others - reach], 0)
    return np.asarray(np.divide(own, whole, out=np.ones_like(own), where=whole > 0).T)


def widened(bounds: Array, relative_error: float) -> Array:
    """Widen intervals for the shares of a vector, to hold for any vector that near to it."""
    turn = math.asin(relative_error) if relative_error < 1 else math.pi / 2
    angles = np.arcsin(np.sqrt(np.clip(bounds, 0, 1))) + np.array([-turn, turn])
    return np.asarray(np.sin(np.clip(angles, 0, math.pi / 2)) ** 2)


def _sums_of_others(terms: Array) -> Array:
    """Subtracting a term from the total would lose the others beside a large one."""
    before, after = (np.append(0.0, np.cumsum(side)[:-1]) for side in (terms, terms[::-1]))
    return np.asarray(before + after[::-1])
