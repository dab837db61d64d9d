"""The types of the options. One that was left out is None, so the library's default holds."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Any

import typer


class Model(StrEnum):
    lgcp = "lgcp"
    mlgcp = "mlgcp"
    stelfi = "stelfi"
    etas = "etas"
    hawkes = "hawkes"
    mhawkes = "mhawkes"


def _option(panel: str | None, metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(
        *names,
        metavar=metavar or None,
        help=text,
        rich_help_panel=panel,
        show_default=False,
        **more,
    )


Declare = Callable[..., Any]
general: Declare = partial(_option, None)
reading: Declare = partial(_option, "Reading files")
space: Declare = partial(_option, "Space")
timing: Declare = partial(_option, "Time")
background: Declare = partial(_option, "Background")
field: Declare = partial(_option, "Latent field")
marked: Declare = partial(_option, "Marks")
exciting: Declare = partial(_option, "Excitation")
surveying: Declare = partial(_option, "Surveys")
search: Declare = partial(_option, "Estimation and limits")


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)
