"""The lifetime magnitudes of recordings, stored schedules and vehicles, for `place`."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.counting.contexts import context_exponent
from fatigue_udfs.errors import DataError
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.lifetime import lifetime_km
from fatigue_udfs.lake.runs import config_of
from fatigue_udfs.lake.schemas.models import MODELS, VEHICLE_SEVERITY
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.lake.units import channel_units, context_units
from fatigue_udfs.objectives.diagnostics import SHORT_RECORD_KM
from fatigue_udfs.recordings.names import Catalogue
from fatigue_udfs.signals.reading import named_reader
from fatigue_udfs.signals.standalone import count_files
from fatigue_udfs.validation.lake_model import (
    current_model_id,
    lake_settings,
    require_lake_units,
    runs_since_fit,
)
from fatigue_udfs.validation.lake_targets import config_for, vehicle_target
from fatigue_udfs.validation.schedules.recorded import recordings_at
from fatigue_udfs.validation.schedules.store import schedule_magnitudes, schedule_run_id

log = logging.getLogger(__name__)

Placement = tuple[dict[str, float], str]
"""Magnitudes by context, and what they stand for."""


def holds_magnitudes(source: str, contexts: Sequence[str], config: Config) -> bool:
    """Whether a file is a table of magnitudes: text whose first line names a context.

    Where contexts are named after their channels, a recording is told by its time.
    """
    if not (path := Path(source)).is_file():
        return False
    with path.open("rb") as file:
        head = file.read(1 << 16)
    wide = head[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = head.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    first = next((line for line in lines if line.strip(",; \t")), "")
    named = {c for c in contexts if re.search(rf"(?<!\w){re.escape(c)}(?!\w)", first)}
    if "\0" in first or not named:
        return False
    if not named <= {name for c in resolve_contexts(config).values() for name in c.weights}:
        return True
    with named_reader(source, config) as reader:
        header = reader.header
    return not (header.timed or Catalogue(header.columns).find_time(config.columns.time))


class Placer:
    """Turns driving into magnitudes that stand for the lifetime of one of the lake's models."""

    def __init__(self, lake: Snapshot, model_id: str | None) -> None:
        chosen = KeyFilter.of("model_id", [model_id or current_model_id(lake) or ""])
        columns = ["model_id", "run_id", "contexts", "objectives", "units"]
        self._lake, self._model = lake, lake.read(MODELS, columns, chosen).to_pylist()[0]
        fits = [run for run in lake.history if run["run_id"] == self._model["run_id"]]
        self._fitted_with = config_of(fits[0]) if fits else lake_settings(lake)
        self._lifetime_km = lifetime_km(lake, model_id)

    def _require_its_units(self) -> None:
        units = dict(zip(self._model["contexts"], self._model["units"] or (), strict=False))
        require_lake_units(self._lake, units, f"model {self._model['model_id']}")

    def _warn_of_repeating(self, name: str, distance_km: float | None) -> None:
        severity = self._fitted_with.severity
        if severity.trip or severity.extrapolation != "direct":
            log.warning(
                "%s is repeated as it was driven, but the model's drivers are on the road mix and "
                "extrapolation of `severity`: ingest it and fit again to compare like with like.",
                name,
            )
        if distance_km and distance_km < SHORT_RECORD_KM:
            log.warning(
                "%s covers only %.4g km, so its place owes much to chance and to its roads.",
                *(name, distance_km),
            )

    def schedule(self, name: str) -> Placement:
        """A stored schedule's magnitudes, as one lifetime."""
        self._require_its_units()
        run_id, known = schedule_run_id(self._lake, name), resolve_contexts(self._fitted_with)
        exponents = {
            c: row.get("exponent") or context_exponent(c, known)
            for c, row in json.loads(self._model["objectives"]).items()
        }
        return schedule_magnitudes(self._lake, run_id, exponents), f"all of schedule {run_id}"

    def vehicle(self, vehicle_id: str) -> Placement:
        """A vehicle as it was fitted, if that is up to date, or else its driving repeated."""
        of_vehicle = self._lake.read(
            VEHICLE_SEVERITY, None, KeyFilter.of("vehicle_id", [vehicle_id])
        )
        for row in () if runs_since_fit(self._lake) else of_vehicle.to_pylist():
            if row["model_id"] == self._model["model_id"] and row["magnitudes"]:
                magnitudes = dict(zip(self._model["contexts"], row["magnitudes"], strict=True))
                return magnitudes, "its lifetime magnitudes in the fit"
        self._require_its_units()
        target = vehicle_target(self._lake, vehicle_id, self._lifetime_km)
        self._warn_of_repeating(target.name, None)
        return dict(target.magnitudes), f"its driving, repeated over {self._lifetime_km:,.0f} km"

    def recordings(self, path: str, repeats: float | None, given: Config | None) -> Placement:
        """A file, or a folder's files joined, repeated so many times or over the lifetime."""
        self._require_its_units()
        config = config_for(self._lake, given).model_copy(update={"path_pattern": None})
        counted = count_files(recordings_at(path), config, (), binned=False)
        rows: Mapping[str, Mapping[str, float]] = counted["contexts"]
        units = context_units(lake_settings(self._lake), channel_units(self._lake))
        for context, row in counted["contexts"].items():
            if row["unit"] and (units.get(context) or row["unit"]) != row["unit"]:
                raise DataError(
                    f"{path}: {context} is in {row['unit']}, and the lake's is in "
                    f"{units[context]}: set `count_in` for its channels."
                )
        if repeats:
            times = {c: (repeats ** (1 / r["exponent"]), r["magnitude"]) for c, r in rows.items()}
            basis = f"{repeats:,.12g} times the recording"
        elif distance_km := counted["distance_km"]:
            km = self._lifetime_km
            times = {c: (km ** (1 / r["exponent"]), r["intensity"]) for c, r in rows.items()}
            basis = f"{distance_km:,.4g} km, repeated over {km:,.0f} km"
            self._warn_of_repeating(path, distance_km)
        else:
            raise DataError(
                f"{path} has no distance, so it cannot be repeated over a lifetime: give --repeats."
            )
        return {context: factor * size for context, (factor, size) in times.items() if size}, basis
