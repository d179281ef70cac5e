"""A life study's file."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fatigue_udfs.config.section import Name, Positive, Section, load_yaml
from fatigue_udfs.life.sn_curve import TWO_CORRECTIONS, Curve, MeanStress, SNCurve, corrects_twice
from fatigue_udfs.simulation.quarter_vehicle import Suspension
from fatigue_udfs.simulation.sampling import Sampling
from fatigue_udfs.storage.locations import StrPath, is_url

NotNegative = Annotated[float, Field(ge=0)]
Cov = Annotated[float, Field(ge=0, le=0.15)]  # any more, and a normal variable goes negative

_GRAVITY_MS2 = 9.8
_MOST_MATRIX_POINTS, _MOST_POINTS = 12_001, 5_000_000
_USUAL_SAMPLES, _FEWEST_PATHS = 20_000_000, 100


class RecordedLoad(Section):
    """A channel, times `scale`. `config` names the configuration that says how to read it.

    With `stationary`, the load is modelled as one of constant level, whatever the recording shows.
    """

    path: Name
    channel: Name
    scale: float = 1.0
    config: Name | None = None
    stationary: bool = False


class Load(Section):
    """One source of the spectrum, and any moments that replace the source's own."""

    iso_class: Literal["A", "B", "C", "D", "E", "F", "G", "H"] | None = None
    cutoff_per_m: Positive = 0.011
    spectrum: Annotated[list[tuple[Positive, Positive]], Field(min_length=2)] | None = None
    recording: RecordedLoad | None = None
    mean: float | None = None
    variance: Positive | None = None
    skewness: float | None = None
    kurtosis: float | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.iso_class, self.spectrum, self.recording].count(None) != 2:
            raise ValueError("give one of `iso_class`, `spectrum` and `recording`.")
        frequencies = [frequency for frequency, _ in self.spectrum or ()]
        if frequencies != sorted(set(frequencies)):
            raise ValueError("`spectrum` needs rows of [Hz, density] in rising order of frequency.")
        return self


class QuarterVehicle(Section):
    """A quarter vehicle and its coil spring."""

    unsprung_kg: Positive
    sprung_kg: Positive
    damper_ns_per_m: Positive
    tyre_n_per_m: Positive
    spring_n_per_m: Positive
    cubic_n_per_m3: NotNegative = 0.0
    coil_diameter_m: Positive
    wire_diameter_m: Positive

    @model_validator(mode="after")
    def _a_coil(self) -> Self:
        if self.coil_diameter_m <= self.wire_diameter_m:
            raise ValueError("`coil_diameter_m` must exceed `wire_diameter_m`.")
        return self

    def suspension(self) -> Suspension:
        """The terms of the equations of motion."""
        rates = self.tyre_n_per_m, self.spring_n_per_m, self.cubic_n_per_m3
        return Suspension(self.unsprung_kg, self.sprung_kg, self.damper_ns_per_m, *rates)

    def shear_stress(self) -> tuple[float, float]:
        """MPa per metre of deflection and MPa at rest, with Wahl's factor (equations 25, 26)."""
        index = self.coil_diameter_m / self.wire_diameter_m
        wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
        per_newton = wahl * 8 * index / (math.pi * self.wire_diameter_m**2) / 1e6
        return per_newton * self.spring_n_per_m, per_newton * self.sprung_kg * _GRAVITY_MS2


class CurveScatter(Section):
    """Coefficients of variation of the S-N curve's normal, independent slope and cycles."""

    slope_cov: Cov = 0.0
    cycles_cov: Cov = 0.0


