"""Tables of a TOML file that know on which line each key stands."""

from __future__ import annotations

import contextlib
import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

from qiskit_qlsp.exceptions import LimitError, ProblemFileError, QLSPError
from qiskit_qlsp.io.text import UNDECODED, decode, read_bytes

MAX_CHARACTERS = 2**20

_KEY = r"""[\w\-."' \t]{1,200}"""
_HEADER = re.compile(rf"\s*\[({_KEY})\]\s*(#|$)")
_ASSIGNMENT = re.compile(rf"({_KEY})=")
# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_HINTS = (
    (UNDECODED, "Save the file as UTF-8."),
    (r"[“”‘’„]", "Use straight quotation marks."),
    (r"[^\x00-\x7f]", "Retype the characters that are not plain ASCII, or put them in quotes."),
    (r"=\s*-?\d+,\d", "Write decimals with a point."),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the point, as 0.5 or 1.0."),
    (r"=\s*[\w(-]", 'Put words and formulas in quotes, as "sin(pi*x)".'),
)


class Table:
    """One table, with errors that name the file, the line and the key."""

    def __init__(
        self,
        values: dict[str, object],
        file: str,
        lines: Mapping[tuple[str, ...], int],
        path: tuple[str, ...] = (),
    ) -> None:
        self.values, self.file, self._lines, self._path = values, file, lines, path

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def where(self, key: str | None = None) -> str:
        """Return the file, line and dotted name of a key, or of the table itself."""
        path = self._path if key is None else (*self._path, key)
        known = (self._lines.get(path[:length]) for length in range(len(path), 0, -1))
        line = next(filter(None, known), None)
        place = f"{self.file}, line {line}" if line else self.file
        return f"{place}: {'.'.join(path)}" if path else place

    def fail(self, key: str | None, cause: str) -> NoReturn:
        """Raise an error about a key, or about the table itself."""
        raise ProblemFileError(f"{self.where(key)}: {cause}") from None

    def table(self, key: str) -> Table:
        """Return an inner table, which is empty if it is left out."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            self.fail(key, f"must be a table, written [{'.'.join((*self._path, key))}].")
        return Table(values, self.file, self._lines, (*self._path, key))

    def with_value(self, key: str, value: object) -> Table:
        """Return a table at the same place that has only this value, such as an item of a list."""
        return Table({key: value}, self.file, self._lines, self._path)

    def allow(self, known: Sequence[str], homes: Mapping[str, Sequence[str]] | None = None) -> None:
        """Refuse other keys, naming the nearest known one or the table in ``homes`` that has it."""
        for key in self.values:
            if key not in known:
                home = [name for name, keys in (homes or {}).items() if key in keys]
                (nearest,) = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)
                hint = f"It belongs in [{home[0]}]." if home else f"The nearest is {nearest!r}."
                self.fail(key, f"unknown key. {hint} Known here: {', '.join(known)}.")

    def require(self, *keys: str) -> None:
        """Refuse the table if it lacks a key."""
        for key in keys:
            if key not in self.values:
                self.fail(None, f"{key} is missing. Add it.")

    @contextlib.contextmanager
    def blamed(self, *others: Table) -> Iterator[None]:
        """Add the file and line to an error, from the key that is named like its ``argument``.

        The key is looked for in this table and in ``others``.
        """
        try:
            yield
        except ProblemFileError:
            raise
        except QLSPError as error:
            key, tables = error.argument, (self, *others)
            places = [table.where(key) for table in tables if key in table.values]
            places += [table.where() for table in tables if table._path == (key,)]
            raise type(error)(f"{(places or [self.where()])[0]}: {error}") from None


def read_table(path: str | os.PathLike[str]) -> Table:
    """Return the outermost table of a TOML file."""
    data, file = read_bytes(path), os.fspath(path)
    text = decode(file, data)
    if len(text) > MAX_CHARACTERS:
        raise LimitError(
            f"{file}: is longer than {MAX_CHARACTERS:,} characters. "
            'Keep large matrices in files of their own: linear = { file = "A.mtx" }.'
        )
    # Text pasted from a document or a web page carries these in place of spaces.
    text = text.replace("\xa0", " ").replace("\u200b", "")
    rows = text.split("\n")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise LimitError(f"{file}, line {line}: a key has over 32 dotted parts. Shorten it.")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        cause, line = (
            (found[1], int(found[2])) if found else (str(error), len(text.rstrip().split("\n")))
        )
        row = rows[line - 1].strip()[:80]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, row)), "")
        with contextlib.suppress(ValueError):
            tomllib.loads(row)
            hint = ""  # The line is sound by itself, so its spelling is not at fault.
        raise ProblemFileError(
            f"{file}, line {line}: {row!r} is not valid TOML ({cause}). {hint}".strip()
        ) from None
    if UNDECODED in str(values):
        line = next((n for n, row in enumerate(rows, 1) if UNDECODED in row.partition("#")[0]), 1)
        raise ProblemFileError(f"{file}, line {line}: is not valid UTF-8. Save the file as UTF-8.")
    return Table(values, file, _key_lines(rows))


def _key_lines(rows: list[str]) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, row in enumerate(rows, start=1):
        if found := (header := _HEADER.match(row)) or _ASSIGNMENT.match(row):
            parts = tuple(part.strip(" \t\"'") for part in found[1].split("."))
            table, path = (parts, parts) if header else (table, table + parts)
            for length in range(1, len(path) + 1):
                lines.setdefault(path[:length], number)
    return lines
