"""``method="multilevel"``: finite elements with BPX preconditioning inside the block encoding."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates import QSVTGate
from qiskit_qlsp.gates.multilevel.gradient import MultilevelGradientGate
from qiskit_qlsp.gates.multilevel.interpolation import MultilevelInterpolationGate
from qiskit_qlsp.gates.multilevel.inverse import MultilevelInverseGate
from qiskit_qlsp.matrices.hierarchy import Hierarchy
from qiskit_qlsp.qsp.low_peak import low_peak_polynomial
from qiskit_qlsp.solvers.design import Design, System
from qiskit_qlsp.solvers.layout import Layout, Loader
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.vectors import Vector
from qiskit_qlsp.validation import Array, Sparse

from .multilevel_problem import DiffusionProblem

# The shares of tol: for coefficients that are not constant on boxes, and for loading b.
_COEFFICIENT_SHARE, _LOADING_SHARE = 0.25, 0.01
_LEAST_TOL = 1e-13
_MAX_COARSE_SIZE = 2**12
_SECONDS_PER_LEVEL, _SECONDS_PER_UNKNOWN = 5e-5, 3e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class _AxisLayout(Layout):
    """A register for each axis of a hierarchy."""

    hierarchy: Hierarchy

    @property
    def points(self) -> tuple[int, ...]:
        return self.hierarchy.shape

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        return tuple(side.index_bits for side in self.hierarchy.sides)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Multilevel(Design):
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
    problem: DiffusionProblem
    options: SolverOptions
    roughness: float

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the one design."""
        if options.kappa or options.cutoff or options.encoding != "auto":
            raise NotApplicableError("it has its own encoding, and takes no kappa or cutoff")
        return [cls._of(DiffusionProblem.of(system.problem), system, options)]

    @classmethod
    def _of(cls, sampled: DiffusionProblem, system: System, options: SolverOptions) -> Self:
        roughness = _roughness(sampled, system.rhs)
        tol = max((1 - _LOADING_SHARE) * options.polynomial_tol / math.sqrt(roughness), _LEAST_TOL)
        problem = sampled.within(_COEFFICIENT_SHARE * tol)
        hierarchy, bound = problem.hierarchy, problem.spectral_bound()
        gradient = MultilevelGradientGate(hierarchy, *problem.coefficients)
        smallest = min(bound.value / gradient.alpha**2, 1.0)
        left = (tol - problem.error) / (1 + problem.error) * (1 - problem.error)
        polynomial = low_peak_polynomial(0.0, smallest, left)
        qsvt = QSVTGate(gradient, polynomial, phase_solver=options.phase_solver)
        core = MultilevelInverseGate(MultilevelInterpolationGate(hierarchy), qsvt)
        return cls(
            method="multilevel",
            description=f"BPX gradient on {len(hierarchy.levels)} levels",
            system=system,
            layout=_AxisLayout(system.shape, hierarchy=hierarchy),
            core=core,
            factor=core.alpha,
            peak=min(1 / (core.alpha * problem.least_energy), 1.0),
            encoding=gradient,
            queries=polynomial.degree,
            polynomial=polynomial,
            kappa=1 / smallest,
            sigma_min=bound,
            problem=problem,
            options=options,
            roughness=roughness,
        )

    @cached_property
    def loader(self) -> Loader:
        """An error in b reaches x at most ``roughness`` times as large."""
        return self.system.rhs.loader(
            self.layout, _LOADING_SHARE * self.system.tol / self.roughness
        )

    @property
    def qubit_order(self) -> list[int]:
        """The bits of one scale lie side by side."""
        return self.core.qubit_order

    @property
    def suits_any_rhs(self) -> bool:
        """Unless the degree was chosen for its b."""
        return not self.system.rhs.is_analysed

    def with_rhs(self, rhs: Vector) -> Self:
        """Return the design for another b, whose polynomial may differ."""
        return self._of(self.problem, self.system._replace(rhs=rhs), self.options)

    @property
    def residual_per_tol(self) -> float:
        """An error that is small in energy may be rough."""
        return math.sqrt(self.problem.hierarchy.norm_bound / self.problem.least_energy)

    def emulate(self) -> Array:
        """Apply the polynomial by sparse products, with the coefficients as they are loaded."""
        problem = self.problem
        return self._applied(problem.hierarchy, problem.stiffness, self.system.rhs.entries)

    def _applied(self, hierarchy: Hierarchy, stiffness: Sparse, rhs: Array) -> Array:
        """Return the amplitudes, by ``F p(G) Fᵀ = p(√(B S)) B`` and Chebyshev's recurrence."""

        def product(values: Array) -> Array:
            squared = hierarchy.preconditioned(stiffness @ values) / self.encoding.alpha**2
            return np.asarray(2 * squared - values)

        first, *others = self.polynomial.coefficients[::2]
        previous = hierarchy.preconditioned(rhs / (self.loader.scale or 1.0))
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
        each = _SECONDS_PER_LEVEL * len(hierarchy.levels) + _SECONDS_PER_UNKNOWN * hierarchy.size
        return self.queries * each / 2

    def _success_bound(self) -> tuple[float, list[str]]:
        """Emulate the coarse levels alone, whose x is as good as that of all if it is smooth."""
        hierarchy, rhs = self.problem.hierarchy, self.system.rhs
        level = hierarchy.level_within(_MAX_COARSE_SIZE)
        coarse = hierarchy.coarsened(level)
        if not rhs.is_analysed or coarse.size > _MAX_COARSE_SIZE**2:
            least = (1 - self.system.tol) / (self.core.alpha * hierarchy.norm_bound)
            return least**2, ["The success probability is a lower bound for any b."]
        restricted = hierarchy.restricted(rhs.values(hierarchy.shape), level)
        found = self._applied(coarse, self.problem.coarse_stiffness(level), restricted)
        # A node on a free end stands for half as many fine ones.
        halves: list[Array] = [np.ones(side.count) for side in coarse.sides]
        for shares, side in zip(halves, coarse.sides, strict=True):
            shares[[0, -1]] *= np.where(side.fixed or True, 1, 0.5)
        weight = functools.reduce(np.kron, halves) @ np.abs(found) ** 2
        shape = " × ".join(map(str, coarse.shape))
        note = f"The success probability is from an emulation of the levels up to {shape} unknowns."
        return float(weight * 2.0 ** (level * len(coarse.sides))), [note]


def _roughness(problem: DiffusionProblem, rhs: Vector) -> float:
    """Bound ``‖b‖ / (λ_min ‖x‖)`` without x. Its root bounds ``‖x‖_S / (√λ_min ‖x‖)``.

    Both follow from ``‖x‖ ‖b‖ ≥ b·x ≥ (b·v)² / (v·Sv)``, which holds for any v.
    """
    hierarchy = problem.hierarchy
    work = 1 / hierarchy.norm_bound
    level = 0 if problem.is_listed else hierarchy.level_within(_MAX_COARSE_SIZE)
    coarse = hierarchy.coarsened(level)
    if rhs.is_analysed and not rhs.is_zero and (not level or coarse.size <= _MAX_COARSE_SIZE**2):
        b = hierarchy.restricted(rhs.values(hierarchy.shape), level) / rhs.norm
        largest = coarse.stiffness(hierarchy.diffusion, hierarchy.reaction) if level else None
        stiffness, v = problem.stiffness if largest is None else largest, coarse.preconditioned(b)
        if energy := np.vdot(v, stiffness @ v).real:
            work = max(work, abs(np.vdot(b, v)) ** 2 / energy)
    return max(1 / (work * problem.least_energy), 1.0)
