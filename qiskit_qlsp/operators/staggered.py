"""The Stokes operator on a staggered grid, and the waves that diagonalise its Laplacian.

The pressure lies at the centres of the cells, and each component of the velocity on the faces that
are normal to it. See Harlow and Welch, Phys. Fluids 8, 2182 (1965).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.tensors.arrays import GridArray, Stacked
from qiskit_qlsp.tensors.fibres import Fibres
from qiskit_qlsp.tensors.space import FIXED, INSULATED, Axis, Space
from qiskit_qlsp.validation import Array, Sparse

from .base import Matrix

COMPONENTS = ("u", "v", "w")


class StokesOperator(Matrix):
    """``−ν Δ`` on the velocities that have no divergence. It has no sparse matrix.

    With L the negative Laplacian of each component and D the divergence, a force b gives the
    velocity u and the pressure p with ``ν L u − Dᵀ p = b`` and ``D u = 0``.

    Args:
        axes: The cells. An end is fixed where the fluid sticks, and insulated where it slips.
        viscosity: ν.
        gives_pressure: Whether the solution is p, and not u.

    Attributes:
        velocity: The unknowns of u, which are also the rows.
        pressure: The unknowns of p.
    """

    def __init__(
        self, axes: Sequence[Axis], viscosity: float, *, gives_pressure: bool = False
    ) -> None:
        self.axes, self.viscosity, self.gives_pressure = tuple(axes), viscosity, gives_pressure
        self.velocity = Space(
            {
                name: (*axes[:at], on_faces(axis), *axes[at + 1 :])
                for at, (name, axis) in enumerate(zip(COMPONENTS, axes, strict=False))
            }
        )
        self.pressure = Space({"p": tuple(map(slipping, axes))})
        self.space = self.pressure if gives_pressure else self.velocity
        self.shape = (self.space.size,) * 2

    def norm_bound(self) -> float:
        """Return the bound of the Laplacian's stencil."""
        return self.viscosity * sum(4 / axis.width**2 for axis in self.axes)

    def to_sparse(self) -> sp.csr_array:
        """Raise ``NotApplicableError``."""
        return self._assemble()

    def _assemble(self) -> sp.csr_array:
        raise NotApplicableError(
            "a Stokes flow is constrained, and has no sparse matrix of its own"
        )

    def second_difference(self, at: int) -> Sparse:
        """Return the part of L along one axis, with zero on the walls."""
        return self._second_differences[at]

    @cached_property
    def _second_differences(self) -> list[Sparse]:
        fields = self.velocity.fields.values()
        return [
            sp.block_diag([_along(a, at, _second_difference(a[at])) for a in fields], "csr")
            for at in range(len(self.axes))
        ]

    @property
    def laplacian(self) -> Sparse:
        """L."""
        return sum(map(self.second_difference, range(len(self.axes))))

    @cached_property
    def divergence(self) -> Sparse:
        """D, with no flow through the walls."""
        pairs = enumerate(self.velocity.fields.values())
        return sp.hstack([_along(axes, at, difference(axes[at])) for at, axes in pairs], "csr")

    @property
    def drifting(self) -> list[int]:
        """The components that no wall holds back, so that a constant may be added to them."""
        pairs = enumerate(self.velocity.fields.values())
        return [at for at, axes in pairs if not any(axis.lowest_angle for axis in axes)]


class ForceAndStress(Stacked):
    """A force, of which a part is known to be the divergence of a stress.

    Attributes:
        body: The other part.
        pulls: For each axis, the difference along it of the stress across it.
    """

    def __init__(self, body: GridArray, pulls: Sequence[GridArray]) -> None:
        total = sum((pull.entries for pull in pulls), body.entries)
        super().__init__(**Stacked.of(body.space, total).parts)
        self.body, self.pulls = body, pulls


def on_faces(axis: Axis) -> Axis:
    """Return the axis of the component along it, which every wall stops."""
    ends = axis.ends if axis.periodic else (FIXED, FIXED)
    return dataclasses.replace(axis, ends=ends, centred=False)


