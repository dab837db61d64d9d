"""What a temporal fit changed by a rule of its own, in words."""

from collections.abc import Iterator, Mapping

from spatiohawkes._types import Bools
from spatiohawkes.errors import ModelChange, counted, first_few
from spatiohawkes.models.temporal.baselines import LogLinear
from spatiohawkes.models.temporal.model import TemporalModel


def dropped_kernel(gain: float, needed: float) -> ModelChange:
    return ModelChange(
        f"The kernel was dropped, so alpha is 0: it raises the log-likelihood by "
        f"{max(gain, 0):.2f}, and a 5 % test needs {needed:.2f}. Pass keep_kernel=True to fit it "
        "regardless."
    )


def removed_links(model: TemporalModel, absent: Bools) -> Iterator[ModelChange]:
    offered = model.open_links
    if names := [model.parameters.names[slot] for slot in model.weight_slots[absent & offered]]:
        yield ModelChange(
            f"The penalty removed {len(names):,} of {counted(int(offered.sum()), 'link')}, which "
            f"are held at 0: {first_few(names)}."
        )


def chosen_bins(bins: int) -> str:
    return f"The histogram's size, {counted(bins, 'bin')}, was chosen by penalised likelihood."


def empty_streams(model: TemporalModel) -> Iterator[ModelChange]:
    timeline, labels = model.timeline, model.timeline.streams or []
    sizes = timeline.sources.starts[1:] - timeline.sources.starts[:-1]
    if model.kernels and (silent := [label for k, label in enumerate(labels) if not sizes[k]]):
        yield ModelChange(
            f"The stream {first_few(silent)} has no events, so its links to the others are held "
            "at 0."
        )
    choices = model.choices
    if isinstance(choices.formula, Mapping):
        with_formula = [label for label in labels if choices.formula.get(label) is not None]
    else:  # One formula, or one made of all the covariates, serves every stream.
        with_formula = labels if any(isinstance(b, LogLinear) for b in model.baselines) else []
    flattened = [label for label in with_formula if not timeline.counts[labels.index(label)]]
    if flattened:
        yield ModelChange(
            f"The stream {first_few(flattened)} has no events in the window, so a constant "
            "baseline replaces its formula."
        )
