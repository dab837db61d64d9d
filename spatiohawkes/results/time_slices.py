"""The check that a Cox fit has time slices, for callers that must know before they start."""

from spatiohawkes.results.cox import CoxFit


def require_time_slices(fit: CoxFit, wanted_by: str) -> None:
    """Refuse a fit that has no times, naming what wanted them."""
    fit._slices(wanted_by)
