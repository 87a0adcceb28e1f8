"""The points of a sweep, finished or failed."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from qiskit_qlsp.report import Report, table
from qiskit_qlsp.validation import check_choice

SweepTask: TypeAlias = Literal["solve", "estimate", "integral", "estimate_integral"]
Label: TypeAlias = str | float | None
"""What stands for a value of an axis, in tables and in the file."""

# The figures in the summary of each task.
_SHOWN = {
    "solve": ("num_qubits", "queries", "kappa", "success_probability", "residual"),
    "estimate": ("num_qubits", "queries", "encoding_two_qubit_depth", "two_qubit_depth", "t_count"),
    "integral": ("value", "error_bound", "uses", "shots"),
    "estimate_integral": ("uses", "total_two_qubit_depth", "t_count", "classical_operations"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepPoint:
    """One combination of the axes, and what came of it.

    Attributes:
        parameters: The value, or the label of the value, on each axis.
        values: The figures of the solve, ``x`` among them, or of the estimate. Empty on failure.
        error: Why the point failed, or ``None``.
        warnings: The warnings that the point gave.
        seconds: The time that the point took on its worker.
        version: The version of the package that computed the point.
    """

    parameters: dict[str, Label]
    values: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    version: str = ""

    @property
    def name(self) -> str:
        """The parameters in words."""
        return ", ".join(f"{axis}={value}" for axis, value in self.parameters.items())


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Report):
    """The points of a sweep, with the last axis changing fastest.

    Attributes:
        task: As it was given to ``sweep``.
        axes: The names of the axes.
        points: Every point, the failed ones included.
        reused: How many points were read from the file and not computed.
    """

    task: str
    axes: tuple[str, ...]
    points: tuple[SweepPoint, ...]
    reused: int = 0

    @property
    def failed(self) -> tuple[SweepPoint, ...]:
        """The points that have an ``error``."""
        return tuple(point for point in self.points if point.error is not None)

    def column(self, name: str) -> list[Any]:
        """Return an axis, or else a figure, at every point. A failed point's figure is ``None``."""
        if name in self.axes:
            return [point.parameters[name] for point in self.points]
        if figures := dict.fromkeys(key for point in self.points for key in point.values):
            check_choice(name, "column", [*self.axes, *figures])
        return [point.values.get(name) for point in self.points]

    def summary(self) -> str:
        """Return a table of the main figures, and under it the errors and warnings."""
        return "\n".join([self._table("plain"), "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(html.escape, self._notes()))
        return f"{self._table('html')}<p>{notes}</p>"

    def _table(self, form: str) -> str:
        figures = _SHOWN[self.task]
        axes = [map(str, self.column(axis)) for axis in self.axes]
        cells = [[_cell(point.values.get(name)) for point in self.points] for name in figures]
        return table(list(zip(*axes, *cells, strict=True)), [*self.axes, *figures], form)

    def _notes(self) -> list[str]:
        sources = dict.fromkeys(
            str(p.values["backend"]) for p in self.points if "backend" in p.values
        )
        verb = "Estimated for" if self.task.startswith("estimate") else "Solved on"
        return [
            f"{len(self.points)} points: {len(self.failed)} failed, {self.reused} from the file."
            + (f" {verb}: {'; '.join(sources)}." if sources else ""),
            *(f"{point.name} failed: {point.error}" for point in self.failed),
            *(f"{point.name} warned: {text}" for point in self.points for text in point.warnings),
        ]


def _cell(value: object) -> str:
    if isinstance(value, int) and value < 10**12:
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, int | float) else "-"
