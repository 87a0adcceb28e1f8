"""The plots show the values that the circuits gave."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, evolve, solve_steady
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, TimeStepper, heat_problem
from qiskit_qlsp.plotting.profiles import plot_solution


def test_profiles_put_markers_on_a_classical_line_that_reaches_the_wall():
    result = evolve(TimeStepper(heat_problem(2), dt=1, steps=3), backend="emulator")
    (axes,) = plot_solution(result).axes
    line, markers = axes.lines[-2:]
    assert np.array_equal(markers.get_ydata(), result.u)
    assert np.array_equal(line.get_ydata(), [1, *result.classical_u])
    assert "emulator" in [text.get_text() for text in axes.get_legend().texts]


def test_a_box_in_three_dimensions_shows_its_middle_slice():
    box = ConvectionDiffusion([(0, 1)] * 3, source=lambda x, z: x + z, boundary=Dirichlet(0))
    result = solve_steady(box.discretize(unknowns=(2, 4, 3)), backend="emulator")
    axes = plot_solution(result).axes[0]
    assert np.array_equal(axes.collections[0].get_array(), result.u.reshape(2, 4, 3)[:, :, 1].T)
    assert "z = 0.5" in axes.get_title()


def test_anything_else_is_refused():
    with pytest.raises(QLSPError, match="evolve"):
        plot_solution(np.ones(3))


@pytest.mark.parametrize("kind", ["ElementTriP1", "ElementTriP2", "ElementQuad1"])
def test_a_mesh_is_shaded_between_its_corners_with_the_boundary_put_back(kind):
    element = getattr(pytest.importorskip("skfem"), kind)()
    tilt = ConvectionDiffusion([(0, 1)] * 2, boundary=Dirichlet(lambda x, y: 1 + x - 2 * y))
    ode = tilt.discretize(3, method="fem", element=element)
    figure = plot_solution(solve_steady(ode, tol=1e-4, backend="emulator"))
    x, y = ode.grid.basis.mesh.p
    assert np.allclose(figure.axes[0].collections[0].get_array(), 1 + x - 2 * y, atol=1e-3)
