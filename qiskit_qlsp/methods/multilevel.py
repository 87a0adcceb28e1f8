"""``method="multilevel"``: finite elements with BPX preconditioning inside the block encoding."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp import qsp, shares, timing
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates import QSVTGate
from qiskit_qlsp.gates.multilevel.gradient import MultilevelGradientGate
from qiskit_qlsp.gates.multilevel.interpolation import MultilevelInterpolationGate
from qiskit_qlsp.gates.multilevel.inverse import MultilevelInverseGate
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries, Success
from qiskit_qlsp.methods.layout import Layout, Loader
from qiskit_qlsp.methods.loading import load
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.operators.diffusion import Diffusion, refuse
from qiskit_qlsp.operators.hierarchy import Hierarchy
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.low_peak import low_peak_polynomial
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.validation import Array, Sparse

_LEAST_TOL = 1e-13
_MAX_COARSE_SIZE = 2**12


@dataclass(frozen=True, eq=False, kw_only=True)
class _AxisLayout(Layout):
    """A register for each axis of a hierarchy."""

    hierarchy: Hierarchy

    @property
    def points(self) -> tuple[int, ...]:
        return self.hierarchy.shape

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        return tuple(side.bits for side in self.hierarchy.axes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Multilevel(Inverse):
    """``S⁻¹ = F (GᵀG)⁺ Fᵀ``, for the hat functions F of all levels and their gradients G.

    S is the stiffness matrix of ``-∇·(k ∇u) + c u`` with Q1 elements on a box. The nonzero
    singular values of G do not fall as the grid is refined, and its subnormalisation is the square
    root of the number of levels. So are the queries, up to a factor that grows as the square root
    of the contrast in k::

        matrix ─┤ b ├─┤    ├─┤ QSVT ├─┤   ├─ x
        flags  ───────┤ Fᵀ ├─┤ of G ├─┤ F ├─ ⟨0|

    The polynomial bounds the error in the energy norm. How much larger that of x can be is bounded
    from b, so the degree depends on b, by a logarithm.

    Coefficients on up to 32 ranges per axis are loaded exactly; any other takes a quarter of
    ``tol`` as a Walsh series. Finite differences that are too large to store, with constant
    coefficients and no Neumann side, are taken as Q1 elements by the trapezoidal rule.

    Source: Deiml and Peterseim, "Quantum realization of the finite element method"
    (arXiv:2403.19512).

    Attributes:
        problem: The equation, with its coefficients as they are loaded.
        roughness: A bound on ``‖b‖ / (λ_min ‖x‖)``.
    """

    core: MultilevelInverseGate
    polynomial: qsp.Polynomial
    problem: Diffusion
    roughness: float

    def load(self, rhs: GridArray) -> Loader:
        """An error in b reaches x at most ``roughness`` times as large."""
        return load(
            rhs, self.layout, shares.MULTILEVEL_LOADING * self.accuracy.tol / self.roughness
        )

    def qubit_order(self, num_qubits: int) -> list[int]:
        """Put the bits of one scale side by side."""
        return self.core.qubit_order

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomial by sparse products, with the coefficients as they are loaded."""
        problem = self.problem
        found = self._applied(problem.hierarchy, problem.stiffness, rhs.entries / rhs.norm)
        return Stored(found * (rhs.norm * self.factor))

    def _applied(self, hierarchy: Hierarchy, stiffness: Sparse, loaded: Array) -> Array:
        """Return the amplitudes, by ``F p(G) Fᵀ = p(√(B S)) B`` and Chebyshev's recurrence."""

        def product(values: Array) -> Array:
            squared = hierarchy.preconditioned(stiffness @ values) / self.queries.encoding.alpha**2
            return np.asarray(2 * squared - values)

        first, *others = self.polynomial.coefficients[::2]
        previous = hierarchy.preconditioned(loaded)
        current, total = product(previous), first * previous
        for coefficient in others:
            total = total + coefficient * current
            previous, current = current, 2 * product(current) - previous
        return np.asarray(total / self.core.interpolation.alpha**2)

    @property
    def emulation_seconds(self) -> float:
        """One pass over the levels stands for two queries."""
        if not self.problem.is_listed:
            return math.inf
        hierarchy = self.problem.hierarchy
        each = timing.MULTIGRID_LEVEL * len(hierarchy.levels) + timing.MULTIGRID_PASS.of(
            hierarchy.size
        )
        return self.queries.uses * each / 2

    def success_bound(self, rhs: GridArray) -> Success:
        """Emulate the coarse levels alone, whose x is as good as that of all if it is smooth."""
        hierarchy = self.problem.hierarchy
        level = hierarchy.level_within(_MAX_COARSE_SIZE)
        coarse = hierarchy.coarsened(level)
        if not rhs.is_readable or rhs.is_zero or coarse.size > _MAX_COARSE_SIZE**2:
            least = (1 - self.accuracy.tol) / (self.core.alpha * hierarchy.norm_bound)
            return Success(least**2, ("The success probability is a lower bound for any b.",))
        restricted = hierarchy.restricted(rhs, level) / rhs.norm
        found = self._applied(coarse, self.problem.coarse_stiffness(level), restricted)
        # A node on a free end stands for half as many fine ones.
        halves: list[Array] = [np.ones(side.count) for side in coarse.axes]
        for weights, side in zip(halves, coarse.axes, strict=True):
            weights[[0, -1]] *= [0.5 if side.holds_node(end) else 1.0 for end in (0, 1)]
        weight = functools.reduce(np.kron, halves) @ np.abs(found) ** 2
        shape = " × ".join(map(str, coarse.shape))
        note = f"The success probability is from an emulation of the levels up to {shape} unknowns."
        return Success(float(weight * 2.0 ** (level * len(coarse.axes))), (note,))


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the one design."""
    if options.kappa or options.cutoff or options.encoding != "auto":
        raise NotApplicableError("it has its own encoding, and takes no kappa or cutoff")
    if system.diffusion is None:
        refuse("A is not the steady state of an equation, or was given without it")
    sampled = system.diffusion()
    roughness = _roughness(sampled, system.rhs)
    tol = (1 - shares.MULTILEVEL_LOADING) * options.polynomial_tol / math.sqrt(roughness)
    problem = sampled.within(shares.COEFFICIENTS * (tol := max(tol, _LEAST_TOL)))
    hierarchy, bound = problem.hierarchy, problem.spectral_bound()
    gradient = MultilevelGradientGate(hierarchy, *problem.coefficients)
    smallest = min(bound.value / gradient.alpha**2, 1.0)
    left = (tol - problem.error) / (1 + problem.error) * (1 - problem.error)
    polynomial = low_peak_polynomial(0.0, smallest, left)
    qsvt = QSVTGate(gradient, polynomial, phase_solver=options.phase_solver)
    core = MultilevelInverseGate(MultilevelInterpolationGate(hierarchy), qsvt)
    # An error that is small in energy may be rough, and so leave a large residual.
    residual_gain = math.sqrt(hierarchy.norm_bound / problem.least_energy)
    inverse = Multilevel(
        method="multilevel",
        description=f"BPX gradient on {len(hierarchy.levels)} levels",
        layout=_AxisLayout(system.matrix.shape, hierarchy=hierarchy),
        core=core,
        factor=core.alpha,
        peak=min(1 / (core.alpha * problem.least_energy), 1.0),
        queries=Queries(gradient, polynomial.degree, 1 / smallest, bound, polynomial),
        accuracy=Accuracy(options.tol, residual_gain=residual_gain),
        suits_any_rhs=not system.rhs.is_readable,
        polynomial=polynomial,
        problem=problem,
        roughness=roughness,
    )
    return [inverse]


def _roughness(problem: Diffusion, rhs: GridArray) -> float:
    """Bound ``‖b‖ / (λ_min ‖x‖)`` without x. Its root bounds ``‖x‖_S / (√λ_min ‖x‖)``.

    Both follow from ``‖x‖ ‖b‖ ≥ b·x ≥ (b·v)² / (v·Sv)``, which holds for any v.
    """
    hierarchy = problem.hierarchy
    work = 1 / hierarchy.norm_bound
    level = 0 if problem.is_listed else hierarchy.level_within(_MAX_COARSE_SIZE)
    coarse = hierarchy.coarsened(level)
    if rhs.is_readable and not rhs.is_zero and (not level or coarse.size <= _MAX_COARSE_SIZE**2):
        b = hierarchy.restricted(rhs, level) / rhs.norm
        largest = coarse.stiffness(hierarchy.diffusion, hierarchy.reaction) if level else None
        stiffness, v = problem.stiffness if largest is None else largest, coarse.preconditioned(b)
        if energy := np.vdot(v, stiffness @ v).real:
            work = max(work, abs(np.vdot(b, v)) ** 2 / energy)
    return max(1 / (work * problem.least_energy), 1.0)
