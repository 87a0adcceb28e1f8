"""Runs each measurement in a fresh process, on one core and with limited CPU time."""

import math
import multiprocessing
import os
import resource
import signal
from collections.abc import Iterator
from statistics import median

from .plan import CALLS, Route

_EXIT_SECONDS = 5
_WAITING_PER_CPU_SECOND = 5
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "RAYON", "NUMBA")


def prepare(routes: list[Route]) -> None:
    """Keep to one core, and import the libraries once, in the process that the others fork from."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS})
    os.environ["QISKIT_PARALLEL"] = "FALSE"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    # Importing Qrisp starts JAX's threads, and a fork after that can deadlock.
    modules = sorted({route.module for route in routes if route.tool != "qrisp"})
    multiprocessing.set_forkserver_preload([f"{__package__}.measure", *modules])


def _measure_and_send(route: Route, case: str, time_limit: float, sender) -> None:
    from .measure import measure  # NumPy must load after the thread limits are set.

    if not route.timed_runs:  # Under this limit, Linux counts CPU time only in whole ticks.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
        resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time_limit), hard))
    sender.send(measure(route, case))


def timed(measurements: list[tuple[Route, str]], time_limit: float) -> Iterator[dict]:
    """Yield each measurement with its median times, or its first run that failed.

    The runs take turns, spread evenly, so that a busy spell of the machine falls on all tools.
    """
    records: dict[tuple[Route, str], list[dict]] = {each: [] for each in measurements}
    turns = [
        ((turn + 0.5) / route.timed_runs, route, case)
        for route, case in measurements
        for turn in range(route.timed_runs)
    ]
    for _, route, case in sorted(turns, key=lambda turn: turn[0]):
        if all(record["status"] == "ok" for record in records[route, case]):
            records[route, case].append(run(route, case, time_limit))
    for runs in records.values():
        if runs[-1]["status"] != "ok":
            yield runs[-1]
        else:
            medians = {call: median(run["cpu_seconds"][call] for run in runs) for call in CALLS}
            yield runs[0] | {"cpu_seconds": medians}


def run(route: Route, case: str, time_limit: float) -> dict:
    """Return one measurement."""
    context = multiprocessing.get_context("forkserver")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure_and_send, args=(route, case, time_limit, sender))
    process.start()
    sender.close()
    patience = _WAITING_PER_CPU_SECOND * time_limit
    try:
        if receiver.poll(patience):
            record = receiver.recv()
            process.join(_EXIT_SECONDS)
            return record
        return {"status": "timed out", "detail": f"stopped after {patience:g} s"}
    except EOFError:
        process.join()
        if process.exitcode == -signal.SIGXCPU:
            return {"status": "timed out", "detail": f"stopped after {time_limit:g} CPU seconds"}
        return {"status": "failed", "detail": f"the process ended with code {process.exitcode}"}
    finally:
        process.kill()
        process.join()
