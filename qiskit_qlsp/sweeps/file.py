"""The file of a sweep: JSON Lines, a header and then a line for each point as it arrives."""

from __future__ import annotations

import codecs
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.io.writers import jsonable
from qiskit_qlsp.validation import check_path

from .result import Label, SweepPoint, SweepResult, SweepTask

FORMAT = "qiskit-qlsp-sweep"
FORMAT_VERSION = 1
TASKS = get_args(SweepTask)

PointKey: TypeAlias = frozenset[tuple[str, Label]]

# The fields of a point's line, in the order in which they are written.
_FIELDS: dict[str, type | UnionType] = {
    "parameters": dict,
    "inputs": str,
    "attempts": int,
    "error": str | None,
    "warnings": list,
    "seconds": int | float,
    "version": str,
    "values": dict,
}


class Record(NamedTuple):
    """A point, the fingerprint of its inputs, and how many times it has been run."""

    point: SweepPoint
    inputs: str
    attempts: int


def read_sweep(path: str | os.PathLike[str]) -> SweepResult:
    """Read the points that a sweep has saved so far, in the order in which they first arrived.

    The file is not changed, so this is safe while the sweep runs.

    Raises:
        QLSPError: If the file is missing, damaged, not a sweep's, or in a newer format.

    Example:
        >>> from qiskit_qlsp import sweep
        >>> def system(shift):
        ...     return [[2 + shift, -1], [-1, 2 + shift]], [1, 0]
        >>> _ = sweep(system, {"shift": [0, 1]}, path="shifts.jsonl")
        >>> [point.parameters["shift"] for point in read_sweep("shifts.jsonl").points]
        [0, 1]
    """
    file = SweepFile(path)
    if file.task is None:
        raise QLSPError(f"{file.path}: holds no sweep. Check the path.")
    points = tuple(record.point for record in file.records.values())
    return SweepResult(file.task, file.axes, points, reused=len(points))


def point_key(parameters: Mapping[str, Label]) -> PointKey:
    """Return what tells a point from the others, whatever the order of the axes."""
    return frozenset(parameters.items())


