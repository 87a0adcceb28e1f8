"""Builds a solver, runs it, and checks what came out."""

from __future__ import annotations

import dataclasses
from typing import Unpack

from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.equations import ODE, TimeStepper
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.lifting import Equation
from qiskit_qlsp.equations.linear import warn_if_unbalanced
from qiskit_qlsp.equations.model_error import Exact, exact_values
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.methods.calibration import needs_norm
from qiskit_qlsp.methods.inverse import Tuned
from qiskit_qlsp.methods.loading import VectorLike
from qiskit_qlsp.methods.options import Room
from qiskit_qlsp.readout.reader import EngineReader, calibrate
from qiskit_qlsp.solving.building import Solvable, make_solver, solver_for
from qiskit_qlsp.solving.options import RunKeywords, SolveKeywords, solver_options
from qiskit_qlsp.solving.running import run
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.solving.solver import Solver, require_solver
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.transpiler.devices import DeviceLike
from qiskit_qlsp.validation import MAX_UNKNOWNS, as_array

from .columns import solve_columns
from .options import decode


def build_solver(
    A: Solvable,
    b: VectorLike | None = None,
    tol: float = 1e-3,
    method: str = "auto",
    encoding: str = "auto",
    kappa: float | None = None,
    *,
    cutoff: float | None = None,
    solution_norm: float | None = None,
    phase_solver: str = "nlft",
    target: DeviceLike | None = None,
) -> Solver:
    """Build a circuit whose final state holds ``x = A⁺b``.

    Nothing is simulated, with one exception: kernel reflection without ``solution_norm`` finds
    the norm on Aer, for ``circuit`` and ``scale``, and ``search_queries`` counts those runs. A call
    that takes shots does not rely on them, and searches anew on its own backend.

    Args:
        A: A matrix of any shape: an array, a nested list, a SciPy sparse matrix, a
            ``SparsePauliOp`` or a ``BlockEncodingGate``. Or an equation on a grid of any size.
        b: A vector, or a circuit that prepares one from zero. An equation has its own. Left out
            for a matrix, the circuit suits any b, and ``solver.with_rhs(b)`` adds the loading.
        tol: The bound on ``‖x - A⁺b‖ / ‖A⁺b‖``, from 1e-11 to below 1.
        method: ``"qsvt"`` for any matrix; ``"definite"`` for about √κ queries where a diagonal
            scaling makes A Hermitian and diagonally dominant; ``"kernel_reflection"`` for a success
            probability near one; ``"direct"`` for one query to the inverse of a constant stencil;
            ``"preconditioned"`` for materials that vary on a box, or ``"multilevel"`` if tol is
            tight; ``"projection"`` for a Stokes flow;
            ``"polynomial"`` for a matrix near a multiple of I, or for the steps of a run;
            ``"reference"`` for the paper's. ``"auto"`` takes the lowest depth per success;
            ``print(solver.comparison)`` shows what it weighed.
        encoding: As the ``method`` of ``block_encode``.
        kappa: ``alpha / σ_min``. By default it is bounded from the matrix; one too small warns.
        cutoff: Singular values below this fraction of the largest count as zero.
        solution_norm: ‖x‖, for kernel reflection. ``solver.scale`` is only as accurate as this
            is; ``solve`` corrects it from the run.
        phase_solver: ``"nlft"``, ``"pyqsp"``, or one that another package installs.
        target: A device, as ``estimate_resources`` takes it. Designs whose guessed costs are close
            are then routed for it, and their success probabilities are those of this b.
            With ``"clifford+t"``, the design of the fewest T gates per success is taken.

    Raises:
        QLSPError: For bad input, or a method that does not apply.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> from qiskit_qlsp import build_solver
        >>> solver = build_solver([[2, 1], [1, 2]], [4, 5])
        >>> (solver.scale * Statevector(solver.circuit).data[solver.indices]).real.round(2)
        array([1., 2.])
    """
    options = solver_options(
        tol=tol,
        method=method,
        encoding=encoding,
        kappa=kappa,
        cutoff=cutoff,
        solution_norm=solution_norm,
        phase_solver=phase_solver,
    )
    # A matrix's circuit may yet be run on Aer. An equation may be of any size.
    if target is None and not isinstance(A, ODE | TimeStepper):
        options = dataclasses.replace(options, room=Room())
    if b is None and not isinstance(A, Equation | PDE):
        b = Unknown()
    solver = make_solver(A, b, options, target)
    if isinstance(b, Unknown) and isinstance(solver.program.inverse, Tuned):
        raise QLSPError("b is missing, and a kernel reflection is built around its b.")
    if solver.program.rhs.is_zero:
        is_offset = bool(solver.program.system.offset)
        x = "the function that meets the boundary data, which solve gives" if is_offset else "x = 0"
        advice = "" if b is None else " For a solver that is to take other vectors, leave b out."
        raise QLSPError(f"b is zero, which is no quantum state. The solution is {x}.{advice}")
    if not needs_norm(solver.program):
        return solver
    engine = engine_for()
    try:
        engine.check(solver.program)
    except LimitError as error:
        raise LimitError(
            "Kernel reflection is tuned to ‖x‖, and this system is too large to find that on Aer. "
            "Pass solution_norm, or choose another method."
        ) from error
    with engine.running():
        return dataclasses.replace(
            solver, program=calibrate(solver.program, EngineReader(engine))[0]
        )


