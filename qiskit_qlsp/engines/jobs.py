"""Jobs on a service: submitted together, named in every failure, and collected from their ids."""

from __future__ import annotations

import contextlib
import hashlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.exceptions import JobError, LimitError, QLSPError
from qiskit_qlsp.progress import progress_bar

from .options import RunOptions

# A primitive's job or a backend's, and its result. Providers share no base class for either.
ServiceJob: TypeAlias = Any
JobResult: TypeAlias = Any
JobFinder: TypeAlias = Callable[[str], ServiceJob]

# More jobs than this in one round are taken for a mistake in the number of shots.
MAX_JOBS = 1000
_POLL_SECONDS = 2.0
_LABEL, _PLACEMENT = "qlsp_job", "qlsp_placement"


class Task(NamedTuple):
    """One job: its circuit, and the call that submits that circuit and returns the job."""

    circuit: QuantumCircuit
    submit: Callable[[QuantumCircuit], ServiceJob]


class Jobs:
    """The jobs of one run, which come in rounds that may each depend on the ones before.

    A job's circuit carries a label, which comes back with its result. The label is made from the
    circuit before compilation, so it outlasts a new calibration of the device.

    Args:
        options: Of these, ``job_ids``, ``timeout`` and ``progress`` are used.
        retrieve: Returns the job that has an id, if the backend can.

    Attributes:
        ids: The ids of all jobs that were given or submitted.
    """

    def __init__(self, options: RunOptions, retrieve: JobFinder | None) -> None:
        if options.job_ids and retrieve is None:
            raise QLSPError(
                "job_ids need a backend that finds jobs again: one of IBM's, or one with "
                "retrieve_job.",
                argument="job_ids",
            )
        self.ids = list(options.job_ids)
        self._options, self._retrieve = options, retrieve
        self._rounds, self._waited = 0, 0.0
        self._finished: dict[str, tuple[str, JobResult]] = {}

    def run(self, tasks: Sequence[Task], subject: str, placement: str = "") -> list[JobResult]:
        """Submit every task that no job in ``job_ids`` has done, and then wait for all results.

        Args:
            tasks: The jobs of one round.
            subject: A digest of all that decides what the jobs measure.
            placement: A digest of the compiled circuit, if all jobs must use the same qubits.
        """
        if not self._rounds:
            self._collect()
        self._rounds += 1
        labels = [f"qlsp-{subject}-{self._rounds}-{index}" for index in range(len(tasks))]
        results = {one: self._finished.pop(one)[1] for one in labels if one in self._finished}
        missing = {one: task for one, task in zip(labels, tasks, strict=True) if one not in results}
        if missing:
            self._require_same_run(list(results.values()), placement)
        jobs = {}
        for label, task in missing.items():
            circuit = task.circuit.copy(label)
            circuit.metadata = {_LABEL: label, _PLACEMENT: placement}
            with self._failing_as("A job could not be submitted"):
                jobs[label] = task.submit(circuit)
                self.ids.append(_id_of(jobs[label]))
            if self._options.progress and self._retrieve:  # Shown now, in case we are killed.
                sys.stderr.write(f"Submitted job {self.ids[-1]}\n")
        with progress_bar("waiting for jobs", len(jobs), ticks=True) as advance:
            for label, job in jobs.items():
                with self._failing_as(f"Job {_id_of(job)} gave no result"):
                    results[label] = self._result(job)
                advance(1)
        return [results[label] for label in labels]

    @contextlib.contextmanager
    def named_on_failure(self) -> Iterator[None]:
        """Add the ids to any error or interrupt, so that what was paid for can be collected."""
        try:
            yield
        except BaseException as error:
            if self.ids and not hasattr(error, "job_ids"):
                error.add_note(self._advice())
                error.job_ids = tuple(self.ids)  # type: ignore[attr-defined]
            raise

    def _collect(self) -> None:
        """Wait for the given jobs. One that failed or was cancelled will be submitted again."""
        for job_id in self._options.job_ids:
            assert self._retrieve is not None
            with self._failing_as(f"Job {job_id} could not be collected"):
                job = self._retrieve(job_id)
                try:
                    result = self._result(job)
                except Exception:
                    if not _has_failed(job):
                        raise
                    self.ids.remove(job_id)
                    continue
            self._finished[_metadata(result).get(_LABEL, job_id)] = job_id, result

    def _require_same_run(self, collected: list[JobResult], placement: str) -> None:
        """Refuse to submit more if the jobs in ``job_ids`` came from another call or layout."""
        if strangers := [job_id for job_id, _ in self._finished.values()]:
            raise JobError(
                f"Jobs {strangers} did not run the circuits of this call, so nothing more was "
                "submitted. Repeat the call with the same system, options and shots, and all of "
                "its job_ids.",
                job_ids=self.ids,
            )
        if any(_metadata(result).get(_PLACEMENT, "") != placement for result in collected):
            raise JobError(
                f"The circuit now compiles differently than for jobs {self.ids}, and mitigation "
                "compares runs on the same qubits. Leave out the job_ids of the unfinished round.",
                job_ids=self.ids,
            )

    def _result(self, job: ServiceJob) -> JobResult:
        timeout = self._options.timeout
        while timeout is not None and not job.in_final_state():
            if self._waited >= timeout:
                raise TimeoutError(f"timeout={timeout:g} s has passed, and the jobs go on.")
            start = time.monotonic()
            time.sleep(min(_POLL_SECONDS, timeout - self._waited))
            self._waited += time.monotonic() - start
        result = job.result()
        if result is None or not getattr(result, "success", True):
            raise RuntimeError(getattr(result, "status", "The result is empty."))
        return result

    @contextlib.contextmanager
    def _failing_as(self, event: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise JobError(
                f"{event} ({type(error).__name__}: {error}). {self._advice()}", job_ids=self.ids
            ) from error

    def _advice(self) -> str:
        if not self.ids:
            return "Nothing was submitted."
        if self._retrieve is None:
            return f"The jobs of this run are {self.ids}."
        return f"To go on from the jobs of this run, repeat the call with job_ids={self.ids}."


def require_few_jobs(count: int) -> None:
    """Refuse a round of more jobs than anybody means to pay for."""
    if count > MAX_JOBS:
        raise LimitError(
            f"These shots take {count:,} jobs on this backend, and the limit is {MAX_JOBS:,}. "
            "Take fewer shots."
        )


def digest(circuit: QuantumCircuit, *more: object) -> str:
    """Return a digest of a circuit of plain gates, which rounding errors in angles leave alone."""
    hashed = hashlib.sha256(repr(more).encode())
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    for item in circuit.data:
        hashed.update(f"{item.name}{[index[qubit] for qubit in item.qubits]}".encode())
        for value in item.params:
            hashed.update((np.round(np.asarray(value, dtype=complex), 6) + 0j).tobytes())
    hashed.update((np.round(np.exp(1j * float(circuit.global_phase)), 6) + 0j).tobytes())
    return hashed.hexdigest()[:16]


def _id_of(job: ServiceJob) -> str:
    return str(job.job_id()) if hasattr(job, "job_id") else repr(job)


def _has_failed(job: ServiceJob) -> bool:
    status = job.status()
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def _metadata(result: JobResult) -> dict[str, str]:
    """Return the metadata of the circuit behind a primitive's or a backend's result."""
    if not hasattr(result, "get_counts"):
        return dict(result[0].metadata.get("circuit_metadata") or {})
    header = result.results[0].header or {}
    return {_LABEL: header.get("name"), **(header.get("metadata") or {})}
