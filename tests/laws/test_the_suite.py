"""No law is passed over for want of kinds, and no exemption or known failure is misspelt."""

import importlib
from pathlib import Path

from tests.laws.kind import FEATURES
from tests.laws.known import KNOWN_FAILURES
from tests.laws.law import HARD_KINDS, KINDS, LAWS


def _test_names():
    """Import every module of laws, which fills `LAWS`, and give the names of their tests."""
    stems = [path.stem for path in Path(__file__).parent.glob("test_*.py")]
    modules = [importlib.import_module(f"tests.laws.{stem}") for stem in stems]
    return {name.removeprefix("test_") for module in modules for name in vars(module)}


def test_every_law_has_kinds_and_every_exemption_has_a_law():
    assert set(KNOWN_FAILURES) <= _test_names()
    assert all(LAWS.values())
    for kind in [*KINDS, *HARD_KINDS]:
        assert kind.features <= set(FEATURES), kind
        assert set(kind.exempt) <= set(LAWS), kind
        assert all(kind.exempt.values()), kind
