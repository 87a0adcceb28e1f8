"""How often chosen outcomes occur: as counted, or with a device's noise taken out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.readout.statistics import Estimate, Proportion
from qiskit_qlsp.validation import Array

from .mitigation import mitigated


class Frequencies(NamedTuple):
    """Estimates for some basis states, with a row for each basis of qubit 0.

    In the Z basis a value is a state's probability. In the X or Y basis the states are those of
    the other qubits, and a value is the probability with the sign plus, less that with minus.

    Attributes:
        values: The estimates.
        variances: Their variances, as if each outcome had shots of its own.
        biases: The root mean square of the error that mitigation may have left in each.
        gain_error: The relative standard error of the factor by which mitigation raised them all.
        step: The most that one shot changes a value.
        hits: The shots that landed on each state, with either sign.
        totals: The shots in each basis, as a column. Twirling may round them up.
        counts: Every outcome of every circuit that ran.
    """

    values: Array
    variances: Array
    biases: Array
    gain_error: float
    step: float
    hits: Array
    totals: Array
    counts: dict[str, Counts]

    @property
    def shots(self) -> int:
        """The shots of all circuits."""
        return sum(sum(setting.values()) for setting in self.counts.values())

    def weighted_sum(self, weights: Array, row: int = 0) -> tuple[float, float]:
        """Return the sum of a row's values, with weights of size up to one, and its error."""
        mean = float(weights @ self.values[row])
        # One more shot keeps an outcome that was never seen from a zero error.
        variance = weights**2 @ self.variances[row] + self.step**2
        variance = max(variance - mean**2 / self.totals[row, 0], self.step**2)
        variance += weights**2 @ self.biases[row] ** 2 + (self.gain_error * mean) ** 2
        return mean, float(np.sqrt(variance))


def measure(
    engine: Engine, circuit: QuantumCircuit, states: Array, shots: int, bases: str = "Z"
) -> Frequencies:
    """Run a circuit in the Z basis, or in the X and perhaps the Y basis of its qubit 0."""
    counts = engine.counts(circuit, shots, bases)
    outcomes = states[None] if bases == "Z" else np.array([2 * states, 2 * states + 1])
    signs = np.array([1.0, -1.0])[: len(outcomes)]
    seen = np.array([[tally(counts[basis], row) for row in outcomes] for basis in bases])
    totals = np.array([[sum(counts[basis].values())] for basis in bases], dtype=float)
    hits = seen.sum(axis=1)
    for landed, total in zip(hits, totals[:, 0], strict=True):
        if not landed.any():
            raise QLSPError(
                f"None of {total:,.0f} shots survived post-selection ({engine.name}). Take more "
                "shots, amplify the solver, or under noise shorten it with a larger tol."
            )
    step = 1 / float(totals.min())
    if not engine.is_mitigating:
        values, variances = signs @ seen / totals, hits / totals**2
        return Frequencies(values, variances, np.zeros_like(hits), 0.0, step, hits, totals, counts)
    values, variances, biases, gain, gain_error = mitigated(counts, states, bases)
    return Frequencies(values, variances, biases, gain_error, gain * step, hits, totals, counts)


def tally(counts: Counts, outcomes: Array) -> Array:
    """Return how often each of the given outcomes was seen."""
    seen = {int(bits, 2): count for bits, count in counts.items()}
    return np.array([seen.get(outcome, 0) for outcome in outcomes.tolist()], dtype=float)


def post_selected(program: Program, engine: Engine, shots: int) -> tuple[Frequencies, Estimate]:
    """Measure every qubit; return the frequency of each unknown, and the share of them all."""
    seen = measure(engine, program.circuit, program.indices, shots)
    share, error = seen.weighted_sum(np.ones(program.size))
    kind = Estimate if engine.is_mitigating else Proportion
    share, ids = min(max(share, seen.step), 1.0), tuple(engine.jobs.ids)
    return seen, kind(
        share,
        error,
        seen.shots,
        engine.name,
        seen.counts,
        engine.fidelity,
        job_ids=ids,
        noise_error=engine.fault,
    )
