"""Draws the sketch of each method's circuit, with one wire for a whole register."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

LOAD, QUERY, PHASE, BASIS = "#d9f0d3", "#c6dbef", "#fde0c5", "#e7d4e8"
DOTS = ("⋯", 0, 0, None)


def qsvt(query, inverse, flag=1, is_odd=False):
    """Return three queries with the phases between them, and a gap before the last."""
    first, second = ((name, 0, flag, QUERY) for name in (query, inverse))
    phases = [(f"$φ_{k}$", flag, flag, PHASE) for k in "12d"]
    return [first, phases[0], second, phases[1], DOTS, first if is_odd else second, phases[2]]


LOAD_B = ("load b", 0, 0, LOAD)
PLAIN = [("matrix", "x"), ("flags", "0?")]
# Each wire's name and what it ends as; then each box's text, first and last wire, and colour.
# A fifth entry is the wire that controls the box.
SKETCHES = {
    "qsvt": (PLAIN, [LOAD_B, *qsvt("$U_A^†$", "$U_A$", is_odd=True)]),
    "definite": (
        PLAIN,
        [LOAD_B, ("QFT†", 0, 0, BASIS), *qsvt("$U_C$", "$U_C^†$"), ("QFT", 0, 0, BASIS)],
    ),
    "direct": (
        [("low bits", "x"), ("top bits", "x"), ("flag", "0?")],
        [
            ("H", 0, 0, LOAD),
            ("load b", 1, 1, LOAD),
            ("QFT†", 1, 1, BASIS),
            ("scale by 1/λ", 2, 2, QUERY, 1),
            ("QFT", 1, 1, BASIS),
        ],
    ),
    "preconditioned": (
        PLAIN,
        [
            LOAD_B,
            ("QFT†", 0, 0, BASIS),
            ("1/√P", 1, 1, QUERY, 0),
            ("series of H", 0, 1, PHASE),
            ("1/√P", 1, 1, QUERY, 0),
            ("QFT", 0, 0, BASIS),
        ],
    ),
    "multilevel": (
        PLAIN,
        [LOAD_B, ("$F^T$", 0, 1, BASIS), *qsvt("$U_G$", "$U_G^†$"), ("$F$", 0, 1, BASIS)],
    ),
    "polynomial": (
        [*PLAIN, ("counter", "0?"), ("signal", "0?")],
        [
            LOAD_B,
            ("$R_0$", 3, 3, PHASE),
            *(query := [("$U$", 0, 1, QUERY, 3), ("+1 if ≠ 0", 2, 2, BASIS, 1)]),
            ("$R_1$", 3, 3, PHASE),
            DOTS,
            *query,
            ("$R_d$", 3, 3, PHASE),
        ],
    ),
    "kernel_reflection": (
        [("matrix", "x"), ("marker", "0?"), ("flags", "0?")],
        [("X", 1, 1, BASIS), LOAD_B, *qsvt("$U_G$", "$U_G^†$", flag=2)],
    ),
}


def draw(wires, boxes):
    widths = [0.5 + 0.16 * len(text) * (not text.startswith("$")) + 0.3 for text, *_ in boxes]
    length = sum(widths) + 0.3 * (len(boxes) + 1)
    figure = Figure(figsize=(0.5 * (length + 5), 0.5 * len(wires) + 0.1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-2.6, length + 2.4), ylim=(len(wires) - 0.4, -0.6))
    axes.axis("off")
    for row, (name, end) in enumerate(wires):
        axes.plot([0, length], [row, row], color="0.2", lw=1, zorder=0)
        axes.text(-0.1, row, f"{name} |0⟩", ha="right", va="center", size=11)
        axes.text(length + 0.15, row, "keep if 0" if end == "0?" else end, va="center", size=11)
    left = 0.3
    for width, (text, first, last, colour, *control) in zip(widths, boxes, strict=True):
        middle = left + width / 2
        if colour is None:
            for row in range(len(wires)):
                axes.text(middle, row, text, ha="center", va="center", backgroundcolor="w")
        else:
            corner, height = (left, first - 0.36), last - first + 0.72
            axes.add_patch(Rectangle(corner, width, height, fc=colour, ec="0.2"))
            axes.text(middle, (first + last) / 2, text, ha="center", va="center", size=11)
        for row in control:
            axes.plot([middle] * 2, [row, first], "o-", color="0.2", lw=1, markevery=[0], zorder=0)
        left += width + 0.3
    return figure


if __name__ == "__main__":
    folder = Path(__file__).parent / "explanation" / "circuits"
    folder.mkdir(exist_ok=True)
    for method, sketch in SKETCHES.items():
        draw(*sketch).savefig(folder / f"{method}.png")
