"""``qlsp reproduce``: the paper's tables beside ours, and its figures."""

from __future__ import annotations

import argparse
import dataclasses
from typing import TYPE_CHECKING

from qiskit_qlsp.exceptions import QLSPError

from . import options, output
from .scaling import ReportFolder, add_report_options, report_study

if TYPE_CHECKING:
    from qiskit_qlsp.plotting.paper import PaperFigure

_CASES = ("complex", "heat3", "heat4", "burgers")
_DRAWN_PARTS = ("circuits", "polynomial", "parity", "profiles", "sparsity")
_PARTS = ("tables", *_DRAWN_PARTS, "scaling")


def add_parser(subparsers: options.Commands) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "reproduce",
        help="recompute the paper's tables and draw its figures",
        description="Recompute the paper's resource tables, by its method and by the default one. "
        "With --out, also draw its figures and run the scaling study.",
    )
    parser.add_argument(
        "--only", nargs="+", choices=_PARTS, metavar="PART", help=f"of {', '.join(_PARTS)}"
    )
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=_CASES,
        default=_CASES,
        metavar="CASE",
        help=f"of {', '.join(_CASES)} (default: all)",
    )
    add_report_options(parser)
    parser.set_defaults(handler=_reproduce)


def _reproduce(args: argparse.Namespace) -> None:
    cases = [name for name in _CASES if name in args.cases]
    parts = set(args.only or _default_parts(args.out, cases))
    figures = _chosen_figures(parts, cases, args)
    folder = None if args.out is None else ReportFolder(args.out, has_figures=parts != {"tables"})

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
        from qiskit_qlsp.paper.scaling import scaling_study

        study = scaling_study(progress=output.complain)
        fields["scaling"] = dataclasses.asdict(study)
        texts.append(report_study(study, folder))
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
