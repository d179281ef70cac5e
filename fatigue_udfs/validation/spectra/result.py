"""A customer's lifetime spectrum as a result: tables, a workbook, a drive and a part's life."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fatigue_udfs.config.section import load_yaml
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.life import Part, miner_sum
from fatigue_udfs.results import Result, drawn, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.table_files import LineChart, write_workbook
from fatigue_udfs.validation.signal_files import DriveSignal, write_signal
from fatigue_udfs.validation.spectra.blocks import drive_samples, drive_step_s, mixed_turning_points

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

_LEVELS, _MATRIX_CLASSES = 64, 32
_MOST_DRIVE_CYCLES = 5_000_000
_HOW_TO_READ = (
    "A range is peak to peak. The exponent is the slope of the part's S-N curve.",
    "A magnitude is the range of one cycle that does the lifetime's damage.",
    f"spectrum: the cycles that reach each of {_LEVELS} ranges. It includes rare cycles of a "
    "lifetime that are larger than any recorded.",
    "blocks: the same damage at a few levels, so with fewer cycles. Mix the levels in a test.",
    "range-mean and from-to: all the cycles, with each class named by its middle. The from-to "
    "matrix counts each cycle half upwards and half downwards.",
)


def _rounded(cell: Any) -> Any:
    """Six digits keep the damage to 1 part in 10,000 at exponent 20."""
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell


def _matrix(
    rows: "pd.Series[float]", columns: "pd.Series[float]", cycles: "pd.Series[float]"
) -> pd.DataFrame:
    """Cycles by class, each named by its middle."""
    counts, *edges = np.histogram2d(rows, columns, _MATRIX_CLASSES, weights=cycles)
    return pd.DataFrame(counts, *((each[:-1] + each[1:]) / 2 for each in edges))


@dataclass(frozen=True, eq=False)
class LoadSpectrum(Result):
    """The cycles of one load case over a `customer`'s lifetime. A range is twice an amplitude.

    `cells` has them all, by `range`, `mean` and `cycles`, and `blocks` as a few levels. Both have
    the `magnitudes` of the contexts. The blocks lack the ranges under `omitted_below`, whose share
    of each context's damage is `omitted_damage`, and make up for that. `risk` is the model's.
    In a shaft's duty cycle `of_turns`, a cycle is a turn and its range is the torque. `name` is the
    load in words, and `design_strengths` are the upper bounds that parts are designed to.
    """

    load_case: str
    customer: str
    unit: str | None
    lifetime_km: float
    model_id: str | None
    risk: float
    magnitudes: Mapping[str, float]
    exponents: Mapping[str, float]
    drivers: int
    recorded_km: float
    cells: pd.DataFrame = field(repr=False)
    blocks: pd.DataFrame = field(repr=False)
    omitted_below: float
    omitted_damage: Mapping[str, float]
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]
    of_turns: bool = False
    name: str | None = None
    design_strengths: Mapping[str, float] = field(default_factory=dict)

    @property
    def equivalent_loads(self) -> dict[str, float]:
        """By context, the one range, or torque, that does the same damage in as many cycles."""
        cycles = self.cells["cycles"].sum()
        return {c: m / cycles ** (1 / self.exponents[c]) for c, m in self.magnitudes.items()}

    @property
    def cumulative(self) -> pd.DataFrame:
        """How many cycles reach each range, the largest first."""
        ranges = self.cells["range"].max() * np.arange(_LEVELS, 0, -1) / _LEVELS
        cycles = [self.cells["cycles"][self.cells["range"] >= size].sum() for size in ranges]
        return pd.DataFrame({"cycles_at_least": cycles, "range": ranges, "amplitude": ranges / 2})

    def gassner_life_km(self, part: Part | StrPath) -> float:
        """The distance at which a part's Miner sum under this spectrum reaches its limit."""
        part = part if isinstance(part, Part) else load_yaml(part, Part)
        if part.load_case not in (self.load_case, *self.magnitudes):
            raise ConfigError(f"The part is loaded by {part.load_case}, and not {self.load_case}.")
        ranges, means, cycles = self.cells[["range", "mean", "cycles"]].to_numpy().T
        stresses = abs(part.mpa_per_load) * ranges, part.static_mpa + part.mpa_per_load * means
        damage = miner_sum(*stresses, cycles, part.curve, part.mean_stress)
        return self.lifetime_km * part.damage_limit / damage if damage else np.inf

    def _facts(self) -> dict[str, Any]:
        names = ("load_case", "customer", "unit", "lifetime_km", "risk", "model_id", "drivers")
        return {name: getattr(self, name) for name in (*names, "recorded_km", "omitted_below")}

    def to_frame(self) -> pd.DataFrame:
        """The blocks, with their cycles over the lifetime."""
        return self.blocks

    def to_dict(self) -> dict[str, Any]:
        """What `spectrum --json` prints."""
        names = ["magnitudes", "equivalent_loads", "omitted_damage", "blocks", "cumulative"]
        names += ["name", "design_strengths", "of_turns", "warnings", "left_out"]
        return plain_dict(**self._facts(), **{name: getattr(self, name) for name in names})

    def plot(self) -> "Chart":
        """The cumulative spectrum, with the blocks."""
        return drawn("answers", "plot_spectrum", self)

    @property
    def _title(self) -> str:
        return f"{self.name} ({self.load_case})" if self.name else self.load_case

    def _against_the_design(self) -> Iterator[str]:
        factors = [
            f"{strength / self.magnitudes[context]:.2f} at exponent {self.exponents[context]:g}"
            for context, strength in self.design_strengths.items()
        ]
        if factors:
            yield (
                f"This is not the load to design to. For a risk of {self.risk:g}, the average part "
                "must last the whole spectrum with its ranges multiplied by "
                f"{' and '.join(factors)}."
            )

    def _about(self) -> Iterator[tuple[str, Any]]:
        """The workbook's first sheet, for a reader who has nothing else."""
        yield "load", self._title
        yield "unit", self.unit
        yield "lifetime (km)", self.lifetime_km
        yield "level", self.customer
        for context, magnitude in self.magnitudes.items():
            yield f"magnitude at exponent {self.exponents[context]:g}", magnitude
        yield "cycles in the lifetime", round(self.cells["cycles"].sum())
        yield "cycles in the blocks", int(self.blocks["cycles"].sum())
        yield "written on", datetime.now(UTC).date().isoformat()
        yield "model", self.model_id
        yield from (("note", text) for text in self.summary)
        yield from (("warning", text) for text in (*self.warnings, *self.left_out))
        yield from (("how to read it", text) for text in _HOW_TO_READ)

    @property
    def summary(self) -> list[str]:
        """What it is, in sentences."""
        lost = ", ".join(f"{share:.1%} in {c}" for c, share in self.omitted_damage.items())
        meaning = "a range is twice an amplitude"
        if self.of_turns:
            torques = ", ".join(f"{size:,.4g} in {c}" for c, size in self.equivalent_loads.items())
            meaning = (
                "each cycle is a turn, whose range is its torque. Over all "
                f"{self.cells['cycles'].sum():,.0f} turns, the equivalent torque is {torques}"
            )
        return [
            f"{self._title} over {self.lifetime_km:,.0f} km, for {self.customer}. Loads are in "
            f"{self.unit or 'the unit of the recordings'}, and {meaning}.",
            *self._against_the_design(),
            f"The shape is that of the {self.drivers:,} drivers nearest in severity, who recorded "
            f"{self.recorded_km:,.0f} km.",
            *[
                f"The blocks omit ranges under {self.omitted_below:,.4g}, and make up for their "
                f"damage: {lost}."
            ]
            * bool(self.omitted_below),
        ]

    def _heading(self) -> list[str]:
        return self.summary

    def write(self, path: StrPath) -> None:
        """Write a workbook that can be sent as it is."""
        if not str(path).lower().endswith(".xlsx"):
            raise ConfigError(f"{path}: a workbook's name must end in .xlsx.")
        ranges, means, cycles = (self.cells[name] for name in ("range", "mean", "cycles"))
        low, high = means - ranges / 2, means + ranges / 2
        unit = f" ({self.unit})" if self.unit else ""
        matrices = {
            "range-mean": (f"range \\ mean{unit}", _matrix(ranges, means, cycles)),
            "from-to": (
                f"from \\ to{unit}",
                _matrix(
                    pd.concat([low, high]), pd.concat([high, low]), pd.concat([cycles / 2] * 2)
                ),
            ),
        }
        tables = {"spectrum": self.cumulative, "blocks": self.blocks}
        sheets: dict[str, Any] = {"about": (["what", "value"], self._about())}
        for name, rows in tables.items():
            sheets[name] = (
                [*rows, "unit"],
                [(*row, self.unit) for row in rows.itertuples(index=False)],
            )
        for name, (corner, counts) in matrices.items():
            sheets[name] = [corner, *counts.columns], counts.itertuples()
        chart = LineChart("spectrum", _LEVELS, "Cycles of this range or more", f"Range{unit}")
        rounded = {
            name: (list(map(_rounded, headers)), (list(map(_rounded, row)) for row in rows))
            for name, (headers, rows) in sheets.items()
        }
        write_workbook(path, rounded, chart)

    def write_drive(self, path: StrPath, frequency_hz: float = 5.0) -> None:
        """Write the blocks' cycles in a mixed order, as .csv, or as .rsp or .drv for RPC III."""
        if self.of_turns:
            raise ConfigError("A duty cycle of turns has no drive: give the bench its workbook.")
        if (cycles := self.blocks["cycles"].sum()) > _MOST_DRIVE_CYCLES:
            raise ConfigError(
                f"The blocks have {cycles:,} cycles, and a drive holds {_MOST_DRIVE_CYCLES:,}: "
                "omit more of the small ones, with --omit."
            )
        points = mixed_turning_points(self.blocks)
        signal = DriveSignal(
            [self.load_case], [self.unit or ""], drive_step_s(frequency_hz),
            drive_samples(points)[0], np.abs(points).max(keepdims=True),
            lambda: drive_samples(points)[1], "spectrum",
        )  # fmt: skip
        write_signal(signal, path)
