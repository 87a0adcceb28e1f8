"""Isometries as CZ gates between neighbours, with rotations found by least squares.

The highest qubit is the one that the isometry finishes. The others hold the next bond,
whose basis is free: the circuit need match only up to a unitary on them, the gauge.

See Madden and Simonetto, "Best approximate quantum compiling problems" (arXiv:2106.05649).
"""

from __future__ import annotations

import functools
import math

import numpy as np
from qiskit.circuit.library import CZGate, RXGate, RYGate, RZGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.validation import Array

_ACCURACY = 1e-13
_GATES = {"x": RXGate, "y": RYGate, "z": RZGate}
_GENERATORS: dict[str, Array] = {
    "x": np.array([[0, -1j], [-1j, 0]]),
    "y": np.array([[0, -1], [1, 0]]),
    "z": np.diag([-1j, 1j]),
}
_ITERATIONS, _PATIENCE, _ATTEMPTS = 200, 8, 16


def generic_count(width: int, columns: int, rank: int) -> int:
    """Return the CZ count at which a template has as many angles as the isometry has unknowns."""
    bond = 2 ** (width - 1)
    freedom = (2 * bond * columns - columns * (columns + 1) // 2) - (
        bond * rank - rank * (rank + 1) // 2
    )
    return max(math.ceil((freedom - 1) / 2), width - 1)


def fit_isometry(inputs: Array, outputs: Array, rank: int) -> tuple[list[Step], Array] | None:
    """Return steps and a gauge G with ``steps @ inputs = (1 ⊗ G) @ outputs``, if any are found."""
    width, rng = qubits_for(len(inputs)), np.random.default_rng(0)
    is_real = not (np.iscomplexobj(inputs) or np.iscomplexobj(outputs))

    def attempt(count: int) -> tuple[list[Step], Array] | None:
        return _fit(_template(width, count, is_real), inputs, outputs, rng)

    count = generic_count(width, inputs.shape[1], rank)
    if width > 3:  # With no angle to spare, large fits converge slowly.
        counts = [count + 1 + count * spare // 10 for spare in (1, 2, 3)]
    else:
        counts = [count + tried // 4 for tried in range(_ATTEMPTS)]
    for count in [*counts, 3 * counts[-1] // 2]:
        if best := attempt(count):
            break
    # Jumps, boxes and symmetries need fewer gates than a generic isometry.
    while best and width <= 3 and count > 1:
        for fewer in (count - 1, count - 1, max(count - 2, 1)):
            if found := attempt(fewer):
                best, count = found, fewer
                break
        else:
            break
    return best


class _Template:
    """Sweeps of CZ gates towards the highest qubit, each gate followed by rotations of its pair.

    The staircase's next isometry can start on the low qubits before the last sweep has ended.
    """

    def __init__(self, width: int, count: int, is_real: bool) -> None:
        axes, states = "y" if is_real else "xy", np.arange(2**width)
        # Each rotation's axis and qubit, and whether a CZ with the qubit above precedes it.
        self.slots = [(a, q, False) for q in range(width) for a in ("y" if is_real else "zxy")]
        for low in np.arange(-count, 0) % (width - 1):
            pair = [(axis, int(qubit)) for qubit in (low, low + 1) for axis in axes]
            self.slots += [(*slot, slot == pair[0]) for slot in pair]
        self.generators = np.array(
            [
                np.kron(np.kron(np.eye(2 ** (width - 1 - q)), _GENERATORS[axis]), np.eye(2**q))
                for axis, q, _ in self.slots
            ]
        )
        signs = np.array([1 - 2 * (cz & (states >> q & 3 == 3)) for _, q, cz in self.slots])
        self._cosine = np.eye(2**width) * signs[:, None]
        self._sine = self.generators * signs[:, None]

    def products(self, angles: Array) -> Array:
        """Return the matrix of the circuit up to each rotation, for half-angles."""
        column = angles[:, None, None]
        matrices = np.cos(column) * self._cosine + np.sin(column) * self._sine
        for place in range(1, len(matrices)):
            matrices[place] = matrices[place].dot(matrices[place - 1])
        return matrices  # type: ignore[no-any-return]

    def steps(self, angles: Array) -> list[Step]:
        steps = []
        for (axis, qubit, has_cz), angle in zip(self.slots, angles.tolist(), strict=True):
            if has_cz:
                steps.append(Step(CZGate(), (qubit, qubit + 1)))
            steps.append(Step(_GATES[axis](2 * math.remainder(angle, math.tau)), (qubit,)))
        return steps


_template = functools.lru_cache(maxsize=32)(_Template)


def _fit(
    template: _Template, inputs: Array, outputs: Array, rng: np.random.Generator
) -> tuple[list[Step], Array] | None:
    """Run Levenberg–Marquardt from random angles, with the best gauge at each point."""
    wanted = _by_bond(outputs)
    weights, frame = np.linalg.eigh(wanted @ wanted.conj().T)
    sums = weights[:, None] + weights
    wanted, inverse_sums = frame.conj().T @ wanted, (sums > 1e-13) / np.maximum(sums, 1e-13)

    def evaluate(angles: Array) -> tuple[float, Array, Array, Array]:
        products = template.products(angles)
        found = _by_bond(products[-1] @ inputs)
        left, _, right = np.linalg.svd(found @ wanted.conj().T)
        residual = (gauge := left @ right).conj().T @ found - wanted
        return float(np.linalg.norm(residual)), residual, gauge, products

    angles = rng.uniform(-np.pi, np.pi, len(template.slots))
    error, residual, gauge, products = evaluate(angles)
    damping, history = 1.0, [error]
    for _ in range(_ITERATIONS):
        if error < _ACCURACY * math.sqrt(inputs.shape[1]):
            return template.steps(angles), gauge @ frame.conj().T
        if len(history) > _PATIENCE and error > 0.9 * history[-_PATIENCE]:
            break
        slopes = _adjoint(products) @ (template.generators @ (products @ inputs))
        slopes = gauge.conj().T @ _by_bond(products[-1] @ slopes)
        # Remove what a change of gauge would do as well.
        overlaps = slopes @ wanted.conj().T
        slopes -= (overlaps - _adjoint(overlaps)) * inverse_sums @ wanted
        jacobian = np.ascontiguousarray(slopes).reshape(len(angles), -1).view(float)
        normal, gradient = jacobian @ jacobian.T, jacobian @ residual.ravel().view(float)
        for _ in range(_PATIENCE):
            shift = max(damping * error**2, 1e-14) * np.eye(len(angles))
            moved = angles - np.linalg.solve(normal + shift, gradient)
            if (trial := evaluate(moved))[0] < error:
                angles, (error, residual, gauge, products) = moved, trial
                damping /= 3
                break
            damping *= 5
        else:
            break
        history.append(error)
    return None


def _by_bond(columns: Array) -> Array:
    """Make the bond the row index, and move the highest qubit to the columns."""
    half = columns.shape[-2] // 2
    return np.concatenate([columns[..., :half, :], columns[..., half:, :]], axis=-1)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
