"""Solves or estimates at every combination of some axes, on any executor, and resumes."""

from __future__ import annotations

import os
import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import TYPE_CHECKING

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.validation import check_choice

from .file import TASKS, PointKey, Record, SweepFile, point_key
from .plan import SweepPlan, SweepProblem
from .point import VERSION, Job, describe
from .result import SweepPoint, SweepResult, SweepTask

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[SweepPoint, int, int], object]


def sweep(
    problem: SweepProblem,
    axes: Mapping[str, object],
    *,
    task: SweepTask = "solve",
    executor: Executor | Client | None = None,
    path: str | os.PathLike[str] | None = None,
    limits: Limits | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Solve a system, or estimate its cost, at every point of the product of some axes.

    Args:
        problem: A system, or a function that returns one. A system is a tuple ``(A, b)``, a
            ``LinearSystem``, a ``LinearODE`` (its steady state), a ``TimeStepper`` (its steps as
            one system), or a matrix alone if no b is needed. The function is called in this
            process.
        axes: For each name a list of values, a mapping from labels to values, or one value. A name
            is a parameter of the function, or else ``"b"`` or an option of the task, such as
            ``"tol"``, ``"method"`` or ``"backend"``.
        task: ``"solve"``, or ``"estimate"`` for the cost on each ``"backend"``. For
            ``"integral"`` and ``"estimate_integral"`` the problem is a ``LinearODE`` or a
            ``TimeStepper``, and the axes include ``"weight"`` and ``"error"``.
        executor: A ``concurrent.futures.Executor`` or a Dask ``Client``, which is left open. By
            default the points run here, one after another.
        path: A file to which each point is added as it arrives. The finished points that it holds
            already are not run again, and the failed ones are.
        limits: The largest solve to attempt.
        progress: Called as ``progress(point, done, total)`` once a point is saved.

    Raises:
        QLSPError: For bad axes, or a file that belongs to another sweep. Nothing has run then.

    Warns:
        QLSPWarning: If points failed or warned. Each keeps its own ``error`` and ``warnings``.

    Example:
        >>> from qiskit_qlsp import sweep
        >>> sweep(([[2, 1], [1, 2]], [4, 5]), {"tol": [1e-2, 1e-6]}).column("meets_tol")
        [True, True]
    """
    check_choice(task, "task", TASKS)
    plan = SweepPlan(problem, axes, task)
    pool = _checked_executor(executor)
    if not isinstance(limits, Limits | None):
        raise QLSPError(f"limits must be a qiskit_qlsp.Limits, not {limits!r}.")
    if progress is not None and not callable(progress):
        raise QLSPError("progress must be a function of (point, done, total).")
    names = tuple(plan.axes)
    file = None if path is None else SweepFile(path)
    if file:
        file.check_same_sweep(task, names)
    ledger = _Ledger(plan.jobs(limits, fingerprints=file is not None), file, progress)
    reused = len(ledger.points)
    if (waiting := ledger.waiting()) and file:
        file.prepare(task, names)
    for job in waiting:
        if pool is None or job.error is not None:
            ledger.enter(job.run())
    if pool is not None:
        jobs = [job for job in waiting if job.error is None]
        _run_on(pool, jobs, ledger, lambda: getattr(executor, "status", None) == "closed")
    result = SweepResult(task, names, tuple(ledger.points[key] for key in ledger.jobs), reused)
    _warn_of(result)
    return result


class _Ledger:
    """Knows which points are done, and saves each as it arrives."""

    def __init__(
        self, jobs: Sequence[Job], file: SweepFile | None, progress: Progress | None
    ) -> None:
        self.jobs = {point_key(job.parameters): job for job in jobs}
        self.points: dict[PointKey, SweepPoint] = {}
        self._file, self._progress = file, progress
        self._attempts = dict.fromkeys(self.jobs, 0)
        for key, (point, inputs, attempts) in file.records.items() if file else ():
            if key not in self.jobs:
                continue
            self._attempts[key] = attempts
            # A system that cannot be built now has no inputs to compare, and fails as a point.
            if point.error is None and (wanted := self.jobs[key].inputs):
                if inputs != wanted:
                    raise QLSPError(
                        f"{file and file.path}: belongs to another sweep. Its point {point.name} "
                        "was computed for another matrix, b or backend. Choose another path."
                    )
                self.points[key] = point

    def waiting(self) -> list[Job]:
        """Return the jobs left, least tried first, so that a crashing job cannot block others."""
        keys = sorted(self.jobs, key=self._attempts.__getitem__)
        return [self.jobs[key] for key in keys if key not in self.points]

    def enter(self, point: SweepPoint, *, was_tried: bool = True, quietly: bool = False) -> None:
        """Save a point, count the attempt if it ``was_tried``, and report it unless ``quietly``."""
        key = point_key(point.parameters)
        if key in self.points:
            return
        if self._file:
            self._file.add(Record(point, self.jobs[key].inputs, self._attempts[key] + was_tried))
        self.points[key] = point
        if self._progress and not quietly:
            self._progress(point, len(self.points), len(self.jobs))


def _checked_executor(executor: object) -> Executor | None:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor | None):
        raise QLSPError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    return executor


def _run_on(
    executor: Executor, jobs: Sequence[Job], ledger: _Ledger, is_closed: Callable[[], bool]
) -> None:
    # Callbacks, since as_completed never hears of a future that a shutdown has cancelled.
    arrivals: queue.SimpleQueue[Future[SweepPoint]] = queue.SimpleQueue()
    pending: dict[Future[SweepPoint], Job] = {}
    stranded: dict[Job, BaseException] = {}

    def collect(future: Future[SweepPoint]) -> None:
        job = pending.pop(future)
        if future.cancelled():
            ledger.enter(job.failed("The executor cancelled it."), was_tried=False)
        elif (error := future.exception()) is None:
            ledger.enter(future.result())
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif isinstance(error, BrokenExecutor):
            stranded[job] = error
        else:
            ledger.enter(job.failed(describe(error)))

    try:
        for job in jobs:
            try:
                future = executor.submit(job.run)
            except Exception as error:
                stranded[job] = error
                continue
            pending[future] = job
            future.add_done_callback(arrivals.put)
            while not arrivals.empty():
                collect(arrivals.get())
        while pending:
            try:
                arrived = arrivals.get(timeout=1)
            except queue.Empty:
                if is_closed():  # A Dask client that loses its scheduler may never answer.
                    lost = BrokenExecutor("The connection to the scheduler was lost.")
                    stranded |= dict.fromkeys(pending.values(), lost)
                    break
            else:
                collect(arrived)
    finally:
        unstoppable = [future for future in pending if not future.cancel()]
        for future in unstoppable:
            if future.done() and future.exception() is None:
                ledger.enter(future.result(), quietly=True)
    # A broken pool fails every job that it held. The earliest most likely broke it, so only that
    # job counts as tried, and it runs last when the sweep resumes.
    for place, job in enumerate(job for job in jobs if job in stranded):
        ledger.enter(job.failed(describe(stranded[job])), was_tried=place == 0)


def _warn_of(result: SweepResult) -> None:
    points = result.points
    findings: dict[str, list[tuple[str, str | None]]] = {
        "failed": [(p.name, p.error) for p in result.failed],
        "warned": [(p.name, p.warnings[0]) for p in points if p.warnings],
        f"are not from version {VERSION}": [
            (p.name, p.version) for p in points if p.version != VERSION
        ],
    }
    for what, found in findings.items():
        if found:
            name, detail = found[0]
            warn(f"{len(found)} of {len(points)} points {what}. The first, {name}: {detail}")
