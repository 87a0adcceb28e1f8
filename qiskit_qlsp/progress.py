"""Progress bars on standard error, for callers that ask for them."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_SECONDS_BEFORE_A_BAR = 3.0
_is_wanted = ContextVar("is_progress_wanted", default=False)


@contextmanager
def showing_progress(is_wanted: bool = True) -> Iterator[None]:
    """Let long loops within the block show bars."""
    token = _is_wanted.set(is_wanted)
    try:
        yield
    finally:
        _is_wanted.reset(token)


@contextmanager
def progress_bar(
    name: str, total: float, *, ticks: bool = False, seconds: float = 0.0
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances a bar, which appears only after a few seconds.

    With ``ticks`` it appears, and its clock runs, also while one long step does not advance it. If
    the work is expected to take many ``seconds``, it appears at once and says how many.
    """
    if not _is_wanted.get():
        yield lambda _: None
        return
    is_long = seconds > _SECONDS_BEFORE_A_BAR
    with _bar_class()(
        total=total,
        desc=f"{name} ({seconds:,.0f} s or more)" if is_long else name,
        bar_format="{l_bar}{bar}| {elapsed} done, {remaining} to go",
        delay=0 if is_long else _SECONDS_BEFORE_A_BAR,
        mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 10,
        miniters=0 if ticks else None,
        leave=False,
    ) as bar:
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_SECONDS_BEFORE_A_BAR / 6 + 0.01):
                bar.update(0)

        if ticks:
            threading.Thread(target=tick, daemon=True).start()
        try:
            yield bar.update
        finally:
            finished.set()


@functools.cache
def _bar_class() -> type[tqdm]:
    """A plain tqdm leaves a thread behind, and its lock fixes how the caller's processes start."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar
