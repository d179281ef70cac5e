"""What k failures among N parts say about the share of all parts that would fail the test."""

from bisect import bisect_left

from scipy import special

from fatigue_udfs.validation.plans.study import MOST_PARTS, Rule


def _beta(parts: int, failures: int, rule: Rule) -> tuple[int, int]:
    """The posterior of a uniform prior, or the Clopper-Pearson bound: one survivor less."""
    return failures + 1, parts - failures + (rule == "bayesian")


def failing_share(parts: int, failures: int, confidence: float, rule: Rule) -> float:
    """The share of failing parts that the test rules out, at this confidence.

    >>> round(failing_share(6, 0, 0.5, "bayesian"), 6)
    0.094276
    """
    return float(special.betaincinv(*_beta(parts, failures, rule), confidence))


def confidence_in(share: float, parts: int, failures: int, rule: Rule) -> float:
    """The confidence that no more than this share of parts would fail."""
    return float(special.betainc(*_beta(parts, failures, rule), share))


def parts_needed(share: float, failures: int, confidence: float, rule: Rule) -> int | None:
    """The fewest parts that rule this share out; None if a million are too few."""
    counts = range(failures + 1, MOST_PARTS + 1)
    fewest = bisect_left(
        counts, True, key=lambda n: confidence_in(share, n, failures, rule) >= confidence - 1e-12
    )
    return counts[fewest] if fewest < len(counts) else None
