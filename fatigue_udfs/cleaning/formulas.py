"""Calculated channels, on a stretch whose other channels have been cleaned."""

from functools import reduce

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.formula import parse_formula
from fatigue_udfs.config.root import configured_unit
from fatigue_udfs.config.units import factor
from fatigue_udfs.jit import compiled
from fatigue_udfs.recordings.batch import SPEED, Batch, pooled
from fatigue_udfs.recordings.required_channels import Plan

_BLOCK = 1 << 14  # rows at a time, so that a formula's intermediate values stay in the cache


@compiled
def _scaled(values: FloatArray, scale: float, out: FloatArray) -> None:
    for k in range(len(values)):
        value = values[k] * scale
        out[k] = value if abs(value) < np.inf else np.nan


class Calculator:
    """Evaluates formulas on one stretch. One that uses another takes its values before bridging."""

    def __init__(self, stretch: Batch, plan: Plan) -> None:
        self._stretch, self._plan, self._known = stretch, plan, dict[str, FloatArray]()

    def _channel(self, name: str) -> FloatArray:
        plan = self._plan
        if name not in plan.formulas:
            return np.asarray(self._stretch.channels[SPEED if plan.is_speed(name) else name], float)
        if name not in self._known:
            stated = plan.config.channels[name].unit
            scale = factor(stated, configured_unit(name, plan.config) or stated) if stated else 1
            self._known[name] = self.values(plan.formulas[name], scale or 1)
        return self._known[name]

    def values(self, text: str, scale: float | None = None) -> FloatArray:
        """A formula's value at every row. With a `scale` it is a channel's, and never infinite."""
        formula, calculated = parse_formula(text), pooled(len(self._stretch), np.float64)
        inputs = {name: self._channel(name) for name in formula.channels}
        for start in range(0, len(calculated), _BLOCK):
            rows = slice(start, start + _BLOCK)
            values = formula({name: samples[rows] for name, samples in inputs.items()})
            if scale is None:
                calculated[rows] = values
            else:
                _scaled(values, float(scale), calculated[rows])
        return calculated

    def samples(self, name: str) -> FloatArray:
        """A calculated channel. It has a sample where all inputs are known, and any has one."""
        stretch, values = self._stretch, self._channel(name)
        inputs = self._plan.inputs_of(name)
        if (undefined := np.isnan(values)).any():
            values = values.copy()  # its holes will be bridged in place
            for channel in inputs:
                undefined &= ~np.isnan(stretch.channels[channel])
            stretch.note(name, "undefined", undefined)
        if all(channel in stretch.holes for channel in inputs):
            unsampled = reduce(np.logical_and, (stretch.holes[channel] for channel in inputs))
            values = np.where(unsampled, np.nan, values) if unsampled.any() else values
        return values
