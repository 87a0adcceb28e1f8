"""How results show themselves, in a terminal, in a notebook and in Markdown."""

from __future__ import annotations

from collections.abc import Sequence

from tabulate import tabulate


def table(rows: Sequence[Sequence[str]], headers: Sequence[str] = (), form: str = "plain") -> str:
    """Lay out cells that are text already. Under headers, all but a first column of names go right.

    ``form`` is ``"plain"``, ``"pipe"`` for Markdown, or ``"html"``.
    """
    sides = ["left" if form == "pipe" else "right", *["right"] * (len(headers) - 1)]
    aligned = sides if headers and rows else None
    return str(tabulate(rows, headers, form, disable_numparse=True, colalign=aligned))


def count_of_queries(queries: int) -> str:
    """Return a number of queries, with its noun."""
    return "1 query" if queries == 1 else f"{queries:,} queries"


def set_up_rows(sized_on: int) -> dict[str, str]:
    """Return the row that bills the classical solve by which a circuit was sized, if any was."""
    size = f"{sized_on:,}" if sized_on < 10**9 else f"{sized_on:.2g}"
    what = "one mode" if sized_on == 1 else f"{size} modes or unknowns"
    return {"sized by": f"a classical solve on {what}"} if sized_on else {}


class Report:
    """A result that is shown as named figures."""

    def _rows(self) -> dict[str, str]:
        raise NotImplementedError

    def summary(self) -> str:
        """Return the figures, one on each line."""
        return table(list(self._rows().items()))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return table(list(self._rows().items()), form="html")