def slipping(axis: Axis) -> Axis:
    """Return the axis with walls that hold nothing back, which is also that of the pressure."""
    return axis if axis.periodic else dataclasses.replace(axis, ends=(INSULATED, INSULATED))


def difference(faces: Axis) -> Sparse:
    """Return the difference from the faces to the centres."""
    shape, first = (faces.cells, faces.count), int(faces.first)
    high = sp.eye_array(*shape, k=1 - first)
    if faces.periodic:
        high = high + sp.eye_array(*shape, k=1 - faces.cells)
    return (high - sp.eye_array(*shape, k=-first)) / faces.width


def _second_difference(axis: Axis) -> Sparse:
    step = difference(on_faces(axis))
    if not axis.centred:
        return step.T @ step
    # A wall that holds the fluid lies half a cell from the last unknown.
    walls = np.zeros(axis.count)
    walls[[0, -1]] = [2 * (end.kind == "fixed") / axis.width**2 for end in axis.ends]
    return step @ step.T + sp.diags_array(walls)


def _along(axes: Sequence[Axis], at: int, matrix: Sparse) -> Sparse:
    factors = [matrix if a == at else sp.eye_array(axis.count) for a, axis in enumerate(axes)]
    return functools.reduce(functools.partial(sp.kron, format="csr"), factors)


@dataclass(frozen=True)
class Waves:
    """The lowest orthonormal eigenvectors of the second difference on an axis.

    They are sines, cosines or, on a periodic axis, exponentials. Each has a *slot*, its wave number
    modulo a power of two. The difference of a wave on the faces is a positive multiple of the
    pressure's wave in the same slot.

    Attributes:
        axis: Where the values lie.
        cells: The waves are those that an axis of so many cells has room for.
    """

    axis: Axis
    cells: int

    @property
    def bits(self) -> int:
        """The qubits that number the slots."""
        return qubits_for(self.cells)

    @cached_property
    def numbers(self) -> Array:
        """The wave number in each slot, or NaN. It counts half waves between two walls."""
        axis, cells = self.axis, self.cells
        if axis.periodic:
            held: Array = np.arange(cells) - cells // 2
        else:
            held = np.arange(cells - (not axis.centred)) + sum(e.sign < 0 for e in axis.ends) / 2
        numbers = np.full(2**self.bits, np.nan)
        numbers[np.floor(held).astype(int) % len(numbers)] = held
        return numbers

    @property
    def angles(self) -> Array:
        """The phase θ by which each wave advances in a cell."""
        return math.tau / self.axis.sites * self.numbers

    @cached_property
    def weights(self) -> Array:
        """The factors of ``exp(±iθx)`` in each wave, with x in cells from the start."""
        numbers, axis = self.numbers, self.axis
        if axis.periodic:
            turns = np.where(numbers < 0, 1j, -1j) ** (not axis.centred) * ~np.isnan(numbers)
            return np.outer([1, 0], turns / math.sqrt(axis.cells))
        sizes = np.where(numbers % axis.cells == 0, 0.5, 0.5**0.5) * ~np.isnan(numbers)
        turn = -1j if axis.ends[0].sign < 0 else 1
        return np.outer([turn, np.conj(turn)], sizes / math.sqrt(axis.cells))

    def at(self, x: Array) -> Array:
        """Return a row of all waves for each distance from the start, in cells."""
        terms: Array = np.exp(1j * np.outer(x, np.nan_to_num(self.angles))) * self.weights[0]
        return terms if self.axis.periodic else 2 * terms.real

    def listed(self) -> Array:
        """Return the waves at all unknowns."""
        return self.at(np.arange(self.axis.count) + self.axis.first)

    def coefficients(self, values: Fibres) -> Array:
        """Return the inner products of the waves with values."""
        rates = -1j * np.nan_to_num(self.angles)
        factors = self.weights[0].conj() * np.exp(rates * self.axis.first)
        sums: Array = values.wave_sums(rates) * factors[:, None]
        if self.axis.periodic:
            return sums
        if np.iscomplexobj(values.at(0)):  # An earlier axis was periodic.
            return np.asarray(sums + values.wave_sums(-rates) * factors.conj()[:, None])
        return np.asarray(2 * sums.real)
