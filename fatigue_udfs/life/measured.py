"""A strength that tests measured, in the form in which it stands for an assumed one."""

import os
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from fatigue_udfs.config.fit import Freedom
from fatigue_udfs.config.section import Probability, Section, load_yaml
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.life.sn_curve import SNCurve
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.life.strength import StrengthFit

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


class MeasuredStrength(Section):
    """The file of `strength --out`.

    Strength is log-normal with this `cov`, which is as sure as if a sample with so many
    `degrees_of_freedom` gave it. The share `survival` of parts outlives `curve`, at `confidence`.
    """

    cov: Annotated[float, Field(ge=1e-6, lt=1)]
    degrees_of_freedom: Freedom
    survival: Probability
    confidence: Probability
    curve: SNCurve | None = None

    def safe_curve(self) -> SNCurve:
        """The curve, which tests in another unit than MPa do not give."""
        if not self.curve:
            raise ConfigError(
                "The measured strength has no S-N curve in MPa. If its tests' loads are stresses "
                "in MPa, run `strength` with --out, and --stress range or --stress amplitude."
            )
        return self.curve


def measured_strength(given: "StrengthFit | StrPath") -> MeasuredStrength:
    """The strength that a fit gives: from the fit, from its file, or from a lab's table."""
    from fatigue_udfs.life.strength import fit_strength

    if not isinstance(given, str | os.PathLike):
        return given.measured
    if os.fspath(given).lower().endswith(_TABLES):
        return fit_strength(given).measured
    return load_yaml(given, MeasuredStrength)
