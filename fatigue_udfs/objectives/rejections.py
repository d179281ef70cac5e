"""The signals that a fit goes without: those that users withdrew, and those that it rejects."""

from collections import defaultdict
from collections.abc import Collection

import pyarrow as pa

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.lake.schemas.models import REJECTED_SIGNALS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.withdrawals import stored_withdrawals
from fatigue_udfs.objectives.fit import Fit
from fatigue_udfs.pieces.blanking import resting_on
from fatigue_udfs.recordings.required_channels import plan_for


def _calculated_from(channel: str, config: Config) -> list[str]:
    plan = plan_for(config, load_cases(resolve_contexts(config)), breakdown=True)
    return sorted(resting_on([channel], plan) - {channel})


def _contexts_using(channels: Collection[str], config: Config) -> list[str]:
    return [
        name
        for name, context in resolve_contexts(config).items()
        if any(channel in context.channels for channel in channels)
    ]


def withdrawn_contexts(lake: Snapshot) -> dict[str, set[str]]:
    """By vehicle, the contexts that use a channel which is withdrawn from it."""
    contexts, config = defaultdict(set), lake.config
    for each in stored_withdrawals(lake):
        if each.vehicle_id and each.channel:
            channels = [each.channel, *_calculated_from(each.channel, config)]
            contexts[each.vehicle_id].update(_contexts_using(channels, config))
    return dict(contexts)


def rejected_rows(fit: Fit, config: Config) -> pa.Table:
    """The rows of `rejected_signals`, for a lake that is counted with these settings.

    A spike costs the fit one journey. Other answers cannot take a journey out of a whole life's
    count, so they go without the channel until that journey is withdrawn.
    """
    rows = []
    for fault in (each for each in fit.faults if each.left_out and each.contexts):
        calculated = _calculated_from(fault.channel, config) if fault.channel else []
        rows.append(
            {
                "model_id": fit.model_id,
                "vehicle_id": fault.vehicle_id,
                "kind": fault.kind,
                "channels": [*filter(None, [fault.channel]), *calculated],
                "contexts": sorted({*fault.contexts, *_contexts_using(calculated, config)}),
            }
        )
    return REJECTED_SIGNALS.from_rows(rows)
