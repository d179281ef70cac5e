"""The table of parts' hot spots."""

from fatigue_udfs.lake.schemas.columns import FLOAT64, INT64, RUN, STRING, column, table

HOT_SPOTS = table(
    "hot_spots",
    "one of a part's worst spots, from its latest analysis",
    column("part", STRING, "Part"),
    column("spot", INT64, "Its rank, from 1 for the worst"),
    column("node", STRING, "Its worst node"),
    column("group", STRING, "That node's group; empty if it has none"),
    column("median_damage", FLOAT64, "The median customer's Miner sum, over its limit"),
    column("failure_probability", FLOAT64, "Over the lifetime"),
    column("failure_probability_upper", FLOAT64, "Its upper bound"),
    column("stress_factor", FLOAT64, "Factor on the stress that meets the target"),
    column("stress_factor_lower", FLOAT64, "The same at the bound"),
    column("driven_by", STRING, "The channels that load it, with their shares"),
    column("test", STRING, "The schedule or drive that was counted there, if any"),
    column("test_ratio", FLOAT64, "The test's load there, over what the spot needs"),
    column("verdict", STRING, "under-tested, matched or over-tested"),
    column("summary", STRING, "The whole part's answer, in words"),
    RUN,
)