def solve(
    A: Solvable,
    b: VectorLike | None = None,
    tol: float = 1e-3,
    *,
    exact: Exact | None = None,
    **options: Unpack[SolveKeywords],
) -> Solution:
    """Solve ``A x = b`` through a circuit, and read x from its final state or from shots.

    Args:
        A: The matrix, as for ``build_solver``. If it is singular or not square, x is ``A⁺b``. Or a
            ``LinearODE`` for its steady state, or a ``TimeStepper`` for its last step.
        b: The right-hand side, or several as the columns of a matrix. x then has a column for
            each, and ``tol`` and ``shots`` are those of each.
        tol: The bound on ``‖x - A⁺b‖ / ‖A⁺b‖``, sign and norm included.
        exact: An equation's exact solution, as ``model_errors`` takes it. It is only compared with.
        **options: Those of ``build_solver`` but ``target``, which shape the circuit, and those of
            ``run_solver``, which say where it runs. On Aer, ``"auto"`` passes over a design that
            would be far slower to simulate than another.

    Raises:
        QLSPError: For bad input, or a job too large for its backend.

    Example:
        >>> from qiskit_qlsp import solve
        >>> solve([[2, 1], [1, 2]], [4, 5]).x.round(2)
        array([1., 2.])
    """
    shaping, engine = decode(tol, options)
    if exact is not None:  # A bad one is found now, and not when the solution is printed.
        if not isinstance(A, ODE | TimeStepper):
            raise QLSPError(
                "exact is the solution of an equation, and A is a matrix. Leave it out."
            )
        ode, time = equation_of(A)
        if ode.size <= MAX_UNKNOWNS:  # A larger grid is compared with nothing.
            exact_values(ode, exact, time)
    shape = getattr(b, "shape", None) or (
        as_array(b, "b").shape if isinstance(b, list | tuple) else ()
    )
    if len(shape) == 2 and min(shape) > 1:
        return solve_columns(A, b, shaping, engine)
    solution = run(solver_for(A, b, shaping, engine), engine)
    if isinstance(A, ODE):
        warn_if_unbalanced(A)
    return dataclasses.replace(solution, exact=exact)


def solve_steady(
    ode: ODE,
    tol: float = 1e-3,
    *,
    exact: Exact | None = None,
    **options: Unpack[SolveKeywords],
) -> Solution:
    """Solve ``A u + f = 0``, the steady state of a linear equation, through a circuit.

    This is ``solve(ode)``.

    Args:
        ode: A linear system, such as ``pde.discretize(...)`` returns.
        tol: The bound on the relative error of u, against the same system solved exactly.
        exact: The exact solution, as ``model_errors`` takes it. It is only compared with.
        **options: The other options of ``solve``.

    Raises:
        QLSPError: For bad input, an equation with no steady form, or a job that is too large.

    Example:
        >>> from qiskit_qlsp import solve_steady
        >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
        >>> rod = ConvectionDiffusion((0, 1), source=32, boundary=Dirichlet(0))
        >>> solve_steady(rod.discretize(4)).u.round(1)
        array([3., 4., 3.])
    """
    if not isinstance(ode, ODE):
        raise QLSPError(
            f"ode must be a LinearODE, not a {type(ode).__name__}. For a PDE, pass "
            "pde.discretize(cells)."
        )
    return solve(ode, tol=tol, exact=exact, **options)


def run_solver(solver: Solver, *, search: bool = False, **options: Unpack[RunKeywords]) -> Solution:
    """Run a solver from ``build_solver`` or ``amplify``, and read x.

    On a service, a job holds one circuit and at most a million shots. All jobs of a round, up to
    1,000, are submitted before any is waited for; time steps and searches take several rounds.
    Twirling may change the number of shots, and results count those that ran. An estimator refuses
    ``mitigate``: set its own ``resilience_level``. With ``mitigate``, 68% of the shots run the
    circuit, 24% its tripled gates, 4% a mirror circuit and 4% the readout calibration.

    Args:
        solver: The solver.
        search: Let a kernel reflection first look for ‖x‖ by short, rough runs.
        **options: The keywords below. Every function that runs a circuit takes them.

    Keyword Args:
        backend: ``"aer"``, the default, or an ``AerSimulator``, which is used as it is configured.
            ``"emulator"`` computes the same amplitudes by sparse products, with no gates.
            ``"mps"`` simulates the gates as a matrix product state, at any width. With
            ``shots``, also ``"heron"``, ``"nighthawk"``, any ``BackendV2`` or a V2 sampler.
        limits: The largest job to attempt, as ``Limits``.
        shots: Read x from this many measurements in all, by tomography. Their error comes on top
            of ``tol``, and is reported as ``standard_error``.
        seed: Makes simulated shots repeatable.
        runtime_options: Options for the qiskit-ibm-runtime sampler, such as error suppression.
        mitigate: Spend part of the shots on correcting readout errors and gate noise.
        job_ids: The jobs of an earlier, equal call. Those that finished are not run again.
        timeout: The most seconds to wait for a device. With zero, jobs are only submitted.
        progress: Whether to show a bar on standard error once a run has taken a few seconds.

    Example:
        >>> from qiskit_qlsp import build_solver, run_solver
        >>> run_solver(build_solver([[2, 1], [1, 2]], [4, 5]), backend="emulator").x.round(2)
        array([1., 2.])
    """
    require_solver(solver)
    return run(solver, engine_for(**options), search=search)
