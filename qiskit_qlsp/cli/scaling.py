"""``qlsp scaling``: how the cost of the paper's heat problem grows."""

from __future__ import annotations

import argparse
import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

from . import options, output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_qlsp.paper.scaling import ScalingStudy


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "scaling",
        help="compare the methods' costs out to 50 qubits",
        description="Repeat the paper's scaling study of the heat equation, and set the methods "
        "beside a classical solver. Nothing is simulated.",
    )
    parser.add_argument(
        "--qubits", type=int, default=50, metavar="N", help="the largest size, 7 to 50 (default 50)"
    )
    parser.add_argument(
        "--tol", type=float, default=1e-2, metavar="T", help="relative error allowed (default 0.01)"
    )
    parser.add_argument(
        "--backend",
        choices=(*options.DEVICES, "none"),
        default="heron",
        help="the device for depths (default heron); none counts queries only, and is quick",
    )
    add_report_options(parser)
    parser.set_defaults(handler=_scaling)


def add_report_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--out`` for a :class:`ReportFolder`."""
    parser.add_argument(
        "--out", metavar="FOLDER", help="write Markdown tables there, and figures to its images/"
    )


class ReportFolder:
    """A folder for tables and figures, made before any work is done."""

    def __init__(self, path: str, *, has_figures: bool) -> None:
        self.path = Path(path)
        self.written: list[str] = []
        folders = [self.path, self.path / "images"] if has_figures else [self.path]
        for folder in folders:
            try:
                os.makedirs(folder if path else path, exist_ok=True)
            except OSError as error:
                raise QLSPError(
                    f"--out {path}: the folder cannot be made ({error.strerror}). Choose another."
                ) from None
            if not os.access(folder, os.W_OK | os.X_OK):
                raise QLSPError(f"--out {path}: {folder} is not writable. Choose another folder.")

    def write_table(self, name: str, markdown: str) -> None:
        """Write ``name.md``."""
        from qiskit_qlsp.io import atomic_write

        with atomic_write(path := self.path / f"{name}.md", "w") as file:
            file.write(markdown + "\n")
        self._record(path)

    def write_figure(self, name: str, figure: Figure) -> None:
        """Write ``images/name.png``."""
        output.save_figure(figure, path := self.path / "images" / f"{name}.png")
        self._record(path)

    def _record(self, path: Path) -> None:
        self.written.append(str(path))
        output.complain(f"wrote {path}")


def report_study(study: ScalingStudy, folder: ReportFolder | None) -> str:
    """Return the study as Markdown. If there is a folder, write that and the figures to it."""
    from qiskit_qlsp.paper.markdown import scaling_markdown

    text = scaling_markdown(study)
    if folder:
        from qiskit_qlsp.plotting.scaling import FIGURES

        folder.write_table("scaling-table", text)
        for name, draw in FIGURES.items():
            folder.write_figure(name, draw(study))
    return text


def _scaling(args: argparse.Namespace) -> None:
    from qiskit_qlsp.paper.scaling import MAX_QUBITS, TESTED_QUBITS, scaling_study
    from qiskit_qlsp.validation import check_integer, check_tol

    qubits = check_integer(args.qubits, "--qubits", least=TESTED_QUBITS, most=MAX_QUBITS)
    tol = check_tol(args.tol)
    device = None if args.backend == "none" else args.backend
    folder = None if args.out is None else ReportFolder(args.out, has_figures=True)
    study = scaling_study(max_qubits=qubits, tol=tol, device=device, progress=output.complain)
    text = report_study(study, folder)
    fields = dataclasses.asdict(study) | {"files": folder.written if folder else []}
    output.emit(args, fields, lambda: text)
