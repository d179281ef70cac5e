"""Whether the damages of segments, each counted apart, still add up to that of the whole."""

from collections.abc import Mapping

from fatigue_udfs.errors import first_few

_TOLERANCE = 0.05  # of a magnitude


def segments_miss_the_whole(
    of_segments: Mapping[str, float], whole: Mapping[str, float], exponents: Mapping[str, float]
) -> str | None:
    """What to tell the user if they do not, from the two sums of damage by context.

    >>> segments_miss_the_whole({"b4": 9.0}, {"b4": 10.0}, {"b4": 4})
    >>> segments_miss_the_whole({"b4": 2.0}, {"b4": 10.0}, {"b4": 4})[:57]
    "The segments' damages add up to 20% of the whole in b4. A"
    """
    shares = {
        name: of_segments.get(name, 0) / damage for name, damage in whole.items() if damage > 0
    }
    errors = {name: abs(share ** (1 / exponents[name]) - 1) for name, share in shares.items()}
    far = sorted((name for name in errors if errors[name] > _TOLERANCE), key=lambda n: -errors[n])
    if not far:
        return None
    listed = first_few((f"{shares[name]:.0%} of the whole in {name}" for name in far), 3)
    return (
        f"The segments' damages add up to {listed}. A change of label cuts cycles in two, as a "
        "condition on the load itself does: give that rule a `margin_s` that covers the load's "
        "rise and fall, or label longer stretches, and run `reprocess`."
    )
