"""The YAML file of a part: where its stresses are, and how strong each group of nodes is."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from fatigue_udfs.config.fit import StrengthDistribution
from fatigue_udfs.config.section import Name, Positive, Section, from_file_folder
from fatigue_udfs.life.sn_curve import MeanStress, SNCurve
from fatigue_udfs.reliability.strength import Strength


class Material(Section):
    """The median S-N curve of some nodes, in MPa, and its scatter in the direction of stress.

    A part fails when Miner's sum reaches `damage_limit`.
    """

    curve: SNCurve
    mean_stress: MeanStress = MeanStress()
    strength_cov: Annotated[float, Field(ge=1e-6, lt=1)] = 0.1
    strength_distribution: StrengthDistribution = "lognormal"
    damage_limit: Positive = 1.0

    @cached_property
    def strength(self) -> Strength:
        """The scatter, in units of the mean strength."""
        return Strength(self.strength_cov, self.strength_distribution)

    @property
    def failing_magnitude(self) -> float:
        """The magnitude of stress ranges that breaks the median part, on the first slope."""
        curve = self.curve
        knee_range = curve.stress_mpa * (2 if curve.measure == "amplitude" else 1)
        return float(knee_range * (curve.cycles * self.damage_limit) ** (1 / curve.slope))


class PartModel(Material):
    """A part's finite-element result, with the material of the nodes that are in no group.

    Attributes
    ----------
    stresses
        A CSV or Parquet table, or a mesh, with a stress tensor for each node and load.
    name
        What results call it. The default is the name of that file.
    loads
        The channel of each load in that file, where their names differ.
    unit_load
        The size of each load that the stresses are for, in its channel's unit.
    criterion
        The stress on a plane that does the damage: "normal" or "shear".
    groups
        Other materials, such as a weld's, by the name of their group of nodes.
    spot_radius
        A peak within this distance of a worse node belongs to that one's spot. The default is 3%
        of the part's diagonal.

    Examples
    --------
    >>> curve = {"measure": "amplitude", "stress_mpa": 150, "cycles": 1e6, "slope": 5}
    >>> PartModel(stresses="bracket.vtu", curve=curve).title
    'bracket'
    """

    stresses: Annotated[Path, AfterValidator(from_file_folder)]
    name: Name | None = None
    loads: dict[Name, Name] = Field(default_factory=dict)
    unit_load: Positive = 1.0
    criterion: Literal["normal", "shear"] = "normal"
    groups: dict[Name, Material] = Field(default_factory=dict)
    spot_radius: Positive | None = None

    @property
    def title(self) -> str:
        """The part's name, for headings."""
        return self.name or self.stresses.stem

    @property
    def materials(self) -> list[Material]:
        """The material of the nodes that are in no group, and then each group's material."""
        defaults: dict[str, Any] = {name: getattr(self, name) for name in Material.model_fields}
        return [Material(**defaults), *self.groups.values()]