class Simulation(Section):
    """How the paths are drawn. Each runs for `settle_s` before its `duration_s` are counted."""

    paths: Annotated[int, Field(ge=10, le=10_000_000)] = 1000
    duration_s: Positive = 50.0
    step_s: Positive = 0.01
    settle_s: NotNegative = 2.0
    method: Literal["auto", "karhunen_loeve", "fft"] = "auto"
    variance_kept: Annotated[float, Field(ge=0.5, le=1)] = 1.0
    sampling: Sampling = "latin_hypercube"
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def settling_points(self) -> int:
        """Points at the start of each path that are not counted."""
        return round(self.settle_s / self.step_s)

    @property
    def points(self) -> int:
        """Points of a whole path."""
        return self.settling_points + round(self.duration_s / self.step_s) + 1

    def covering(self, duration_s: float, step_s: float) -> Self:
        """With paths this long and fine, and fewer of them, where the study leaves that open."""
        given, fine = self.model_fields_set, self
        if not {"step_s", "duration_s"} & given and self.method != "karhunen_loeve":
            fine = self.model_copy(update={"step_s": min(self.step_s, step_s)})
        if "duration_s" in given:
            return fine
        most = _MOST_MATRIX_POINTS if self.method == "karhunen_loeve" else _MOST_POINTS
        points = max(min(round(duration_s / fine.step_s), most - fine.settling_points - 1), 20)
        affordable = min(max(_USUAL_SAMPLES // points, _FEWEST_PATHS), self.paths)
        paths = self.paths if "paths" in given else affordable
        return fine.model_copy(update={"duration_s": points * fine.step_s, "paths": paths})

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.duration_s < 20 * self.step_s:
            raise ValueError("`duration_s` must be at least 20 times `step_s`.")
        if (self.duration_s + self.settle_s) / self.step_s > _MOST_POINTS:
            raise ValueError(f"a path may have {_MOST_POINTS:,} steps: use more, shorter paths.")
        if self.method == "karhunen_loeve" and self.points > _MOST_MATRIX_POINTS:
            raise ValueError(
                f"the covariance matrix of {self.points:,} points is too large (the limit is "
                f"{_MOST_MATRIX_POINTS:,}): use `method: fft`."
            )
        return self


class LifeStudy(Section):
    """A part under a random load, for `simulate_life`.

    Attributes
    ----------
    load
        A road's height in metres under `vehicle`, or a load that gives stress by `mpa_per_load`.
    speed_kmh
        Turns a road's spectrum into time, and hours into kilometres.
    vehicle
        A quarter vehicle.
    mpa_per_load
        Stress per unit of the load, in MPa.
    static_mpa
        Stress at zero load, in MPa.
    curve
        The material's S-N or strain-life curve, in MPa.
    scatter
        How the curve varies from part to part.
    mean_stress
        The mean-stress correction. The default is none.
    damage_limit
        The Miner's sum at which the part fails.
    simulation
        The number, length and method of the paths.
    percentiles
        Of the life, to report.

    Examples
    --------
    >>> from fatigue_udfs.life import load_study
    >>> load_study("conf/quarter_vehicle.yaml").damage_limit
    1.0
    """

    load: Load
    speed_kmh: Positive | None = None
    vehicle: QuarterVehicle | None = None
    mpa_per_load: float | None = None
    static_mpa: float = 0.0
    curve: Curve
    scatter: CurveScatter = CurveScatter()
    mean_stress: MeanStress = MeanStress()
    damage_limit: Positive = 1.0
    simulation: Simulation = Simulation()
    percentiles: Annotated[
        tuple[Annotated[float, Field(gt=0, lt=100)], ...], Field(min_length=1)
    ] = (1.0, 5.0, 10.0, 50.0, 90.0, 95.0, 99.0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.vehicle is None) == (self.mpa_per_load is None) or self.mpa_per_load == 0:
            raise ValueError("give either `vehicle` or an `mpa_per_load` other than 0.")
        if self.load.iso_class and not self.speed_kmh:
            raise ValueError("`load.iso_class` needs `speed_kmh`.")
        if corrects_twice(self.curve, self.mean_stress):
            raise ValueError(TWO_CORRECTIONS)
        if not isinstance(self.curve, SNCurve) and self.scatter.slope_cov:
            raise ValueError("a strain-life curve has no one slope: use `scatter.cycles_cov`.")
        if not isinstance(self.curve, SNCurve) and self.vehicle:
            raise ValueError(
                "strain-life is for the normal stress at a notch, and a `vehicle` gives its "
                "spring's shear stress: give an S-N curve, or `mpa_per_load`."
            )
        return self


def load_study(path: StrPath) -> LifeStudy:
    """Read and check a life study.

    Parameters
    ----------
    path
        A YAML file. Paths in it count from its own folder.

    Returns
    -------
    LifeStudy
        The checked study.

    Raises
    ------
    ConfigError
        If a key is unknown or wrong.

    Examples
    --------
    >>> load_study("conf/quarter_vehicle.yaml").percentiles[0]
    1.0
    """
    study = load_yaml(path, LifeStudy)
    if not (recording := study.load.recording):
        return study
    places = {
        key: str(Path(path).absolute().parent / Path(place).expanduser())
        for key, place in (("path", recording.path), ("config", recording.config))
        if place and not is_url(place)
    }
    load = study.load.model_copy(update={"recording": recording.model_copy(update=places)})
    return study.model_copy(update={"load": load})
