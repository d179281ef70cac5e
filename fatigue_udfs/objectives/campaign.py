"""Magnitudes from a measurement campaign, as the model of a lake.

Later commands turn magnitudes back into damage, so each column needs an exponent and a unit.
"""

import pandas as pd

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.lake.schemas.counts import VEHICLE_DAMAGE
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units, configured_units, context_units
from fatigue_udfs.objectives.attributes import erased_among, stored_attributes
from fatigue_udfs.objectives.fit import Fit, fit_magnitudes
from fatigue_udfs.objectives.study import context_exponents, require_exponents


def fit_campaign(lake: Snapshot, magnitudes: pd.DataFrame, config: Config) -> Fit:
    """`fit_magnitudes`, with the exponents and units that the lake's other commands need.

    A lake that has counted recordings keeps its own definition of each context.
    """
    table = magnitudes.rename(index=str, columns=str)
    units = context_units(config, configured_units(config))
    if lake.version(VEHICLE_DAMAGE) is not None:
        units |= context_units(lake.config, channel_units(lake))
        own, stored = config.contexts or {}, resolve_contexts(lake.config)
        shared = [name for name in table.columns if name in own and name in stored]
        if different := [name for name in shared if own[name].exponent != stored[name].exponent]:
            raise ConfigError(
                f"{lake} was counted with another exponent for {first_few(different)}: rename "
                "the context, or store the model in a new lake."
            )
        config = config.model_copy(update={"contexts": own | (lake.config.contexts or {}) or None})
    require_exponents(
        context_exponents(table.columns, config), "tests cannot be planned without it"
    )
    table = table.drop(index=erased_among(lake, table.index))
    return fit_magnitudes(table, config, attributes=stored_attributes(lake)).in_units(units)
