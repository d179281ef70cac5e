"""One unit for each channel of the fleet: that of the settings, or else that of most samples."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.config.root import Config
from fatigue_udfs.lake.parquet import Row
from fatigue_udfs.lake.schemas.columns import STRING
from fatigue_udfs.lake.schemas.ledger import VEHICLE_RECORDINGS
from fatigue_udfs.lake.stored_files import StoredFile, read_stored
from fatigue_udfs.lake.units import Units, configured_units
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.withdrawals import Withdrawal

Votes = Counter[tuple[str, str]]
"""Samples by channel and by the unit that their file states. Withdrawn ones have no vote."""


def _without_a_vote(withdrawals: Iterable[Withdrawal]) -> tuple[set[str], set[str]]:
    """The paths and the vehicles that are withdrawn whole."""
    whole = [each for each in withdrawals if each.takes_all]
    paths = {each.path for each in whole if each.path and not each.vehicle_id}
    return paths, {each.vehicle_id for each in whole if each.vehicle_id and not each.path}


def votes_of(recordings: Iterable[Facts], withdrawals: Iterable[Withdrawal]) -> Votes:
    """The votes of these recordings."""
    votes, (paths, vehicle_ids) = Votes(), _without_a_vote(withdrawals)
    for facts in recordings:
        if facts.path not in paths and facts.vehicle_id not in vehicle_ids:
            votes.update(
                {(c, unit): facts.samples for c, unit in (facts.units or {}).items() if unit}
            )
    return votes


@dataclass
class Census:
    """The stored votes, every vehicle, and whether format 1 counted some, without their units."""

    votes: Votes = field(default_factory=Counter)
    vehicle_ids: set[str] = field(default_factory=set)
    has_format_1: bool = False

    def update(self, other: "Census") -> None:
        """Take in another task's."""
        self.votes.update(other.votes)
        self.vehicle_ids |= other.vehicle_ids
        self.has_format_1 |= other.has_format_1


CENSUS_COLUMNS = ("vehicle_id", "path", "units", "recorded_samples", "samples")


def take_census(
    paths: Collection[str], only_those: bool, withdrawals: Sequence[Withdrawal],
    files: Sequence[StoredFile],
) -> Iterator[Census]:  # fmt: skip
    """The task for some files of `vehicle_recordings`. It takes only these paths, or all others."""

    def among(values: pa.ChunkedArray, names: Collection[str]) -> pa.ChunkedArray:
        return pc.is_in(values, pa.array(list(names), STRING))

    census, (withdrawn_paths, withdrawn_vehicles) = Census(), _without_a_vote(withdrawals)
    for rows in read_stored(files, VEHICLE_RECORDINGS, columns=CENSUS_COLUMNS):
        census.vehicle_ids.update(rows["vehicle_id"].unique().to_pylist())
        rows = rows.filter(pc.equal(among(rows["path"], paths), only_those))
        census.has_format_1 |= rows["units"].filter(pc.greater(rows["samples"], 0)).null_count > 0
        withdrawn = (
            among(rows["path"], withdrawn_paths),
            among(rows["vehicle_id"], withdrawn_vehicles),
        )
        rows = rows.filter(pc.invert(pc.or_(*withdrawn)))
        units = rows["units"].combine_chunks()
        samples = rows["recorded_samples"].take(pc.list_parent_indices(units))
        stated = pa.Table.from_struct_array(units.flatten()).append_column("samples", samples)
        sums = stated.drop_null().group_by(["channel", "unit"]).aggregate([("samples", "sum")])
        census.votes.update({(r["channel"], r["unit"]): r["samples_sum"] for r in sums.to_pylist()})
    yield census


def agreed_units(config: Config, votes: Votes) -> dict[str, str | None]:
    """Each channel's unit. Of two with equal votes, it is the one that sorts first."""
    by_votes = sorted(votes, key=lambda key: (-votes[key], key))
    return {
        name: fixed or next((unit for channel, unit in by_votes if channel == name), None)
        for name, fixed in configured_units(config).items()
    }


def channel_rows(config: Config, units: Units, *, has_format_1: bool) -> list[Row]:
    """The rows of `channels`. Format 1 stored no unit, so its counts leave only configured ones."""
    fixed = configured_units(config)
    unknown = {name for name in fixed if has_format_1 and not fixed[name]}
    return [
        {
            "channel": name,
            "unit": None if name in unknown else unit,
            "needs_reprocess": name in unknown,
        }
        for name, unit in units.items()
    ]


def units_stand(config: Config, stored: Sequence[Row], new_votes: Votes, votes_lost: bool) -> bool:
    """Whether the stored units are sure to stay, so that the fleet's votes need no counting."""
    fixed, units = configured_units(config), {row["channel"]: row["unit"] for row in stored}
    voted = {name for name in fixed if not fixed[name]}
    return (
        units.keys() == fixed.keys()
        and all(units[channel] == unit for channel, unit in new_votes if channel in voted)
        and not (
            votes_lost
            and any(r["unit"] or r["needs_reprocess"] for r in stored if r["channel"] in voted)
        )
    )
