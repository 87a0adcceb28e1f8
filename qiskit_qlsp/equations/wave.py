"""The wave equation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_qlsp.equations.boundaries import Boundaries
from qiskit_qlsp.equations.convection_diffusion import linear_part
from qiskit_qlsp.equations.fields import Combination, Field, FieldLike, Points
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.wave_system import WaveODE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import check_choice


class Wave(PDE):
    """∂²u/∂t² = ∇·(c² ∇u) + f, in one to three dimensions.

    It is discretised as a first-order system in energy variables, whose first unknowns are u.
    It is stepped by Crank–Nicolson, which keeps the energy; implicit Euler would damp the waves.

    The next unknowns hold ``∫ c ∇u dt``, and a source adds ``∫ f dt``. Without that last field a
    step is unitary in the norm of the cell volumes or the mass matrix; nearly so for elements of
    higher degree, or stretched or obtuse ones. Results hold u alone.

    Args:
        domain: ``(start, stop)``, one such pair per axis, or a scikit-fem mesh.
        boundary: As for :class:`ConvectionDiffusion`; Robin's a and b must be real.
        speed: c > 0, a number or a function of position.
        initial: u at t = 0.
        initial_velocity: ∂u/∂t at t = 0.
        source: f.
        breaks: As for :class:`ConvectionDiffusion`.

    Example:
        >>> from qiskit_qlsp.equations import Dirichlet, classical_integration
        >>> string = Wave((0, np.pi), boundary=Dirichlet(0), initial=np.sin).discretize(6)
        >>> classical_integration(string, time=np.pi).round(2)  # half a period
        array([-0.5 , -0.87, -1.  , -0.87, -0.5 ])
    """

    def __init__(
        self,
        domain: Any,
        *,
        boundary: Boundaries,
        speed: FieldLike = 1.0,
        initial: FieldLike = 0.0,
        initial_velocity: FieldLike = 0.0,
        source: FieldLike = 0.0,
        breaks: Any = None,
    ) -> None:
        super().__init__(domain, boundary=boundary, source=source, initial=initial, breaks=breaks)
        self.speed = Field(speed, "speed", self._inside)
        if self.speed.varies_in_time:
            raise QLSPError("speed cannot depend on t, only on position.", argument="speed")
        if any(np.iscomplexobj([side.a, side.b]) for side in self.conditions.values()):
            raise QLSPError(
                "boundary must have real a and b for waves in time. For one frequency, solve "
                "Helmholtz's equation: ConvectionDiffusion with reaction = -k**2.",
                argument="boundary",
            )
        self.diffusions = (Combination(np.square, self.speed),) * self.dimension
        self.initial_velocity = Field(
            initial_velocity, "initial_velocity", self._inside, per_unknown=True
        )

    @property
    def initial_data(self) -> tuple[Field, ...]:
        """The fields that are read at t = 0 alone."""
        return self.initial, self.initial_velocity

    def check_resolution(
        self, points: Points, widths: Any, *, central: bool, times: Sequence[float] = (0.0,)
    ) -> None:
        """Check the speed at ``points``."""
        if np.iscomplexobj(speed := self.speed(points)) or speed.min() <= 0:
            raise QLSPError("speed must be real and above zero everywhere.", argument="speed")

    def carries_waves(self, points: Points, t: float, *, central: bool) -> bool:
        """It always does."""
        return True

    def discretize(
        self,
        cells: Any = None,
        *,
        unknowns: Any = None,
        method: str | None = None,
        flux: str = "central",
        element: Any = None,
    ) -> LinearODE:
        """Return the system of ODEs. Its first ``solution_size`` unknowns are u on the grid.

        The arguments are those of :meth:`ConvectionDiffusion.discretize`. Nothing is convected,
        so the only ``flux`` is the central one.
        """
        check_choice(flux, "flux", ["central"])
        return WaveODE(linear_part(self, cells, unknowns, method, flux, element))
