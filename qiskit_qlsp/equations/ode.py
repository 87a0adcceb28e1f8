"""Systems of ordinary differential equations, and the linear systems they lead to."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.fields import on_grid
from qiskit_qlsp.equations.inputs import Input, TimeInput, generic_weights
from qiskit_qlsp.equations.linalg import factorized
from qiskit_qlsp.equations.signatures import Function
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.validation import (
    Array,
    Sparse,
    as_array,
    as_sparse,
    check_choice,
    per_unknown,
    require_storable,
)

if TYPE_CHECKING:
    from qiskit_qlsp.equations.grids import Grid

Value = TypeVar("Value", covariant=True)


class Term(Generic[Value]):
    """A term of an equation as a function of time, computed on first use and kept if constant."""

    def __init__(self, compute: Callable[[float], Value], *, varies: bool = False) -> None:
        self._compute = lru_cache(maxsize=1)(compute)
        self.varies = varies

    def __call__(self, t: float = 0.0) -> Value:
        return self._compute(t if self.varies else 0.0)


MatrixTerm: TypeAlias = ArrayLike | Matrix | Sparse | Callable[[float], ArrayLike | Matrix | Sparse]
VectorTerm: TypeAlias = ArrayLike | Callable[[float], ArrayLike]


def stored(matrix: Matrix | Sparse) -> Sparse:
    """Return the entries of a matrix as a sparse array."""
    require_storable(matrix.shape[0], "The matrix's diagonal")
    return matrix.to_sparse() if isinstance(matrix, Matrix) else matrix


def as_term(value: object, convert: Callable[[object], Value]) -> Term[Value]:
    """Return a value, or a function of t, as a term that ``convert`` checks."""
    if isinstance(value, Term):
        return value
    if callable(value):
        return Term(lambda t: convert(value(t)), varies=True)
    converted = convert(value)
    return Term(lambda _: converted)


class LinearSystem:
    """A x = b. The right-hand side is formed only when asked for.

    Args:
        matrix: A, a SciPy sparse array or a structured matrix.
        rhs: A function that returns b.
        equation: The equation whose steady state this is, if any.
    """

    def __init__(
        self, matrix: Matrix | Sparse, rhs: Callable[[], Array], equation: ODE | None = None
    ) -> None:
        self.matrix, self.equation = matrix, equation
        self._rhs = rhs

    @cached_property
    def rhs(self) -> Array:
        """b."""
        return self._rhs()


class ODE:
    """d/dt (M u + m(t)) = rate(t, u): what linear and quadratic systems share.

    Attributes:
        size: The number of unknowns.
        linear: ``linear(t)`` is the matrix of the linear term; ``linear.varies`` says whether
            it depends on t.
        forcing: ``forcing(t)`` is the source, boundary values included.
        mass: M, or ``None`` for the identity.
        mass_offset: m(t), by which the Dirichlet values of finite elements enter. Else it is zero.
        grid: Where the unknowns sit, if the system is a discretised PDE; else ``None``.
        level: A constant that u is expected to stay near, such as 300 for temperatures in kelvin.
            It is zero unless the data share such an offset, and for a quadratic system.
    """

    level: float = 0.0
    # Whether the equation has only its steady state, as a Stokes flow has.
    is_steady_only = False

    def __init__(
        self,
        linear: MatrixTerm,
        initial: ArrayLike | Term[Array],
        forcing: VectorTerm,
        grid: Grid | None,
    ) -> None:
        self.linear: Term[Matrix | Sparse] = as_term(
            linear, lambda m: m if isinstance(m, Matrix) else checked_matrix(m, "linear")
        )
        self.size: int = int(self.linear().shape[0])
        self.space = Space.of_shape(self.size) if grid is None else grid.space
        if self.linear().shape[1] != self.size:
            raise QLSPError(f"linear must be a square matrix; got shape {self.linear().shape}.")
        if callable(initial) and not isinstance(initial, Term):
            raise QLSPError("initial must be a vector, one value per unknown, not a function.")
        self.grid = grid
        self._initial = self._vector_term(initial, "initial")
        self.forcing = self._vector_term(forcing, "forcing")
        self.mass: Sparse | None = None
        self.mass_offset: Term[Array | float] = Term(lambda _: 0.0)
        self.stored_linear = Term(lambda t: stored(self.linear(t)), varies=self.linear.varies)
        # The functions that the user gave, to be searched for features that the samples miss.
        self.inputs: list[Input] = []
        if callable(forcing) and not isinstance(forcing, Term):
            self.inputs.append(TimeInput(forcing, self.forcing, "forcing", self.size))
        if callable(linear) and not isinstance(linear, Term):
            self.inputs.append(
                TimeInput(linear, partial(_applied, linear), "linear", 64 * self.size)
            )

    def _vector_term(self, value: object, name: str) -> Term[Array]:
        if np.isscalar(value):
            as_array(value, name)
            return Term(lambda _: per_unknown(value, name, self.size))
        return as_term(value, lambda v: self.as_unknowns(v, name))

    def as_unknowns(self, values: object, name: str) -> Array:
        """Return one value per unknown. On a grid, an array of several axes must have its shape."""
        if self.grid is not None and as_array(values, name).ndim > 1:
            values = on_grid(values, name, self.grid.shape)
        return per_unknown(values, name, self.size)

    @property
    def solution_size(self) -> int:
        """The number of values of u, which come first. Only a wave has other unknowns."""
        return self.space.size

    def with_field(self, name: str | None) -> ODE:
        """Return the system whose unknowns hold a field. Only a flow's pressure has its own."""
        check_choice(name or "u", "field", self.space.fields)
        return self

    @property
    def initial(self) -> Array:
        """The unknowns at t = 0."""
        return np.array(self._initial())

    @property
    def is_autonomous(self) -> bool:
        """Whether no coefficient and no data depends on time."""
        return not (self.linear.varies or self.forcing.varies or self.mass_offset.varies)

    @property
    def is_floating(self) -> bool:
        """Whether this is a PDE in which no boundary and no reaction fixes the level of u."""
        return self.grid is not None and self.grid.floating

    @property
    def matrix_inputs(self) -> list[Input]:
        """The user's functions that make the matrix of the linear term depend on time."""
        names = ["linear"]
        if self.grid is not None:
            fields = (*self.grid.pde.coefficients, *self.grid.pde.robin_factors)
            names = [function.name for field in fields for function in field.functions]
        return [data for data in self.inputs if data.varies_in_time and data.name in names]

    @property
    def energy_weights(self) -> Array:
        """The weights of the norm in which diffusion decays, if there is no mass matrix."""
        return np.ones(self.size) if self.grid is None else self.grid.weights

    @cached_property
    def solve_mass(self) -> Callable[[Array], Array]:
        """Applies the inverse of the mass matrix."""
        return np.asarray if self.mass is None else factorized(self.mass, "mass")

    def moment(self, t: float, u: Array) -> Array:
        """Return M u + ``mass_offset(t)``, whose time derivative is :meth:`rate`."""
        return np.asarray((u if self.mass is None else self.mass @ u) + self.mass_offset(t))

    def from_moment(self, t: float, moment: Array) -> Array:
        """Return the u that has this :meth:`moment`."""
        return self.solve_mass(moment - self.mass_offset(t))

    def step_matrix(self, factor: float, t: float) -> Matrix | Sparse:
        """Return M + factor · A(t). If A is a stencil on a grid, so is the result."""
        if self.mass is None and isinstance(linear := self.linear(t), GridMatrix):
            return linear.scaled(factor, 1.0)
        mass = scipy.sparse.eye_array(self.size) if self.mass is None else self.mass
        return (factor * self.stored_linear(t) + mass).tocsr()

    def rate(self, t: float, u: Array) -> Array:
        """Return the right-hand side of the equation."""
        return np.asarray(self.stored_linear(t) @ u + self.forcing(t))

    def jacobian(self, t: float, u: Array) -> Sparse:
        """Return the derivative of :meth:`rate` with respect to u."""
        return self.stored_linear(t)

    def cautions(self, end_time: float) -> list[str]:
        """Return warnings about this discretisation for a run up to ``end_time``."""
        return []

    def steady(self) -> LinearSystem:
        """Return the linear system of the steady state, which only a linear equation has."""
        raise QLSPError("The steady state of a quadratic equation is not linear. Step it in time.")


def checked_matrix(value: Sparse, name: str, shape: tuple[int, int] | None = None) -> Sparse:
    """Check a matrix, for which one number will do if there is one unknown."""
    if not scipy.sparse.issparse(value):
        value = np.atleast_2d(as_array(value, name))
    require_storable(value.shape[0], name)
    return as_sparse(value, name, shape)


def _applied(linear: Function, t: float) -> Array:
    """Return a user's matrix times a fixed vector, without the cost of checking it."""
    matrix = linear(t)
    if not scipy.sparse.issparse(matrix):
        matrix = stored(matrix) if isinstance(matrix, Matrix) else np.atleast_2d(matrix)
    return np.asarray(matrix @ generic_weights(matrix.shape[1]))
