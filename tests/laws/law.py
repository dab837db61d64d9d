"""How a test becomes a law: it runs once for each kind of fit that it applies to."""

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.laws import cox_kinds, exciting_kinds, survey_kinds, timed_survey_kinds

KINDS = [*cox_kinds.KINDS, *survey_kinds.KINDS, *timed_survey_kinds.KINDS, *exciting_kinds.KINDS]
HARD_KINDS = survey_kinds.HARD_KINDS
LAWS = {}  # The kinds that each law runs over, by its name.


def law(*needs, hard=False, slow=False):
    """Run a test over every kind that has the features it `needs`, unless the kind is exempt.

    With `hard` it also meets data that its model does not suit.
    """

    def over_the_kinds(test):
        name = test.__name__.removeprefix("test_")
        kinds = [*KINDS, *HARD_KINDS] if hard else KINDS
        LAWS[name] = [kind for kind in kinds if kind.reason_against(name, needs) is None]
        cases = [
            pytest.param(kind, id=kind.name, marks=[pytest.mark.slow] * (slow or kind.slow))
            for kind in LAWS[name]
        ]
        return pytest.mark.parametrize("kind", cases)(test)

    return over_the_kinds


def examples(count):
    """Draw a few examples, the same on every run. Fits cost too much to shrink a failure."""
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
