"""No law is passed over for want of kinds, and no exemption is misspelt."""

import importlib
from pathlib import Path

from tests.laws.kind import FEATURES
from tests.laws.law import HARD_KINDS, KINDS, LAWS


def test_every_law_has_kinds_and_every_exemption_has_a_law():
    for path in Path(__file__).parent.glob("test_*.py"):
        importlib.import_module(f"tests.laws.{path.stem}")  # This fills `LAWS`.
    assert all(LAWS.values())
    for kind in [*KINDS, *HARD_KINDS]:
        assert kind.features <= set(FEATURES), kind
        assert set(kind.exempt) <= set(LAWS), kind
        assert all(kind.exempt.values()), kind
