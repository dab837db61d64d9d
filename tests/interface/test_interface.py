"""Whatever a release made public is still there. Additions are allowed."""

import inspect
from pathlib import Path

import pytest

from tests.interface.listing import arguments, interface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


def parsed(text):
    scope = {}
    exec(f"def call({text}: ...", scope)
    return inspect.signature(scope["call"])


def breaks(old, new):
    """The arguments that an old call could no longer be given, or could no longer leave out."""
    before, now = list(old.parameters.values()), list(new.parameters.values())
    for position, own in enumerate(before):
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            kept = any(other.kind == own.kind for other in now)
        else:
            other = new.parameters.get(own.name)
            kept = other is not None and own.default in (own.empty, other.default)
            if kept and own.kind != own.KEYWORD_ONLY:
                kept = other.kind == own.kind and now.index(other) == position
        if not kept:
            yield own.name
    for own in now:
        optional = own.default is not own.empty or own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD)
        if own.name not in old.parameters and not optional:
            yield own.name


def test_every_released_call_member_and_flag_is_still_there():
    present, lost = interface(), []
    for line in (line for path in RELEASES for line in path.read_text().splitlines()):
        owners, _, member = line.partition(": ")
        name, _, signature = member.partition("(")
        for owner in owners.split():
            if name.endswith("!") and (owner, name[:-1]) in present:
                continue  # A flag that was required may now be left out.
            if (owner, name) not in present or (signature and present[owner, name] is None):
                lost.append(f"{owner}: {name}")
            elif signature:
                changed = breaks(parsed(signature), present[owner, name])
                lost += [f"{owner}: {name}({argument})" for argument in changed]
    assert {path.stem for path in RELEASES} >= {"0.1.0", "0.1.0-format-2"}
    assert not lost


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, new=0, *, c=2, d=3: 0, []),
        (lambda a=None, b=1, c=2: 0, []),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_what_counts_as_a_break(function, expected):
    assert list(breaks(parsed("a, b=1, *, c=2)"), arguments(function))) == expected
