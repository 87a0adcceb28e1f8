"""What every command prints and writes."""

from __future__ import annotations

import argparse
import json
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_qlsp.validation import Array

RESULT_SUFFIXES = (".json", ".npz", ".npy", ".csv", ".mtx")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# The library's messages name Python arguments and functions. These patterns turn them into flags.
_AS_FLAGS = {
    r'\b(backend|method|encoding)="(\w+)"': r"--\1 \2",
    r"\bestimate_resources\b": "qlsp estimate",
    r"\braise the limits\b": "raise --max-seconds, --max-qubits or --max-bond",
    r"\bestimate_integral\b": "--estimate",
    r"\bmax_rounds\b": "--max-rounds",
}


def emit(args: argparse.Namespace, fields: Mapping[str, object], text: Callable[[], str]) -> None:
    """Print ``fields`` as JSON if ``--json`` was given, and ``text()`` if not.

    Arrays become lists, NaN and infinity null, and a complex ``key`` also gives ``key_imag``.
    """
    from qiskit_qlsp.io.writers import jsonable

    print(json.dumps(jsonable(fields), allow_nan=False) if args.json else _printable(text()))


def complain(message: str) -> None:
    """Print a warning or an error as one line on standard error."""
    for python, flags in _AS_FLAGS.items():
        message = re.sub(python, flags, message)
    with suppress(OSError):
        print("qlsp:", *message.split(), file=sys.stderr)


def check_writable(path: str | None, flag: str, suffixes: Sequence[str]) -> None:
    """Refuse, before any work is done, an output file that could not be written."""
    if path is None:
        return
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.splitext(path)[1].lower() not in suffixes:
        cause = f"the suffix sets the format. Use one of {', '.join(suffixes)}"
    elif not os.path.isdir(folder):
        cause = "its folder does not exist. Create it first"
    elif not os.access(folder, os.W_OK | os.X_OK):
        cause = "its folder is not writable. Choose another"
    elif os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        cause = "it is not a writable file. Choose another path"
    else:
        return
    raise QLSPError(f"{flag} {path}: {cause}.")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a Matplotlib figure atomically, in the format of the suffix."""
    from qiskit_qlsp.io import atomic_write

    with atomic_write(path) as file:
        figure.savefig(file, format=os.path.splitext(path)[1][1:].lower(), dpi=150)


def table(columns: Mapping[str, Sequence[object] | Array], *, most: int = 32) -> str:
    """Lay out columns under their headings; past ``most`` rows, evenly spaced ones are kept."""
    from qiskit_qlsp import report

    length = len(next(iter(columns.values())))
    kept = min(length, most)
    rows = [round(k * (length - 1) / max(kept - 1, 1)) for k in range(kept)]
    cells = [[_cell(column[row]) for column in columns.values()] for row in rows]
    ending = f"\n({kept} of {length:,} rows; --json and --out give all)" if kept < length else ""
    return report.table(cells, list(columns)) + ending


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | complex) else str(value)


def _printable(text: str) -> str:
    """Replace the symbols that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
