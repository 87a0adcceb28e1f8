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
