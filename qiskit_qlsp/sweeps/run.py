"""Solves or estimates at every combination of some axes, on any executor, and resumes."""

from __future__ import annotations

import os
import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.validation import check_choice

from .file import TASKS, Record, SweepFile, point_key
from .plan import Planned, SweepPlan
from .point import VERSION, Job, describe
from .result import SweepPoint, SweepResult

Progress = Callable[[SweepPoint, int, int], object]


def sweep(
    problem: Any,
    axes: Mapping[str, Any],
    *,
    task: str = "solve",
    executor: Executor | Any = None,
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
    plan = SweepPlan(problem, axes, check_choice(task, "task", TASKS))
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
    jobs = [work for work in waiting if isinstance(work, Job)]
    for work in waiting:
        if isinstance(work, SweepPoint):  # Its system could not be built.
            ledger.enter(work)
    if pool is None:
        for job in jobs:
            ledger.enter(job.run())
    else:
        _run_on(pool, jobs, ledger, lambda: getattr(executor, "status", None) == "closed")
    result = SweepResult(task, names, tuple(ledger.points[key] for key in ledger.planned), reused)
    _warn_of(result)
    return result


class _Ledger:
    """Knows which points are done, and saves each as it arrives."""

    def __init__(
        self, planned: Sequence[Planned], file: SweepFile | None, progress: Progress | None
    ) -> None:
        self.planned = {point_key(item.work.parameters): item for item in planned}
        self.points: dict[Any, SweepPoint] = {}
        self._file, self._progress = file, progress
        self._attempts = dict.fromkeys(self.planned, 0)
        for key, (point, inputs, attempts) in file.records.items() if file else ():
            if key not in self.planned:
                continue
            self._attempts[key] = attempts
            # A system that cannot be built now has no inputs to compare, and fails as a point.
            if point.error is None and (wanted := self.planned[key].inputs):
                if inputs != wanted:
                    raise QLSPError(
                        f"{file and file.path}: belongs to another sweep. Its point {point.name} "
                        "was computed for another matrix, b or backend. Choose another path."
                    )
                self.points[key] = point

    def waiting(self) -> list[Job | SweepPoint]:
        """Return the work left, least tried first, so that no point blocks others for ever."""
        keys = sorted(self.planned, key=self._attempts.__getitem__)
        return [self.planned[key].work for key in keys if key not in self.points]

    def enter(self, point: SweepPoint, *, was_tried: bool = True, quietly: bool = False) -> None:
        key = point_key(point.parameters)
        if key in self.points:
            return
        if self._file:
            self._file.add(Record(point, self.planned[key].inputs, self._attempts[key] + was_tried))
        self.points[key] = point
        if self._progress and not quietly:
            self._progress(point, len(self.points), len(self.planned))


def _checked_executor(executor: Any) -> Executor | None:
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
            ledger.enter(_failed(job, "The executor cancelled it."), was_tried=False)
        elif (error := future.exception()) is None:
            ledger.enter(future.result())
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif isinstance(error, BrokenExecutor):
            stranded[job] = error
        else:
            ledger.enter(_failed(job, describe(error)))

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
    # A broken pool fails all that it held. The earliest is the suspect, and goes last next time.
    for place, job in enumerate(job for job in jobs if job in stranded):
        ledger.enter(_failed(job, describe(stranded[job])), was_tried=place == 0)


def _failed(job: Job, error: str) -> SweepPoint:
    return SweepPoint(parameters=job.parameters, error=error, version=VERSION)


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
            message = f"{len(found)} of {len(points)} points {what}. The first, {name}: {detail}"
            warn(message)
