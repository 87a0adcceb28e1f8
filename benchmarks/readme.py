"""Writes the README's figures from the tables in docs/measurements.

Each goes between a line `<!-- name -->` and a line `<!-- end -->`.

Usage: python -m benchmarks.readme
"""

import itertools
import re

from .measuring import MEASUREMENTS, ROOT

README = ROOT / "README.md"
_BLOCK = re.compile(r"(?<=^<!-- )(\w+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)
_BEST, _TIMES = "Each package's best solver", "Time of a gate-level solve"
_HEAT_3, _HEAT_4, _BURGERS = "Heat equation, n = 3", "Heat equation, n = 4", "Burgers' equation"
# Each row's name, and its names in the tables of the peers and of the paper.
_SYSTEMS = [
    ("heat step, 8", "heat 3", _HEAT_3),
    ("heat step, 16", "heat 4", _HEAT_4),
    ("Burgers step, 30", None, _BURGERS),
    ("Poisson, 16 × 16", "Poisson 4", None),
    ("Poisson by elements, 15 × 15", "elements 4", None),
]
_MATRICES = [("heat, 16 rows", "heat 4", _HEAT_4), ("Burgers, 30 rows", "Burgers", _BURGERS)]
_GRIDS = ["ring, 2^50", "Poisson plate, 2^20", "Poisson cube, 2^12"]


def sections(text):
    """Return the cells of each heading's last table, by heading, by row and by column."""
    found, heading = {}, ""
    for is_table, lines in itertools.groupby(text.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
            found[heading] = {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}
        else:
            heading = [heading, *(line.lstrip("# ") for line in lines if line.startswith("#"))][-1]
    return found


def _measured(name):
    return sections((MEASUREMENTS / f"{name}-table.md").read_text("utf-8"))


def _value(cell):
    """Return the first number in a cell."""
    if not (number := re.search(r"\d[\d,.]*(e[+-]?\d+)?", cell)):
        raise SystemExit("A table lacks a figure. Run `make peers` once without --only.")
    return float(number[0].replace(",", ""))


def _rounded(value, digits=2):
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _table(header, rows):
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _per_success(table, column):
    return _value(table["solver depth, Heron"][column]) / _value(
        table["success (simulated)"][column]
    )


def solvers():
    peers, paper, rows = _measured("peers")[_BEST], _measured("paper"), []
    for name, system, case in _SYSTEMS:
        beside, printed = ["", "", ""], ""
        if system:
            row = peers[system]
            ours, peer = _value(row["default for any b"] or row["default"]), row["best peer"]
            beside = [
                f"{_rounded(_value(peer))} ({peer.split()[2]})",
                _rounded(_value(peer) / ours),
                _rounded(_value(row["peer ÷ ours, by its algorithm"])),
            ]
        else:
            ours = _per_success(paper[case], "best")
        if case:
            error = _value(paper[case]["error of x (simulated)"]["reference"])
            printed = f"{_rounded(_per_success(paper[case], 'as printed'))} at {error:.0e}"
        rows.append([name, f"**{ours:,.0f}**", *beside, printed.replace("e-0", "e-")])
    header = [
        "problem, unknowns",
        "our cost",
        "best peer",
        "peer ÷ ours",
        "with the same algorithm",
    ]
    return _table([*header, "the paper, at the error of its x"], rows)


def speed():
    def span(row, call):
        ratios = [_value(cell) for name, cell in row.items() if name.endswith(call)]
        return " to ".join(dict.fromkeys(map(_rounded, (min(ratios), max(ratios)))))

    table = _measured("peers")[_TIMES]
    names = {
        "default for any b": "our default for any b, and the quickest peer",
        "QSVT": "both by QSVT",
    }
    rows = [
        [label, span(table[row], "first"), span(table[row], "later")]
        for row, label in names.items()
    ]
    return _table(["peer's time ÷ ours", "first call", "later calls"], rows)


def grids():
    table, columns = _measured("benchmarks")["Large grids"], ["bits that take part", "qubits"]
    rows = [
        [name, f"**{table[name]['depth per success']}**", *(table[name][each] for each in columns)]
        for name in _GRIDS
    ]
    return _table(["equation, points per axis", "our cost", *columns], rows)


def encodings():
    peers, paper, rows = _measured("peers")["Block encoding"], _measured("paper"), []
    for name, matrix, case in _MATRICES:
        cells = {
            tool: cell.replace("*", "").replace("/", " / ").replace("(", "(α ")
            for tool, cell in peers[matrix].items()
            if cell.endswith(")")
        }
        ours, best = cells.pop("qiskit-qlsp"), min(cells, key=lambda tool: _value(cells[tool]))
        printed = (
            paper[case][f"encoding depth, {on}"]["as printed"] for on in ("Heron", "Nighthawk")
        )
        rows.append([name, ours, f"{cells[best]}, {best.partition(',')[0]}", " / ".join(printed)])
    return _table(["matrix", "ours", "shallowest peer", "the paper"], rows)


WRITERS = {writer.__name__: writer for writer in (solvers, speed, grids, encodings)}


def rewritten(text):
    """Return the README with today's figures."""
    return _BLOCK.sub(
        lambda block: f"{block[1]} -->\n\n{WRITERS[block[1]]()}\n\n<!-- end -->", text
    )


if __name__ == "__main__":
    README.write_text(rewritten(README.read_text("utf-8")), "utf-8")
    print(f"Wrote {README}")