class SweepFile:
    """What a file holds, read once. A file that does not exist yet holds nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(check_path(path))
        self.task: str | None = None
        self.axes: tuple[str, ...] = ()
        self.records: dict[PointKey, Record] = {}
        self._torn_bytes = 0
        self._ends_mid_line = False
        with self._explained("read"):
            if self.path.is_file():
                self._parse(self.path.read_bytes())
            elif self.path.exists():
                raise QLSPError(f"{self.path}: is not a file. Choose another path.")

    def check_same_sweep(self, task: str, axes: tuple[str, ...]) -> None:
        """Refuse a file that was written for another task, or for other axes."""
        if self.task is not None and (self.task, set(self.axes)) != (task, set(axes)):
            raise QLSPError(
                f"{self.path}: belongs to another sweep ({self.task} over {', '.join(self.axes)}, "
                f"not {task} over {', '.join(axes)}). Choose another path."
            )

    def prepare(self, task: str, axes: tuple[str, ...]) -> None:
        """Make the file ready for points. Only a half-written last line is ever removed."""
        with self._explained("written"):
            if self._torn_bytes:
                os.truncate(self.path, self.path.stat().st_size - self._torn_bytes)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "task": task, "axes": axes}
        line_end = "\n" if self._ends_mid_line else ""
        self._append(line_end if self.task else f"{line_end}{json.dumps(header)}\n")

    def add(self, record: Record) -> None:
        """Save a point, and wait until it is on the disk."""
        fields = vars(record.point) | {"inputs": record.inputs, "attempts": record.attempts}
        self._append(json.dumps(jsonable({name: fields[name] for name in _FIELDS})) + "\n")

    def _append(self, text: str) -> None:
        with self._explained("written"), open(self.path, "ab") as file:
            file.write(text.encode("ascii"))
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise QLSPError(
                f"{self.path}: cannot be {verb} ({error.strerror or error}). Check its folder, "
                "its permissions and the room on the disk. Points saved so far are kept."
            ) from error

    def _parse(self, data: bytes) -> None:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:2]:
            raise QLSPError(
                f"{self.path}: is not UTF-8 text. If it is a sweep's, save it as UTF-8."
            )
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        if lines and not lines[-1].endswith((b"\n", b"\r")):
            if self._is_torn(lines[-1], is_first=len(lines) == 1):
                self._torn_bytes = len(lines.pop())
            else:
                self._ends_mid_line = True
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            fields = _object_in(line)
            if self.task is None or (fields and "format" in fields):
                self._read_header(fields or {})
                continue
            try:
                record = _record_from(fields or {}, self.axes)
                key = point_key(record.point.parameters)
            except (TypeError, ValueError, OverflowError):
                raise QLSPError(
                    f"{self.path}: line {number} is damaged, or is not UTF-8. Delete that line, "
                    "and its point will be run again."
                ) from None
            self._keep(key, record, number)

    @staticmethod
    def _is_torn(line: bytes, *, is_first: bool) -> bool:
        """Whether a line was cut short while a sweep wrote it. A crash may pad it with zeros."""
        start = (f'{{"format": "{FORMAT}"' if is_first else '{"parameters": ').encode()
        written = line.rstrip(b"\0")
        return start.startswith(written[: len(start)]) and _object_in(line) is None

    def _read_header(self, fields: dict[str, Any]) -> None:
        version, task, axes = (fields.get(name, "") for name in ("format_version", "task", "axes"))
        if fields.get("format") != FORMAT:
            raise QLSPError(
                f"{self.path}: is not a sweep file, since its first line is not a sweep's header. "
                "It was left as it is. Choose another path."
            )
        is_known = type(version) is int and version >= 1
        if is_known and version > FORMAT_VERSION:
            raise QLSPError(
                f"{self.path}: has format version {version!r}, and this package reads up to "
                f"{FORMAT_VERSION}. Upgrade qiskit-qlsp, or choose another path."
            )
        has_axes = isinstance(axes, list) and all(isinstance(axis, str) for axis in axes)
        if not (is_known and has_axes and task in TASKS):
            raise QLSPError(
                f"{self.path}: its header is damaged: it needs a whole format_version, a task and "
                "axes. Restore that line, or choose another path."
            )
        self.check_same_sweep(task, tuple(axes))
        self.task, self.axes = task, tuple(axes)

    def _keep(self, key: PointKey, record: Record, number: int) -> None:
        """Hold the first success at each point, or else its last failure."""
        earlier = self.records.get(key)
        if earlier is None or earlier.point.error is not None:
            self.records[key] = record
        elif record.point.error is None and record.inputs != earlier.inputs:
            raise QLSPError(
                f"{self.path}: line {number} repeats the point {record.point.name} for other "
                "inputs, so the file mixes two sweeps. Move the lines of one to another file."
            )


def _object_in(line: bytes) -> dict[str, Any] | None:
    try:
        fields = json.loads(line.decode("utf-8"))
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def _record_from(fields: dict[str, Any], axes: tuple[str, ...]) -> Record:
    if not all(name in fields and isinstance(fields[name], kind) for name, kind in _FIELDS.items()):
        raise TypeError
    values = fields["values"]
    if set(fields["parameters"]) != set(axes) or bool(values) != (fields["error"] is None):
        raise ValueError
    if any(isinstance(value, int) and value.bit_length() > 1023 for value in values.values()):
        raise OverflowError
    if "x" in values:
        parts = np.array([values[name] for name in ("x", "x_imag") if name in values])
        if parts.ndim != 2 or parts.dtype.kind not in "if" or not np.isfinite(parts).all():
            raise ValueError
        values["x"] = parts[0] + 1j * parts[1] if values.pop("x_imag", None) else parts[0] * 1.0
    kept = {name: fields[name] for name in ("parameters", "values", "error", "seconds", "version")}
    point = SweepPoint(**kept, warnings=tuple(map(str, fields["warnings"])))
    return Record(point, fields["inputs"], fields["attempts"])
