"""A status line for long jobs, shown only on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

_QUIET_SECONDS = 1.0
_SHOWN = ContextVar("shown", default=True)


@contextmanager
def no_status() -> Iterator[None]:
    """Silence the status lines that begin inside, which would draw over an outer one."""
    token = _SHOWN.set(False)
    try:
        yield
    finally:
        _SHOWN.reset(token)


@contextmanager
def status_line(title: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that reports the current step. Quick jobs print nothing."""
    started = time.monotonic()
    on_terminal = _SHOWN.get() and sys.stderr is not None and sys.stderr.isatty()
    status = None

    def report(step: str) -> None:
        nonlocal status
        elapsed = time.monotonic() - started
        if not on_terminal or elapsed < _QUIET_SECONDS:
            return
        if status is None:
            from rich.console import Console

            status = stack.enter_context(Console(stderr=True).status(title))
        status.update(f"{title}: {step} ({elapsed:.0f} s)")

    with ExitStack() as stack:
        yield report
