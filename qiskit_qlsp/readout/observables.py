"""Quadratic and linear functions of x, through a sampler or an estimator."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates import LoadStateGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.validation import Array

from .frequencies import measure
from .statistics import Estimate
from .tomography import has_real_amplitudes, interference_circuit, read_amplitudes

_MAX_DENSE_QUBITS = 11
_MAX_PAULI_TERMS = 2**16


class Measured(NamedTuple):
    """An estimate, and the range in which its shots put the norm of the solver's amplitudes."""

    estimate: Estimate
    sizes: tuple[float, float]


def quadratic_form(
    program: Program, matrix: sp.csr_array, engine: Engine, shots: int, paulis: SparsePauliOp | None
) -> Measured:
    """Estimate ``⟨x|M|x⟩`` for a Hermitian matrix, which ``paulis`` may give as a Pauli sum."""
    scale = sp.diags_array(program.scale() * np.ones(program.size))
    form = sp.csr_array(scale.conj() @ matrix @ scale)
    _require_finite(abs(form).sum(), "observable")
    if not form.count_nonzero():
        return Measured(Estimate(0.0, 0.0, 0, "none: the observable is zero"), (0.0, 0.0))
    if program.system.offset:  # The terms that are linear in the circuit's state need its signs.
        if engine.measures_observables:
            raise QLSPError(
                "This solver leaves an offset out of x, and an estimator cannot add that to a "
                "square. Pass a sampler or a backend."
            )
        return _by_interference(program, form, engine, shots)
    if engine.measures_observables:
        is_uniform = paulis is not None and np.ndim(program.scale()) == 0
        scaled = np.abs(program.scale()) ** 2 * paulis if is_uniform else None
        found, sizes = by_estimator(program, form, engine, shots, scaled), (1.0, 1.0)
    elif form.count_nonzero() == np.count_nonzero(form.diagonal()):
        found, sizes = _diagonal_form(program, form.diagonal().real, engine, shots)
    else:
        return _by_interference(program, form, engine, shots)
    error = math.hypot(found.standard_error, 2 * program.scale_error * found.value)
    return Measured(dataclasses.replace(found, standard_error=error), sizes)


def linear_form(program: Program, vector: Array, engine: Engine, shots: int) -> Measured:
    """Estimate ``⟨c|x⟩`` by a Hadamard test against the state that holds c."""
    with np.errstate(over="ignore", invalid="ignore"):
        weights = np.conj(program.scale()) * vector
    length = float(scipy.linalg.norm(weights, check_finite=False))
    _require_finite(length, "vector")
    if not length:
        return Measured(Estimate(0.0, 0.0, 0, "none: the vector is zero"), (0.0, 0.0))
    reference = np.zeros(program.indices.max() + 1, dtype=weights.dtype)
    reference[program.indices] = weights
    load = LoadStateGate(reference, label="c")
    circuit = interference_circuit(program, [Step(load, tuple(range(load.num_qubits)))])
    bases = "X" if has_real_amplitudes(program) and not np.any(np.imag(vector)) else "XY"
    counts, sizes, step = {}, (1.0, 1.0), 0.0
    if engine.measures_observables:
        parts = engine.expectations(circuit, [SparsePauliOp(basis) for basis in bases], shots)
    else:
        seen = measure(engine, circuit, program.indices, shots, bases)
        # Outcomes off the support of c add nothing to the mean, and would add to the variance.
        parts = [seen.weighted_sum(1.0 * (weights != 0), row) for row in range(len(bases))]
        counts, shots, step, total = seen.counts, seen.shots, seen.step, seen.totals.sum()
        if not engine.is_noisy:
            # Half of the shots take the reference's branch, and all of those land on the unknowns.
            sizes = _sizes(2 * seen.hits.sum() / total - 1, 1 / math.sqrt(total))
    means, errors = zip(*parts, strict=True)
    value = complex(*means) if len(means) == 2 else float(means[0])
    # An interval takes the two parts of a complex value to have the same error.
    per_part = math.hypot(max(errors), program.scale_error * abs(value))
    found = Estimate(
        length * value + np.vdot(vector, program.system.offset.entries).item(),
        length * per_part * math.sqrt(len(bases)),
        shots,
        engine.name,
        counts,
        resolution=length * step,
        noise_error=2 * length * engine.fault * math.sqrt(len(bases)),
    )
    return Measured(found, sizes)


def _require_finite(size: float, name: str) -> None:
    if not math.isfinite(size):
        raise QLSPError(f"The result is too large for double precision. Scale {name} or b down.")


def _sizes(weight: float, error: float) -> tuple[float, float]:
    low, high = np.sqrt(np.clip([weight - 2 * error, weight + 2 * error], 0, 1))
    return float(low), float(high)


def _diagonal_form(program: Program, values: Array, engine: Engine, shots: int) -> Measured:
    seen = measure(engine, program.circuit, program.indices, shots)
    largest = float(np.abs(values).max())
    mean, error = seen.weighted_sum(values / largest)
    found = Estimate(
        largest * mean,
        largest * error,
        seen.shots,
        engine.name,
        seen.counts,
        resolution=largest * seen.step,
        noise_error=engine.fault * float(np.ptp(np.append(values, 0))),
    )
    weight, error = seen.weighted_sum(np.ones(len(values)))
    return Measured(found, _sizes(weight, error + engine.fault / 2))


def _by_interference(program: Program, form: sp.csr_array, engine: Engine, shots: int) -> Measured:
    """Evaluate the form on a tomogram, which takes the same settings whatever the matrix."""
    found = read_amplitudes(program, program.indices, engine, shots)
    largest = float(abs(form).max())
    form, noise, settings = form / largest, found.variances.sum(axis=0), 1 + ("Y" in found.counts)
    shots = found.shots
    if settings == 1:
        form = form.real
    whole = found.amplitudes + program.system.offset.entries / program.scale()
    image = form @ whole
    value = np.vdot(whole, image).real - form.diagonal().real @ noise
    first_order = 0.0
    for part, variances in zip((np.real, np.imag), found.variances, strict=True):
        terms = 2 * part(image) * part(found.amplitudes)
        # Outcomes compete for the same shots, so their errors are anticorrelated.
        shared = (terms.sum() ** 2 - terms @ terms) * settings / shots
        first_order += 4 * part(image) ** 2 @ variances - shared
    second_order = 2 / settings * noise @ (abs(form).power(2) @ noise)
    # The noise in the image has put the second order into the first twice.
    error = math.sqrt(max(first_order - second_order, second_order))
    left = 2 * scipy.linalg.norm(image * found.biases)
    gain_error = math.hypot(found.gain_error, program.scale_error)
    error = math.hypot(error, left, 2 * gain_error * abs(np.vdot(found.amplitudes, image)))
    # A square of noise has a long tail, as a count of rare shots has.
    step = largest * math.sqrt(second_order / 2)
    shift = found.drift * (2 * scipy.linalg.norm(image) + norm_bound(form) * found.drift)
    estimate = Estimate(
        largest * float(value),
        largest * error,
        shots,
        engine.name,
        found.counts,
        resolution=step,
        noise_error=largest * float(shift),
    )
    weight = found.weight(len(noise))
    low, high = _sizes(weight, math.sqrt(4 * weight * noise.max() + 2 * noise @ noise))
    return Measured(estimate, (max(low - found.drift, 0.0), min(high + found.drift, 1.0)))


def norm_bound(hermitian: sp.csr_array) -> float:
    """Bound the largest eigenvalue in size, by the largest sum over a row."""
    return float(abs(hermitian).sum(axis=1).max())


def by_estimator(
    program: Program, form: sp.csr_array, engine: Engine, shots: int, paulis: SparsePauliOp | None
) -> Estimate:
    """Estimate a form of the amplitudes on the unknowns, which ``paulis`` may give as a sum."""
    indices, flags = program.indices, len(program.flags)
    size, bound = 2**program.flags.start, norm_bound(form)
    if paulis is not None and np.array_equal(indices, np.arange(size)):
        inner = SparsePauliOp(paulis / bound).simplify(atol=1e-14)
    elif program.flags.start <= _MAX_DENSE_QUBITS:
        dense = np.zeros((size, size), dtype=complex)
        dense[np.ix_(indices, indices)] = form.toarray() / bound
        inner = SparsePauliOp.from_operator(dense, atol=1e-14, rtol=0)
    else:
        inner = None
    if inner is None or len(inner) * 2**flags > _MAX_PAULI_TERMS:
        raise QLSPError(
            f"With its post-selection, this observable is too large for an estimator (at most "
            f"{_MAX_PAULI_TERMS:,} Pauli terms, and a matrix on at most {_MAX_DENSE_QUBITS} "
            "qubits). Pass a sampler or a backend."
        )
    zero = SparsePauliOp(["I", "Z"], [0.5, 0.5])
    inner = SparsePauliOp(inner.paulis, inner.coeffs.real)
    observable = functools.reduce(SparsePauliOp.expand, [zero] * flags, inner)
    ((value, error),) = engine.expectations(program.circuit, [observable], shots)
    noise = 2 * bound * engine.fault
    return Estimate(bound * value, bound * error, shots, engine.name, noise_error=noise)
