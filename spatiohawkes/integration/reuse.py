"""Reuse of a quadrature rule from one time slice to the next, where its geometry is the same."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spatiohawkes.meshing import Quadrature

_Remembered = tuple[tuple[object, ...], Quadrature]
_latest: ContextVar[list[_Remembered] | None] = ContextVar("latest_rule", default=None)


@contextmanager
def reusing_rules() -> Iterator[None]:
    """Keep the latest rule until the block ends. A rule may be large, so it is kept no longer."""
    token = _latest.set([])
    try:
        yield
    finally:
        _latest.reset(token)


def reused(build: Callable[[], Quadrature], *inputs: object) -> Quadrature:
    """Build a rule, unless the latest one that was kept had these very inputs."""
    kept = _latest.get()
    if kept is None:
        return build()
    if not (kept and len(kept[0][0]) == len(inputs) and all(map(_same, kept[0][0], inputs))):
        kept[:] = [(inputs, build())]
    return kept[0][1]


def _same(first: object, second: object) -> bool:
    return first is second or (isinstance(first, int | float) and first == second)
