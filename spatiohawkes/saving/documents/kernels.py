"""What models with excitation share: kernels, productivity and completeness."""

from dataclasses import replace
from typing import Any

from spatiohawkes.covariates.series import OfTime
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.excitation.user_kernels import Delay, Spread
from spatiohawkes.formulas.formula import Design
from spatiohawkes.observations.completeness import BlindTime, Listed, OfFunction, Threshold
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.functions import Supplied
from spatiohawkes.saving.validation import require
from spatiohawkes.spaces.time.clock import Clock


def save_kernel(given: str | Delay | Spread | None, option: str) -> str | Supplied | None:
    return given if isinstance(given, str | None) else Supplied(option, None, given)


def load_kernel(kernel: str | Supplied | None) -> Any:
    return kernel.given if isinstance(kernel, Supplied) else kernel


def save_productivity(design: Design | None, events: Events) -> saved.Productivity | None:
    if design is None:
        return None
    return matching(saved.Productivity, events, terms=matching(saved.Terms, design))


def load_productivity(
    productivity: saved.Productivity | None, events: Events
) -> tuple[Design | None, Events]:
    if productivity is None:
        return None, events
    require(
        len(productivity.traits) == len(productivity.marks) == len(events), "a trait is missing"
    )
    events = replace(events, traits=productivity.traits, marks=productivity.marks)
    return matching(Design, productivity.terms), events


def save_detection(law: Completeness | None) -> saved.Detection | None:
    if isinstance(law, OfFunction):
        function = Supplied("completeness", None, law.function.function)
        return matching(saved.ThresholdFunction, law, function=function)
    if isinstance(law, BlindTime):
        return matching(saved.BlindTime, law)
    return None if law is None else matching(saved.Thresholds, law)


def load_detection(
    law: saved.Detection | None, clock: Clock, reference: float | None
) -> Threshold | None:
    match law:
        case saved.BlindTime():
            return matching(BlindTime, law)
        case saved.Thresholds():
            return matching(Listed, law, softness=0.0)
        case saved.ThresholdFunction():
            function = OfTime("completeness", law.function.given, clock)
            return matching(OfFunction, law, softness=0.0, function=function, reference=reference)
    return None
