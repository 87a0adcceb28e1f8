"""The package's errors and warnings. Code tells them apart by type, never by their text."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import takewhile


class QLSPError(ValueError):
    """Input that cannot be handled. The message names the argument, the cause and the way out.

    Attributes:
        argument: The name of the argument at fault, where it is known.
    """

    def __init__(self, *message: object, argument: str | None = None) -> None:
        super().__init__(*message)
        self.argument = argument


class ProblemFileError(QLSPError):
    """A fault in a problem file. The message starts with the file, the line and the key."""


class LimitError(QLSPError):
    """Input that is sound, but too large to store or to run."""


class DampedDataError(LimitError):
    """The equation damps its data so strongly that errors in sampling the data would exceed tol."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "So little of the data is left in the solution that errors in sampling the data would "
            "pass tol, even in double precision. Leave out data that varies very fast, raise tol, "
            "or shorten a run. If a run has settled, solve for the steady state: pass stepper.ode."
        )


class JobError(QLSPError):
    """A job on a device failed, timed out, or could not be submitted or collected.

    Attributes:
        job_ids: All jobs that the call submitted. Repeat the call with these ``job_ids`` to resume.
    """

    def __init__(self, *message: object, job_ids: Iterable[str] = ()) -> None:
        super().__init__(*message)
        self.job_ids = tuple(job_ids)


class NotApplicableError(QLSPError):
    """A method does not suit a system. The message is a clause, such as "A is not square"."""


class QLSPWarning(UserWarning):
    """A result that needs a second look. The message says why."""


_held: ContextVar[Callable[[str], object] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Give a ``QLSPWarning`` at the user's line that called the package.

    Inside :func:`held_warnings`, the message is collected instead.
    """
    if (held := _held.get()) is not None:
        held(message)
        return
    frames = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    inside = takewhile(lambda name: name.startswith((__package__, "functools")), modules)
    warnings.warn(message, QLSPWarning, stacklevel=sum(1 for _ in inside) + 1)


@contextmanager
def held_warnings(show: Callable[[str], object] | None = None) -> Iterator[list[str]]:
    """Collect this thread's warnings instead of giving them, or pass each to ``show`` at once.

    ``warnings.catch_warnings`` would change the filters of all threads.
    """
    held: list[str] = []
    token = _held.set(show or held.append)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def new_warnings(known: Iterable[str]) -> Iterator[set[str]]:
    """Give only the warnings that are not yet known, and add them to a copy of those."""
    given, outside = set(known), copy_context()

    def show(message: str) -> None:
        if message not in given:
            given.add(message)
            outside.run(warn, message)

    with held_warnings(show):
        yield given
