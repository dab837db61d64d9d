from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from tests.laws.known import KNOWN_FAILURES


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent != Path(__file__).parent:
            continue
        law = item.originalname.removeprefix("test_")
        case = item.callspec.id if hasattr(item, "callspec") else ""
        for pattern, reason in KNOWN_FAILURES.get(law, {}).items():
            if fnmatchcase(case, pattern):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=False))
