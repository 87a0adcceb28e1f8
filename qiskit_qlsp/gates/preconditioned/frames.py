"""From the modes of one axis to its points or its edges, as a label selects."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from qiskit_qlsp.bits import Cube, cubes_below, qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates.encodings.bases import Basis, basis_for, sign_fold
from qiskit_qlsp.gates.encodings.dense import MAX_DENSE_QUBITS
from qiskit_qlsp.gates.encodings.ring_gradient import to_frequencies
from qiskit_qlsp.gates.flow.selection import dense_cost, eigenbasis
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.operators.differences import DIFFERENCE, MEAN, VALUE, Differences, too_long
from qiskit_qlsp.operators.modes import modes_of
from qiskit_qlsp.operators.resolution import Resolution
from qiskit_qlsp.tensors.series import along
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array


class Frame(ABC):
    """The register of one axis, which holds its modes between queries.

    Attributes:
        axis: The line.
        ring: Where its points lie in the register.
        basis: The steps between points and modes.
        width: The qubits of the register, and one more if the edges need it.
    """

    axis: Differences
    ring: Axis
    basis: Basis
    width: int

    @abstractmethod
    def to_sites(self, kinds: Sequence[str]) -> tuple[list[Step], Array]:
        """Apply the map of the kind that a label names, with each mode's norm left out.

        Returns:
            The steps, on ``width`` qubits and then the label; and for each value of the label, the
            phase that they lack.
        """

    @abstractmethod
    def on_sites(self, coefficients: Array, at: int, pair: str) -> Array:
        """Move a term's coefficients to the states of ``width`` qubits, along one of their axes."""

    @abstractmethod
    def fluxes(self, values: Array, at: int) -> Array:
        """Return the least f on the edges with ``dᵀf = values``: a running sum along one axis.

        The line must lose through a wall, and its edges must fit the register.
        """

    @abstractmethod
    def absent(self, *, all_of_them: bool) -> list[Cube]:
        """Return the states that hold no mode: all, or those that a difference mixes with modes."""

    @abstractmethod
    def on_constant(self, kind: str) -> Array:
        """Return the weight that ``to_sites`` gives each site for the lowest mode."""

    @abstractmethod
    def cost(self, kinds: Sequence[str]) -> float:
        """Guess the two-qubit depth of ``to_sites``."""


def frame_of(axis: Differences) -> Frame:
    """Return the frame that suits a line."""
    return RingFrame(axis) if axis.ring else DenseFrame(axis)


