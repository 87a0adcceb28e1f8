"""``qlsp reproduce`` and ``qlsp scaling``: the paper's tables, figures and scaling study."""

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

    from qiskit_qlsp.plotting.paper import PaperFigure

_CASES = ("complex", "heat3", "heat4", "burgers")
_DRAWN_PARTS = ("circuits", "polynomial", "parity", "profiles", "sparsity")
_PARTS = ("tables", *_DRAWN_PARTS, "scaling")


def add_parser(subparsers: options.Commands) -> None:
    """Add the two commands."""
    reproduce = subparsers.add_parser(
        "reproduce",
        help="recompute the paper's tables and draw its figures",
        description="Recompute the paper's resource tables, by its method and by the default one. "
        "With --out, also draw its figures and run the scaling study.",
    )
    reproduce.add_argument(
        "--only", nargs="+", choices=_PARTS, metavar="PART", help=f"of {', '.join(_PARTS)}"
    )
    reproduce.add_argument(
        "--cases",
        nargs="+",
        choices=_CASES,
        default=_CASES,
        metavar="CASE",
        help=f"of {', '.join(_CASES)} (default: all)",
    )
    scaling = subparsers.add_parser(
        "scaling",
        help="compare the methods' costs out to 50 qubits",
        description="Repeat the paper's scaling study of the heat equation, and set the methods "
        "beside a classical solver. Nothing is simulated.",
    )
    scaling.add_argument(
        "--qubits", type=int, default=50, metavar="N", help="the largest size, 7 to 50 (default 50)"
    )
    scaling.add_argument(
        "--tol", type=float, default=1e-2, metavar="T", help="relative error allowed (default 0.01)"
    )
    scaling.add_argument(
        "--backend",
        choices=(*options.DEVICES, "none"),
        default="heron",
        help="the device for depths (default heron); none counts queries only, and is quick",
    )
    for parser, handler in ((reproduce, _reproduce), (scaling, _scaling)):
        parser.add_argument(
            "--out", metavar="FOLDER", help="write Markdown tables there, and figures to images/"
        )
        parser.set_defaults(handler=handler)


def _reproduce(args: argparse.Namespace) -> None:
    cases = [name for name in _CASES if name in args.cases]
    parts = set(args.only or _default_parts(args.out, cases))
    figures = _chosen_figures(parts, cases, args)
    folder = None if args.out is None else _ReportFolder(args.out, has_figures=parts != {"tables"})

    fields: dict[str, object] = {}
    texts = []
    if "tables" in parts:
        from qiskit_qlsp.paper.markdown import tables_markdown
        from qiskit_qlsp.paper.tables import resource_table

        tables = {name: resource_table(name, progress=output.complain) for name in cases}
        fields["tables"] = {name: dataclasses.asdict(table) for name, table in tables.items()}
        texts.append(tables_markdown(tables.values()))
        if folder:
            folder.write_table("paper-table", texts[-1])
    for figure in figures:
        assert folder is not None
        output.complain(f"drawing {figure.name}")
        folder.write_figure(figure.name, figure.draw())
    if "scaling" in parts:
        fields["scaling"], text = _study(folder)
        texts.append(text)
    if folder is None and not args.only:
        output.complain("add --out FOLDER for the figures and the scaling study")
    fields["files"] = files = folder.written if folder else []
    output.emit(args, fields, lambda: "\n\n".join(texts) or "\n".join(files))


def _default_parts(out: str | None, cases: list[str]) -> list[str]:
    if out is None:
        return ["tables"]
    has_heat = any(name.startswith("heat") for name in cases)
    return [part for part in _PARTS if part != "scaling" or has_heat]


def _chosen_figures(
    parts: set[str], cases: list[str], args: argparse.Namespace
) -> list[PaperFigure]:
    drawn = [part for part in _DRAWN_PARTS if part in parts]
    if not drawn:
        return []
    if args.out is None:
        raise QLSPError(f"--only {drawn[0]} draws figures. Add --out FOLDER to hold them.")
    from qiskit_qlsp.plotting.paper import FIGURES

    for part in drawn if args.only else []:
        shown = sorted({figure.case for figure in FIGURES if figure.part == part})
        if not set(shown) & set(cases):
            raise QLSPError(f"--only {part} shows {' and '.join(shown)}. Add that to --cases.")
    return [figure for figure in FIGURES if figure.part in drawn and figure.case in cases]


def _scaling(args: argparse.Namespace) -> None:
    from qiskit_qlsp.paper.scaling import MAX_QUBITS, TESTED_QUBITS
    from qiskit_qlsp.validation import check_integer, check_tol

    qubits = check_integer(args.qubits, "--qubits", least=TESTED_QUBITS, most=MAX_QUBITS)
    tol = check_tol(args.tol)
    folder = None if args.out is None else _ReportFolder(args.out, has_figures=True)
    device = None if args.backend == "none" else args.backend
    fields, text = _study(folder, {"max_qubits": qubits, "tol": tol, "device": device})
    output.emit(args, fields | {"files": folder.written if folder else []}, lambda: text)


def _study(
    folder: _ReportFolder | None, choices: options.Flags | None = None
) -> tuple[dict[str, object], str]:
    """Run the scaling study, write it to any folder, and return it as fields and as Markdown."""
    from qiskit_qlsp.paper.markdown import scaling_markdown
    from qiskit_qlsp.paper.scaling import scaling_study

    study = scaling_study(progress=output.complain, **(choices or {}))
    text = scaling_markdown(study)
    if folder:
        from qiskit_qlsp.plotting.scaling import FIGURES

        folder.write_table("scaling-table", text)
        for name, draw in FIGURES.items():
            folder.write_figure(name, draw(study))
    return dataclasses.asdict(study), text


class _ReportFolder:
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
