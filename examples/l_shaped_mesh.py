"""Poisson's equation on an L-shaped scikit-fem mesh, solved through a circuit.

It needs the ``fem`` extra. The names of the mesh's boundaries are the keys of ``boundary``.
"""

import numpy as np
import skfem

from qiskit_qlsp import plot_solution, solve_steady
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann

mesh = skfem.MeshTri.init_lshaped().refined(2)
mesh = mesh.with_boundaries({"insulated": lambda point: np.isclose(point[0], -1)})
plate = ConvectionDiffusion(
    mesh, source=1.0, boundary={"insulated": Neumann(0), "default": Dirichlet(0)}
)
result = solve_steady(plate.discretize(element=skfem.ElementTriP1()), tol=1e-2)

print(result)
plot_solution(result).savefig("l_shaped_mesh.png")
assert result.solver_error <= 1e-2
