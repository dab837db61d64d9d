"""The entry point: its commands, and the single lines that it says on stderr."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

import spatiohawkes as sh
from spatiohawkes.cli import commands
from spatiohawkes.cli.arguments import with_one_window
from spatiohawkes.cli.wording import in_options, one_line, running
from spatiohawkes.messages import message_of

_FAILED, _BAD_INPUT = 1, 2
_COMMANDS = ("fit", "surveys", "predict", "forecast")


class _PlainHelp(TyperGroup):
    """A few commands need no panels, and importing rich would double the wait for their list."""

    def __init__(self, **settings: Any) -> None:
        settings["rich_markup_mode"] = None
        super().__init__(**settings)


app = typer.Typer(
    cls=_PlainHelp, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich"
)
app.command(short_help="Fit a model to events, and write its maps and a report.")(commands.fit)
app.command(short_help="Fit transects, counts or presences, alone or joined.")(commands.surveys)
app.command(short_help="Write a saved fit's intensity at places or times.")(commands.predict)
app.command(short_help="Simulate what follows a saved fit's window.")(commands.forecast)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spatiohawkes {sh.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Point-process models for events in space and time, from files to maps and a report."""


def main(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    names = (word for word in arguments if word in _COMMANDS)
    with running(next(names, "fit")):
        return _run_command(arguments)


def _run_command(arguments: Sequence[str]) -> int:
    # Warnings are held back, so that a failure is the only line.
    with warnings.catch_warnings(record=True) as caught:
        for category in (sh.InputWarning, sh.ConvergenceWarning):
            warnings.simplefilter("always", category)
        try:
            code = app(
                with_one_window(arguments) or ["--help"], "spatiohawkes", standalone_mode=False
            )
        except Exception as error:
            if (failure := _explained(error)) is None:
                raise
            print(f"Error: {one_line(failure[0])}", file=sys.stderr)
            return failure[1]
    messages = (message_of(warning.message) for warning in caught)
    for text in dict.fromkeys(one_line(in_options(message)) for message in messages):
        print(f"Warning: {text}", file=sys.stderr)
    return code or 0


def run() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page cannot show every label.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(main(sys.argv[1:]))


def _explained(error: Exception) -> tuple[str, int] | None:
    """The message and the exit code, or None for a bug, which keeps its traceback."""
    # Usage errors have no public class that is the same in every release of typer.
    if hasattr(error, "format_message"):
        return error.format_message(), _BAD_INPUT
    if isinstance(error, sh.InputError):
        return in_options(message_of(error)), _BAD_INPUT
    if isinstance(error, OSError):
        where = f": {error.filename}" if error.filename else ""
        return f"{error.strerror or error}{where}", _FAILED
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer events, a coarser mesh or a smaller --shape.", _FAILED
    if isinstance(error, ArithmeticError | ImportError):
        return in_options(message_of(error)), _FAILED
    return ("Interrupted.", _FAILED) if isinstance(error, typer.Abort) else None
