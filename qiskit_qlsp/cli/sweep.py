"""``qlsp sweep``: many solves or estimates, here, in processes or on a Dask cluster."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

from . import estimate, integral, options, output, problems

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

    from qiskit_qlsp.sweeps.plan import SweepProblem, SweepSystem
    from qiskit_qlsp.sweeps.result import SweepPoint, SweepTask

_EQUATION_AXES = {
    name: (flag.get("type", str), ", ".join(flag.get("choices", [flag["help"]])))
    for name, flag in problems.FLAGS.items()
    if name != "all_at_once"
} | {"steps": (int, "steps taken as one linear system (default: the first step alone)")}
_OTHER_AXES = {
    "rhs": (str, "files of right-hand sides (default: the equation's or file's own, or all ones)"),
    **options.SOLVER_FLAGS,
    "shots": (options.count, "numbers of shots from which to read x (default: amplitudes)"),
    "seed": (int, "seeds of the shots, or of an estimate's layout"),
    "backend": (str, "%(backends)s (default: the first); devices go with --estimate or --shots"),
}


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "sweep",
        help="solve or estimate at many sizes, time steps, tolerances or devices",
        description="Solve a linear system, or estimate its cost, at every combination of the "
        "values given. The exit code is 1 if any point failed.",
    )
    parser.add_argument(
        "problem", metavar="PROBLEM", help="heat, burgers, a .toml problem file or a matrix file"
    )
    parser.add_argument("--estimate", action="store_true", help="count the cost; simulate nothing")
    parser.add_argument(
        "--integral", action="store_true", help="find the number of qlsp integral, in place of x"
    )
    axes = parser.add_argument_group("the axes, each with one or more values")
    for name, (kind, text) in (_EQUATION_AXES | _OTHER_AXES | integral.FLAGS).items():
        options.add_flag(axes, name, type=kind, nargs="+", action="extend", help=text)
    axes.add_argument(
        "--mitigate", choices=("no", "yes"), nargs="*", help="correct shots for noise (alone: yes)"
    )
    group = parser.add_argument_group("where it runs (default: in this process)")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, metavar="N", help="in N processes on this machine")
    place.add_argument("--scheduler", metavar="ADDRESS", help="on the Dask cluster at this address")
    options.add_limits(group)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="save points to this .jsonl as they arrive, and resume from it",
    )
    parser.set_defaults(handler=_sweep)


def _sweep(args: argparse.Namespace) -> int:
    output.check_writable(args.out, "--out", (".jsonl",))
    problem, axes, rhs_source = _problem_and_axes(args)
    from qiskit_qlsp.sweeps.run import sweep

    def report(point: SweepPoint, done: int, total: int) -> None:
        state = "failed" if point.error else f"{point.seconds:.1f} s"
        output.complain(f"[{done}/{total}] {point.name}: {state}")

    task: SweepTask = "estimate" if args.estimate else "solve"
    if args.integral:
        task = "estimate_integral" if args.estimate else "integral"
    limits = options.limits(args)
    with _executor(args) as pool:
        result = sweep(
            problem, axes, task=task, executor=pool, path=args.out, limits=limits, progress=report
        )
    fields = {
        "task": result.task,
        "axes": result.axes,
        "rhs_source": rhs_source,
        "failed": len(result.failed),
        "reused": result.reused,
        "points": [vars(point) for point in result.points],
    }
    heading = f"b: {rhs_source}\n\n" if rhs_source else ""
    output.emit(args, fields, lambda: heading + result.summary())
    return 1 if result.failed else 0


def _problem_and_axes(args: argparse.Namespace) -> tuple[SweepProblem, options.Flags, str | None]:
    """Return the problem, the axes, and the origin of b if a matrix file supplies or lacks it."""
    from qiskit_qlsp.io import read_matrix, read_vector
    from qiskit_qlsp.io.problem import read_problem

    kind = problems.kind_of(args.problem)
    axes = options.given(args, _EQUATION_AXES)
    problems.check_flags({name: max(values) for name, values in axes.items()}, kind)
    if args.integral:
        return *integral.sweep_of(args, axes), None
    for name in options.given(args, integral.FLAGS):
        raise QLSPError(f"{options.flag(name)} goes with --integral. Add that.")
    if args.rhs:
        axes["b"] = {path: read_vector(path) for path in args.rhs}
    axes["tol"] = options.DEFAULT_TOL
    if kind == "file":
        axes |= problems.solver_options(read_problem(args.problem))
    axes |= options.given(args, [*options.SOLVER_FLAGS, "shots", "seed"])
    if args.mitigate is not None:
        if not args.shots:
            raise QLSPError("--mitigate corrects measurements. Add --shots.")
        axes["mitigate"] = [word == "yes" for word in args.mitigate or ["yes"]]
    axes["backend"] = _backends(args)
    if kind != "matrix":
        from qiskit_qlsp.methods.registry import WITHOUT_ENTRIES

        needs_equation = any(name in WITHOUT_ENTRIES for name in axes.get("method", ()))
        return lambda **flags: _system(args, kind, flags, needs_equation), axes, None
    if args.rhs:
        return read_matrix(args.problem), axes, None
    stored = problems.matrix_system(args.problem, None, to_solve=not args.estimate)
    matrix, rhs, rhs_source = problems.one_rhs(stored)
    return matrix if rhs is None else (matrix, rhs), axes, rhs_source


def _backends(args: argparse.Namespace) -> dict[str, str | None]:
    """Return the axis of backends, each checked against ``--estimate`` and ``--shots``."""
    if args.estimate and args.shots:
        raise QLSPError("--estimate runs nothing, so it takes no --shots. Leave one of them out.")
    from qiskit_qlsp.engines.options import RunOptions
    from qiskit_qlsp.engines.registry import engine_for

    default = RunOptions().backend_name
    names = args.backend or [options.DEVICES[0] if args.estimate else default]
    for name in names:
        is_device = name in options.DEVICES
        if args.estimate and name not in options.COSTED_TARGETS:
            known = " or ".join(options.COSTED_TARGETS)
            raise QLSPError(f"--backend {name} is no device. Use {known}.")
        if is_device and not (args.estimate or args.shots):
            raise QLSPError(f"--backend {name} is a device, which goes with --estimate or --shots.")
        if not (is_device or args.estimate):
            engine_for(backend=name, shots=max(args.shots) if args.shots else None)
    # Stored sweeps hold the default as None.
    return {name: None if name == default else name for name in names}


def _system(
    args: argparse.Namespace, kind: problems.Kind, flags: options.Flags, needs_equation: bool
) -> SweepSystem:
    """Return the system of one point. Some methods need the equation, and not its matrix."""
    from qiskit_qlsp.equations import LinearSystem

    if "steps" in flags:
        flags["all_at_once"] = True
    elif kind != "file":
        flags["steps"] = 1
    problem = problems.from_flags(args, kind, flags)
    if problem.ode.is_steady_only or (needs_equation and problem.stepper is None):
        return problem.ode
    if args.estimate:
        return estimate.system_of(problem).matrix
    if (stepper := problem.stepper) is None:
        return problem.ode.steady()
    if problem.all_at_once:
        return stepper
    return LinearSystem(stepper.matrix(), lambda: stepper.rhs(0, stepper.initial_state))


def _executor(args: argparse.Namespace) -> AbstractContextManager[Executor | Client | None]:
    if args.scheduler is not None:
        return _dask_client(args.scheduler)
    return nullcontext() if args.workers is None else _process_pool(args.workers)


@contextmanager
def _process_pool(workers: int) -> Iterator[Executor]:
    import signal
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import active_children, get_context

    if workers < 1:
        raise QLSPError(f"--workers must be at least 1, not {workers}.")
    others = set(active_children())
    # A forked child can hang in the thread pools that Qiskit and Aer start.
    context = get_context("spawn")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)  # Only this process should handle it.
    with ProcessPoolExecutor(workers, context, signal.signal, ignore_ctrl_c) as pool:
        try:
            yield pool
        except BaseException:
            # Leaving the pool would otherwise wait for points that will never be saved.
            for worker in set(active_children()) - others:
                worker.terminate()
            raise


@contextmanager
def _dask_client(address: str) -> Iterator[Client]:
    try:
        from distributed import Client
    except ImportError:
        raise QLSPError('--scheduler needs Dask: pip install "qiskit-qlsp[dask]".') from None
    if not address.strip():
        raise QLSPError("--scheduler is empty. Give the address that the scheduler printed.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QLSPError(
            f"--scheduler {address}: no Dask scheduler answered ({error}). Give the address that "
            "it printed, as tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            output.complain(f"{address} has no workers yet; waiting for them")
        yield client
