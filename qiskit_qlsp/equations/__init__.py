"""From a differential equation to linear systems: discretisation, Carleman, time steps."""

from .boundaries import Dirichlet, Neumann, Periodic, Robin
from .burgers import Burgers
from .carleman import Nonlinearity
from .convection_diffusion import ConvectionDiffusion
from .grids import Grid
from .integration import classical_integration
from .linear import LinearODE
from .model_error import ModelErrors, model_errors
from .ode import ODE, LinearSystem
from .outputs import Energy, Flux, Mean, Point
from .paper import burgers_problem, heat_eigenvalue, heat_problem
from .quadratic import QuadraticODE
from .references import (
    classical_explicit,
    classical_nonlinear_scheme,
    classical_scheme,
    classical_steady,
    explicit_limit,
)
from .stepping import TimeStepper
from .stokes import Flow, FreeSlip, Stokes
from .wave import Wave

__all__ = [
    "ODE",
    "Burgers",
    "ConvectionDiffusion",
    "Dirichlet",
    "Energy",
    "Flow",
    "Flux",
    "FreeSlip",
    "Grid",
    "LinearODE",
    "LinearSystem",
    "Mean",
    "ModelErrors",
    "Neumann",
    "Nonlinearity",
    "Periodic",
    "Point",
    "QuadraticODE",
    "Robin",
    "Stokes",
    "TimeStepper",
    "Wave",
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
