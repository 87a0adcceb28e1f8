"""From a differential equation to linear systems: discretisation, Carleman, time steps."""

from .boundaries import Dirichlet, Neumann, Periodic, Robin
from .burgers import Burgers
from .carleman import Nonlinearity
from .grids import Grid
from .integration import classical_integration
from .ode import ODE, LinearODE, LinearSystem, QuadraticODE
from .paper import burgers_problem, heat_eigenvalue, heat_problem
from .pde import ConvectionDiffusion
from .references import (
    ModelErrors,
    classical_explicit,
    classical_nonlinear_scheme,
    classical_scheme,
    classical_steady,
    explicit_limit,
    model_errors,
)
from .stepping import TimeStepper

__all__ = [
    "ODE",
    "Burgers",
    "ConvectionDiffusion",
    "Dirichlet",
    "Grid",
    "LinearODE",
    "LinearSystem",
    "ModelErrors",
    "Neumann",
    "Nonlinearity",
    "Periodic",
    "QuadraticODE",
    "Robin",
    "TimeStepper",
    "burgers_problem",
    "classical_explicit",
    "classical_integration",
    "classical_nonlinear_scheme",
    "classical_scheme",
    "classical_steady",
    "explicit_limit",
    "heat_eigenvalue",
    "heat_problem",
    "model_errors",
]
