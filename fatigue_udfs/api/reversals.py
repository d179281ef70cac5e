"""The third part of a `Fleet`: what its reversals answer, for parts that were designed later."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.api.opening import Settings, settings_of, spark_tasks
from fatigue_udfs.api.upkeep import FleetUpkeep
from fatigue_udfs.progress import messages_shown
from fatigue_udfs.results import plain_dict
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.counting.contexts import Context
    from fatigue_udfs.hot_spots import HotSpots, PartModel
    from fatigue_udfs.life.strength import StrengthFit
    from fatigue_udfs.reversals.histories import FleetReversals
    from fatigue_udfs.validation import Target


class FleetParts(FleetUpkeep):
    """A fleet's answers from its reversals. With Spark, executors count each vehicle's."""

    def _reversals(self) -> "FleetReversals":
        from fatigue_udfs.reversals.histories import FleetReversals

        return FleetReversals(self.snapshot, spark_tasks(self._spark))

    def recount(self, contexts: "Mapping[str, Context]") -> pd.DataFrame:
        """Count new contexts over the whole history, from the reversals and with no raw file.

        A row is a vehicle and a context, with its `exponent`, `distance_km`, `pseudo_damage` and
        `magnitude`. These include the `correction` on the magnitude for what slicing lost. `error`
        is the share by which the magnitude may still be off, in all but one case of twenty.
        """
        from fatigue_udfs.reversals.recount import recount

        with messages_shown():
            (reversals := self._reversals()).warn_of_missing_driving()
            return recount(reversals, contexts)

    def hot_spots(
        self, part: "PartModel | StrPath", *, schedule: str | None = None,
        tracks: StrPath | Sequence[StrPath] = (), drive: StrPath | None = None, repeats: float = 1,
        target: "Target | None" = None, strength: "StrengthFit | StrPath | None" = None,
        config: Settings = None, store: bool = True,
    ) -> "HotSpots":  # fmt: skip
        """Find where a part may fail in this fleet, and how likely that is.

        Parameters
        ----------
        part
            Its stresses for unit loads and its S-N curves, or their YAML file.
        schedule, tracks
            Also count a stored schedule at each spot: its run or "latest", and its recordings.
        drive, repeats, target
            Or a rig's drive, played so many times to reach a target: by default the objectives.
        strength
            A measured scatter of strength, in place of that of the nodes in no group.
        config
            Laid over the settings of the last fit, for the lifetime, the risk and the confidence.
        store
            Keep the worst spots in the lake, for the report and sign-off.
        """
        from fatigue_udfs.hot_spots.analysis import find_hot_spots
        from fatigue_udfs.hot_spots.inputs import chosen_test, part_and_settings
        from fatigue_udfs.hot_spots.store import store_hot_spots

        lake = self.snapshot
        with messages_shown():
            model, settings = part_and_settings(lake, part, strength, settings_of(config))
            test = chosen_test(lake, schedule, tracks, drive, repeats, target)
            spots = find_hot_spots(lake, self._reversals(), model, settings, test)
        if store and not self.is_read_only:
            store_hot_spots(self._lake_to_write(), spots)
        return spots

    def suggest_gates(
        self, channels: Sequence[str] = (), *, damage_share: float | None = None,
        row_share: float | None = None,
    ) -> dict[str, Any]:  # fmt: skip
        """`gates` for the reversals of these channels, or of all, from the lake's own matrices.

        The cycles under them do the `damage_share`, by default a tenth at exponent 4. Or they keep
        about the `row_share` of the samples. The answer has both shares.
        """
        from fatigue_udfs.reversals.gates import suggest_gates

        gates, lost, kept = suggest_gates(self.snapshot, channels, damage_share, row_share)
        return plain_dict(gates=gates, damage_share=lost, row_share=kept)

    def write_reversals(self, vehicle_id: str, path: StrPath) -> int:
        """Write a vehicle's reversals as CSV or RPC III, a second apart. Return how many they are.

        A row at which some channel is unknown is left out, with a warning.
        """
        from fatigue_udfs.validation.reversal_files import write_history

        with messages_shown():
            return write_history(self.snapshot, self._reversals(), vehicle_id, path)
