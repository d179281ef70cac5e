"""Vehicles whose recordings share a kind of finding, where they are the ones that set a design.

Each such vehicle alone moves an objective little, so no trial of single vehicles shows them.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import pandas as pd
from scipy import stats

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, how_many
from fatigue_udfs.objectives.design import Design
from fatigue_udfs.objectives.influence import LARGEST_FLEET, largest_move, moves
from fatigue_udfs.objectives.study import Study

DOUBTED_RECORDINGS = "doubted_recordings"

_VERY_HARDEST, _HARDEST = 3, 10
_BY_CHANCE = 0.01
_MOST_TRIED = 2
_NOTABLE_MOVE = 0.05


class DoubtedGroup(NamedTuple):
    """The fitted `vehicles` with a `kind` of finding. `hardest` has how many lead each context."""

    kind: str
    vehicles: "pd.Index[str]"
    hardest: "pd.Series[int]"

    @property
    def in_words(self) -> str:
        """The group, for a message."""
        return f'the {how_many(len(self.vehicles), "vehicle")} with a finding of "{self.kind}"'


def doubted_groups(study: Study, fitted: Design) -> list[DoubtedGroup]:
    """The groups that are among the hardest vehicles more often than chance allows."""
    magnitudes, groups = fitted.population.estimates, []
    fleet, ranks = len(magnitudes), magnitudes.rank(method="first", ascending=False)
    for kind, with_finding in sorted(study.evidence.findings.items()):
        vehicles = magnitudes.index[magnitudes.index.isin(with_finding)]
        leading = {top: (ranks.loc[vehicles] <= top).sum() for top in (_VERY_HARDEST, _HARDEST)}
        chance = min(
            stats.hypergeom.sf(among.max() - 1, fleet, len(vehicles), min(top, fleet))
            for top, among in leading.items()
        )
        if len(vehicles) > 1 and chance < _BY_CHANCE:
            groups.append(DoubtedGroup(kind, vehicles, leading[_HARDEST]))
    return sorted(groups, key=lambda group: -group.hardest.max())[:_MOST_TRIED]


def moved_by_doubted_groups(
    study: Study, fitted: Design, config: Config
) -> Iterator[tuple[str, set[str]]]:
    """For each group without which objectives move by over 5%: a warning, and those contexts."""
    everyone = study.magnitudes.table.index
    for group in doubted_groups(study, fitted):
        with suppress(DataError):  # too few vehicles are left
            others = study.among(everyone.difference(group.vehicles))
            changes = moves(others, fitted, config, with_bounds=len(everyone) <= LARGEST_FLEET)
            if (notable := changes[changes.abs() > _NOTABLE_MOVE]).empty:
                continue
            context, evidence = largest_move(notable, group.in_words)
            message = (
                f"{evidence}. They include {group.hardest[context]} of its {_HARDEST} hardest, so "
                "a fault of the recordings may set it. They may be hard drivers too, and then the "
                "truth lies between. To leave them out, set "
                f"`severity.leave_out_findings: [{group.kind}]`."
            )
            yield message, set(notable.index.get_level_values(1))