class RingFrame(Frame):
    """The Fourier transform of a line with its mirror images. Edges lie half a site back."""

    def __init__(self, axis: Differences) -> None:
        assert axis.ring is not None
        self.axis, self.ring, self.width = axis, axis.ring, axis.ring.ring_bits
        self.basis = basis_for(Resolution(modes_of(axis.line, 1)), folds_signs=True)

    def to_sites(self, kinds: Sequence[str]) -> tuple[list[Step], Array]:
        """A difference is ``2i sin(θ/2) exp(−iθ/2)``, and a mean ``cos(θ/2) exp(−iθ/2)``."""
        register, label = range(self.width), range(self.width, self.width + qubits_for(len(kinds)))
        shifts = -math.pi / self.ring.sites * (np.array(kinds) != VALUE)
        lacking = shifts / 2 * self.ring.is_twisted + math.pi / 2 * (np.array(kinds) == DIFFERENCE)
        steps = inverted(sign_fold(self.ring, register))
        for bit in reversed(register):
            # The cosine is negative from θ = π on.
            angles = shifts * 2**bit + math.pi * (bit == register[-1]) * (np.array(kinds) == MEAN)
            steps += table_steps(angles, label, bit, "z")
            lacking = lacking + angles / 2
        return [*steps, *inverted(to_frequencies([self.ring]))], lacking

    def on_sites(self, coefficients: Array, at: int, pair: str) -> Array:
        """Mirror them. A velocity changes its sign there."""
        ring, first, is_edge = self.ring, int(self.ring.first), pair != "uu"
        if ring.periodic:
            return coefficients
        sites = np.arange(ring.sites)
        images = (is_edge - ring.centred - sites) % ring.sites
        is_image = (sites > ring.cells - ring.centred * (not is_edge)) | (
            (sites == 0) & (is_edge and not ring.centred)
        )
        own = np.take(coefficients, np.where(is_image, images, sites) - first, at, mode="clip")
        signs = np.where(is_image & (pair[0] != pair[1]), -1.0, 1.0)
        return np.asarray(own * signs.reshape(-1, *[1] * (own.ndim - 1 - at)))

    def fluxes(self, values: Array, at: int) -> Array:
        """Round a twisted ring, the flux changes its sign."""
        sums = np.cumsum(values, at) - values
        start = values.sum(at, keepdims=True) / 2
        return np.asarray((start if self.ring.is_twisted else sums.mean(at, keepdims=True)) - sums)

    def absent(self, *, all_of_them: bool) -> list[Cube]:
        """Between like mirrors, the frequencies 0 and π share their entries of the tables."""
        ring, all_bits = self.ring, 2**self.width - 1
        if ring.periodic or ring.boundary_nodes == 2 or ring.is_twisted:
            return []
        if ring.lowest_angle:
            return [Cube(all_bits if ring.centred else all_bits // 2, 0)]
        return [Cube(all_bits, ring.sites // 2)] * all_of_them

    def on_constant(self, kind: str) -> Array:
        """A wave is even."""
        return np.full(self.ring.sites, 1 / self.ring.sites)

    def cost(self, kinds: Sequence[str]) -> float:
        """Count the steps."""
        return cost_of(self.to_sites(kinds)[0])


class DenseFrame(Frame):
    """The eigenvectors of any short line, as dense blocks."""

    def __init__(self, axis: Differences) -> None:
        self.axis, self.ring = axis, Axis(axis.points)
        bits = self.ring.ring_bits
        self.width = max(bits, qubits_for(axis.edges))
        if self.width > MAX_DENSE_QUBITS:
            raise NotApplicableError(too_long(2**MAX_DENSE_QUBITS - 1))
        values = np.pad(axis.values, (0, 2**bits - axis.points), constant_values=np.nan)
        synthesis = [
            Step(DenseUnitaryGate(padded(axis.eigenpairs[1], bits), "V"), tuple(range(bits)))
        ]
        self.basis = Basis(bits, inverted(synthesis), range(bits), values, 1.0, synthesis)

    def _columns(self, kind: str) -> Array:
        """Return a unitary that takes each mode to the direction of its image."""
        images = self.axis.maps[kind] @ (self.axis.eigenpairs[1].T / np.sqrt(self.axis.shares)).T
        return padded(images / np.maximum(np.linalg.norm(images, axis=0), 1e-7), self.width)

    def to_sites(self, kinds: Sequence[str]) -> tuple[list[Step], Array]:
        """In the eigenbasis of one unitary over another, only a diagonal needs the label."""
        register, (first, *others) = tuple(range(self.width)), dict.fromkeys(kinds)
        label = range(self.width, self.width + qubits_for(len(kinds)))
        plain = pending = self._columns(first)
        steps, lacking = [], np.zeros(len(kinds))
        for kind in others:
            angles, basis = eigenbasis(self._columns(kind) @ plain.T)
            steps.append(Step(DenseUnitaryGate(basis.conj().T @ pending, "V"), register))
            phases = np.outer(np.array(kinds) == kind, angles)
            steps += phase_steps(phases.ravel(), [*register, *label])
            pending = basis
        return [*steps, Step(DenseUnitaryGate(pending, "V"), register)], lacking

    def on_sites(self, coefficients: Array, at: int, pair: str) -> Array:
        """Repeat the last on the padding."""
        return np.take(coefficients, np.arange(2**self.width), at, mode="clip")

    def fluxes(self, values: Array, at: int) -> Array:
        """The register holds values over the roots of the points' shares."""
        slopes = self.axis.maps[DIFFERENCE].toarray() / np.sqrt(self.axis.shares)
        padding = [(0, 2**self.width - length) for length in slopes.shape]
        return along(np.pad(np.linalg.pinv(slopes.T), padding), values, at)

    def absent(self, *, all_of_them: bool) -> list[Cube]:
        """The padding of the register."""
        bits = self.basis.bits
        below = cubes_below(2**bits - self.axis.points, bits)
        return [Cube(cube.mask, cube.mask & ~cube.pattern) for cube in below]

    def on_constant(self, kind: str) -> Array:
        """The first column."""
        return np.asarray(self._columns(kind)[:, 0] ** 2)

    def cost(self, kinds: Sequence[str]) -> float:
        """A dense block and a diagonal for each kind."""
        return len(set(kinds)) * (dense_cost(self.width) + len(kinds) * (1 << self.width))


def padded(columns: Array, bits: int) -> Array:
    """Complete some columns, which are orthonormal or zero, to a unitary."""
    square = np.pad(columns, [(0, 2**bits - length) for length in columns.shape])
    return np.asarray(scipy.linalg.polar(square)[0])
