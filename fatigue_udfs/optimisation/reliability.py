"""A design's reliability, constraint by constraint and as a whole."""

from dataclasses import dataclass

from fatigue_udfs.optimisation.sampling import Estimate
from fatigue_udfs.optimisation.searches import Form


@dataclass(frozen=True)
class Reliability:
    """One constraint at the design.

    `performance` is the margin to the limit, in the response's unit, at `worst_point`, which lies
    `search_beta` deviations out. `regions` has FORM's result for each failure region, and `form` is
    the nearest, or None where the limit is too far away to look for. `confirmed` is None unless the
    true model was sampled.
    """

    constraint: str
    target_beta: float
    performance: float
    worst_point: dict[str, float]
    form: Form | None
    sampled: Estimate | None
    confirmed: bool | None
    search_beta: float
    regions: list[Form]


@dataclass(frozen=True)
class SystemReliability:
    """The risk that any constraint with a beta fails. `confirmed` is None with no target."""

    target_beta: float | None
    sampled: Estimate
    confirmed: bool | None
