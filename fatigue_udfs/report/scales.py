"""Loads as an engineer pictures them: a range for many cycles, in a unit of fitting size."""

from dataclasses import dataclass

from fatigue_udfs.counting.laws import Ageing, Law, Revolutions
from fatigue_udfs.results import significant

_THOUSANDS = {"N": "kN", "kN": "MN", "Nm": "kNm", "Pa": "kPa", "kPa": "MPa"}


@dataclass(frozen=True)
class LoadScale:
    """Turns a lifetime magnitude into the load shown. `remark` marks what is no range of cycles."""

    factor: float
    unit: str
    meaning: str
    remark: str = ""

    @classmethod
    def of(
        cls, unit: str, exponent: float, law: Law | None, cycles: float, magnitude: float
    ) -> "LoadScale":
        """The scale for a context, with a unit that suits this magnitude."""
        if isinstance(law, Ageing):
            hours = f"of driving at {law.reference_c:g} °C"
            return cls(1.0, unit, f"Hours {hours}", f" {hours}")
        factor = cycles ** (-1 / exponent)
        while unit in _THOUSANDS and factor * magnitude >= 1000:
            factor, unit = factor / 1000, _THOUSANDS[unit]
        if isinstance(law, Revolutions):
            turns = f"for {cycles:,.0f} turns"
            return cls(factor, unit, f"Load {turns}", f" {turns}")
        return cls(factor, unit, f"Range for {cycles:,.0f} cycles")

    def show(self, magnitude: float) -> str:
        """The load to three figures, with its unit.

        >>> LoadScale.of("N", 4, None, 1e6, 3e5).show(590_207)
        '18.7 kN'
        """
        return f"{significant(self.factor * magnitude)} {self.unit}"
