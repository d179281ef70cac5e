"""Training a virtual sensor on instrumented runs, and measuring its error on others."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.cleaning.steps import bridging_of
from fatigue_udfs.cleaning.virtual_sensor import (
    Features,
    rate_hz,
    require_rate,
    sensed_stretches,
)
from fatigue_udfs.config.contexts import ContextSettings
from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.pieces.sensor_range import SPELL_S
from fatigue_udfs.recordings.batch import DRIVING_KMH, SPEED, Batch
from fatigue_udfs.recordings.channel_map import match_layout
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.signals.reading import cleaned_batches, named_reader
from fatigue_udfs.signals.standalone import count_files
from fatigue_udfs.storage.locations import locate

log = logging.getLogger(__name__)

_TRAINING_ROWS, _ROWS_PER_FEATURE = 60_000, 10
_PENALTY = 1e-5  # per row, on standardised features


def _lags(reach: int) -> tuple[int, ...]:
    """Single samples next to the present, then bins that widen by about half each time."""
    edges = [0]
    while edges[-1] < reach:
        edges.append(min(max(edges[-1] + 1, int(edges[-1] * 1.5)), reach))
    return (*(-edge for edge in reversed(edges)), *(edge + 1 for edge in edges))


class _Examples:
    """An even random sample of bounded size from the rows of all runs."""

    def __init__(
        self, plan: Plan, inputs: Sequence[str], outputs: Sequence[str], reach_s: float
    ) -> None:
        self._plan, self._inputs, self._outputs, self._reach_s = plan, inputs, outputs, reach_s
        self._rng, self._keys = np.random.default_rng(0), np.empty(0)
        self.table: FloatArray | None = None
        self.units: dict[str, str | None] = {}
        self.rate_hz, self.lags = 0.0, tuple[int, ...]()
        self.ranges: dict[str, tuple[float, float]] = {}
        self.quietest: dict[str, float] = {}

    def read(self, path: str) -> None:
        with named_reader(path, self._plan.config) as reader:
            layout = match_layout(locate(path), reader.header, self._plan, for_fleet=False)
            if not layout.has_time:
                raise DataError("it has no time: set `columns.time` or `clock.sample_rate_hz`.")
            units = {name: feed.unit for name, feed in layout.feeds.items()}
            if self.units and (SPEED in units) != (SPEED in self.units):
                raise DataError("only some runs have speed: set `columns.speed` to null.")
            self.units = {name: unit or self.units.get(name) for name, unit in units.items()}
            for batch in cleaned_batches(reader, layout, self._plan):
                if (np.diff(batch.time_ns) <= 0).any():
                    raise DataError("its time repeats or runs backwards: `count` says where.")
                for stretch in self._stretches(batch):
                    self._add(stretch)
            for note in reader.notes:
                log.warning("%s: %s", path, note)

    def _stretches(self, batch: Batch) -> Iterator[Batch]:
        gaps = np.diff(batch.time_ns) > bridging_of(self._plan.config).longest_ns
        for rows in np.split(np.arange(len(batch)), np.flatnonzero(gaps) + 1):
            yield batch[rows[0] : rows[-1] + 1]

    def _note_sizes(self, stretch: Batch, rows: IntArray) -> None:
        for name in [*self._inputs, *[SPEED] * (SPEED in self.units)]:
            values = np.append(stretch.channels[name][rows], self.ranges.get(name, ()))
            self.ranges[name] = float(values.min()), float(values.max())
        if SPEED not in self.units:
            return
        size = max(round(SPELL_S * self.rate_hz), 2)
        spells = rows[: len(rows) // size * size].reshape(-1, size)
        spells = spells[stretch.channels[SPEED][spells].mean(axis=1) > DRIVING_KMH]
        for name in self._inputs if len(spells) else ():
            level = float(stretch.channels[name][spells].std(axis=1).min())
            self.quietest[name] = min(self.quietest.get(name, level), level)

    def _add(self, stretch: Batch) -> None:
        needed = [*self._inputs, *self._outputs]
        for rows in sensed_stretches(stretch, needed, bridging_of(self._plan.config)):
            if not self.lags and len(rows) > 10:
                self.rate_hz = rate_hz(stretch.time_ns[rows])
                self.lags = _lags(max(round(self._reach_s * self.rate_hz), 1))
            if not self.lags or len(rows) <= 2 * self.lags[-1]:
                continue
            require_rate(stretch.time_ns[rows], self.rate_hz)
            self._note_sizes(stretch, rows)
            places = np.arange(self.lags[-1], len(rows) - self.lags[-1])
            held, keys = len(self._keys), np.append(self._keys, self._rng.random(len(places)))
            kept = np.sort(np.argsort(keys)[:_TRAINING_ROWS])
            self._keys, places = keys[kept], places[kept[kept >= held] - held]
            if len(places):
                features = Features(
                    stretch, rows, self._inputs, self.lags, self.rate_hz, SPEED in self.units
                )
                targets = [stretch.channels[name][rows[places]] for name in self._outputs]
                new = np.vstack([features.at(places), *targets]).T
                self.table = (
                    new if self.table is None else np.vstack([self.table[kept[kept < held]], new])
                )


def train_sensor(
    paths: Sequence[str], inputs: Sequence[str], config: Config, reach_s: float = 1.0
) -> VirtualSensor:
    """A ridge regression to the contexts' channels from the inputs, `reach_s` either side."""
    config = config.model_copy(update={"virtual_sensor": None, "labelling": None})
    inputs = list(dict.fromkeys(inputs))
    contexts = (context for context in resolve_contexts(config).values() if not context.law)
    channels = {name for context in contexts for name in context.weights}
    if not (outputs := sorted(channels - {*inputs})):
        raise ConfigError("Every channel of the contexts is an input: there is nothing to predict.")
    plan = Plan(config, dict.fromkeys([*inputs, *outputs], "training"))
    examples = _Examples(plan, inputs, outputs, reach_s)
    for path in paths:
        examples.read(path)
    table = examples.table
    if table is None or len(table) < min(_ROWS_PER_FEATURE * table.shape[1], _TRAINING_ROWS):
        raise DataError(
            f"{first_few(paths)}: too few samples at which every channel is valid: give longer "
            "runs, or a shorter --reach."
        )
    scaler = StandardScaler().fit(features := table[:, : -len(outputs)])
    model = Ridge(_PENALTY * len(table)).fit(scaler.transform(features), table[:, -len(outputs) :])
    weights = model.coef_.reshape(len(outputs), -1) / scaler.scale_
    return VirtualSensor(
        rate_hz=examples.rate_hz,
        inputs={name: examples.units.get(name) for name in inputs},
        outputs={name: examples.units.get(name) for name in outputs},
        uses_speed=SPEED in examples.units,
        lags=examples.lags,
        weights=np.column_stack([weights, model.intercept_ - weights @ scaler.mean_]).tolist(),
        ranges=examples.ranges,
        quietest=examples.quietest,
    )


def magnitude_errors(
    paths: Sequence[str], sensor: VirtualSensor, config: Config
) -> dict[str, dict[str, Any]]:
    """By context, the relative error in magnitude on each run, their mean and the worst."""
    contexts = {
        name: ContextSettings(
            weights=dict(context.weights), exponent=context.exponent, gate=context.gate
        )
        for name, context in resolve_contexts(config).items()
        if not context.law
    }
    errors: dict[str, list[float]] = {name: [] for name in contexts}
    for path in paths:
        measured, sensed = (
            count_files(
                [path], config.model_copy(update={"contexts": contexts, "virtual_sensor": s}), ()
            )["contexts"]
            for s in (None, sensor.model_copy(update={"replaces_measured": True}))
        )
        for name, of_context in errors.items():
            if measured[name]["magnitude"] and sensed[name]["magnitude"] is not None:
                of_context.append(sensed[name]["magnitude"] / measured[name]["magnitude"] - 1)
    return {
        name: {
            "mean_error": float(np.mean(of_context)) if of_context else None,
            "worst_error": max(of_context, key=abs, default=None),
            "errors": of_context,
        }
        for name, of_context in errors.items()
    }
