"""From a linear system to a solver circuit, and the choice among methods."""

from .build import SolverOptions, make_solver
from .solver import Solver

__all__ = ["Solver", "SolverOptions", "make_solver"]
