"""What the plan needs to know of the settings and of the fleet."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from fatigue_udfs.cleaning.steps import joining_step_ns, reach_ns
from fatigue_udfs.planning.neighbours import Reach
from fatigue_udfs.recordings.required_channels import Plan


@dataclass(frozen=True)
class Rules:
    """The settings of planning, which all vehicles of a run share.

    Attributes
    ----------
    time_origin, max_gap_s
        As under `counting` in the settings.
    needed
        The channels without which a recording cannot be counted.
    side_channels
        The position and auxiliary channels, which it can do without.
    levelled
        The channels whose level cleaning removes.
    units
        The fleet's unit of each channel.
    snippets
        Patterns of the files that an event has triggered.
    """

    time_origin: str = "auto"
    max_gap_s: float = 5.0
    reach: Reach = field(default_factory=Reach)
    needed: Collection[str] = ()
    side_channels: Collection[str] = ()
    levelled: Collection[str] = ()
    units: Mapping[str, str | None] = field(default_factory=dict)
    snippets: Collection[str] = ()

    @classmethod
    def of(cls, channels: Plan, units: Mapping[str, str | None]) -> "Rules":
        """The rules of the settings that read these channels."""
        config = channels.config
        return cls(
            config.counting.time_origin,
            config.counting.max_gap_s,
            Reach(joining_step_ns(channels), reach_ns(channels), channels.has_memory),
            channels.fleet_channels,
            channels.side_channels,
            channels.levelled,
            units,
            config.snippets,
        )

    @property
    def trusts_clocks(self) -> bool:
        """Whether the settings say what times mean that are too early to be dates."""
        return self.time_origin != "auto"
