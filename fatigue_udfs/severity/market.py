"""Weighting a fleet to the shares that a market has of each attribute's values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, first_few, suggestion

_ROUNDS, _TOLERANCE = 200, 1e-9


def attribute(attributes: pd.DataFrame, name: str, vehicles: "pd.Index[str]") -> "pd.Series[str]":
    """These vehicles' values of an attribute; NaN where one has none."""
    if name not in attributes:
        hint = suggestion(name, attributes.columns) if len(attributes.columns) else ""
        raise ConfigError(
            f'No vehicle has the attribute "{name}". {hint} Load attributes with '
            "`fleet-fatigue vehicles FILE --lake DIR`."
        )
    return attributes[name].reindex(vehicles)


@dataclass(frozen=True, eq=False)
class Market:
    """The customers to design for: `shares` by attribute and value, and vehicles' attributes."""

    shares: Mapping[str, Mapping[str, float]]
    attributes: pd.DataFrame

    def outside(self, vehicles: "pd.Index[str]") -> dict[str, str]:
        """The vehicles that belong to no share of the market, each with the reason."""
        return {
            vehicle_id: f"its {name} has no share under severity.market"
            for name, shares in self.shares.items()
            for vehicle_id in vehicles[~attribute(self.attributes, name, vehicles).isin(shares)]
        }

    def weights(self, vehicles: "pd.Index[str]", start: FloatArray | None = None) -> FloatArray:
        """The weights, of sum 1, that are nearest to `start` and have every share (raking)."""
        weights, margins = np.ones(len(vehicles)) if start is None else start, []
        for name, shares in self.shares.items():
            codes = pd.Index(shares).get_indexer(
                pd.Index(attribute(self.attributes, name, vehicles))
            )
            if absent := [value for k, value in enumerate(shares) if k not in codes]:
                raise ConfigError(
                    f"severity.market: no usable vehicle has the {name} {first_few(absent)}. Check "
                    "the spelling, record such vehicles, or remove that share."
                )
            margins.append((codes, np.array(list(shares.values())) / sum(shares.values())))
        weights = weights / weights.sum()
        for _ in range(_ROUNDS):
            before = weights
            for codes, wanted in margins:
                weights = weights * (wanted / np.bincount(codes, weights))[codes]
            if np.abs(weights - before).sum() < _TOLERANCE:
                break
        if any(np.abs(np.bincount(c, weights) - wanted).max() > 0.005 for c, wanted in margins):
            raise ConfigError(
                f"severity.market: no weights give the shares of {first_few(self.shares)} at once, "
                "since the fleet lacks some combinations. Weight by one attribute that joins them."
            )
        return np.asarray(weights)
