"""The options that every fit takes, and the maximisation of a sum of terms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from spatiohawkes._progress import status_line
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Floats
from spatiohawkes.inference.estimate import Estimate, Search, maximise
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.laplace import Laplace, LatentPosterior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import DirectLikelihood, Term
from spatiohawkes.inputs.checks import positive_number


@dataclass(frozen=True)
class Solution:
    """An estimate, with the latent posterior where there is one."""

    parameters: Parameters
    estimate: Estimate
    posterior: LatentPosterior | None = None

    @property
    def latent(self) -> Floats | None:
        return None if self.posterior is None else self.posterior.mode


@contextmanager
def searching(
    title: str,
    start: Mapping[str, float] | None,
    fixed: Mapping[str, float] | None,
    max_iterations: int,
) -> Iterator[Search]:
    steps = int(positive_number(max_iterations, "max_iterations"))
    with status_line(title) as report, serial_blas():
        yield Search(start, fixed, steps, report)


def solve(
    parameters: Parameters,
    priors: Sequence[Prior],
    terms: Sequence[Term],
    search: Search,
    starts: Sequence[Floats] | None = None,
    *,
    rough: bool = False,
) -> Solution:
    """Without priors the terms' latent effects are left out.

    Parameters that the terms do not use stay at their start, so a simpler model can be solved
    first with the same `parameters`.
    """
    if not priors:
        direct = DirectLikelihood([replace(term, effects=()) for term in terms])
        return Solution(parameters, maximise(direct, parameters, search, starts, rough=rough))
    laplace = Laplace(priors, terms)
    estimate = maximise(laplace, parameters, search, starts, rough=rough)
    return Solution(parameters, estimate, laplace.posterior(estimate.theta))
