"""A status line for long jobs, shown on a terminal and in notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar

Report = Callable[[str], None]

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN = 0.1  # A notebook's server drops output that comes too fast.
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
def status_line(title: str) -> Iterator[Report]:
    """Yield a function that reports the current step. Quick jobs print nothing."""
    started = time.monotonic()
    line, show, due = _line(), None, _QUIET_SECONDS

    def report(step: str) -> None:
        nonlocal show, due
        elapsed = time.monotonic() - started
        if line is not None and elapsed >= due:
            show, due = show or stack.enter_context(line), elapsed + _SECONDS_BETWEEN
            show(f"{title}: {step} ({elapsed:.0f} s)")

    with ExitStack() as stack:
        yield report


def _line() -> AbstractContextManager[Report] | None:
    if not _SHOWN.get():
        return None
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _in_notebook()
    return _on_terminal() if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def _on_terminal() -> Iterator[Report]:
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(text))


@contextmanager
def _in_notebook() -> Iterator[Report]:
    """One output that is rewritten and then emptied. It needs no widgets."""
    from IPython.display import display

    output = display({"text/plain": ""}, raw=True, display_id=True)
    try:
        yield lambda text: output.update({"text/plain": text}, raw=True)
    finally:
        output.update({"text/plain": "", "text/html": ""}, raw=True)
