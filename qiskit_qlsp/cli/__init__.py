"""The ``qlsp`` command.

A module's ``add_parser(subparsers)`` adds its commands, each with a ``handler``, a function of the
parsed arguments. Modules import the library inside their handlers, so that ``--help`` is quick.
"""

from __future__ import annotations

import argparse
import functools
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.progress import showing_progress

from . import equations, estimate, integral, reproduce, solve, sweep
from .output import complain

_FAILED, _BAD_USAGE, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    try:
        code = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except MemoryError:
        complain("error: out of memory. Use a smaller system, or qlsp estimate for its cost.")
        return _FAILED
    except (QLSPError, OSError) as error:
        _discard_output()
        complain(f"error: {error}")
        return _FAILED
    return code


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    complain_once = functools.cache(lambda message: complain(f"warning: {message}"))
    with held_warnings(complain_once), showing_progress():
        return int(args.handler(args) or 0)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"error: {message}. See {self.prog} --help.")
        raise SystemExit(_BAD_USAGE)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"qlsp {version('qiskit-qlsp')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qlsp",
        description="Solve linear systems and differential equations through quantum circuits, "
        "and estimate what they cost on a device.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, equations, estimate, integral, reproduce, sweep):
        command.add_parser(subparsers)
    for each in subparsers.choices.values():
        each.add_argument("--json", action="store_true", help="print one JSON object, not text")
    return parser


def _discard_output() -> None:
    """If standard output is closed or full, redirect it, so that Python's flush at exit works."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
