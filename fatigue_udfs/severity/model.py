"""A fitted model of driver severity, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, suggestion
from fatigue_udfs.reliability.stress import JointStress, Stress, from_scale, to_scale
from fatigue_udfs.severity.mixture import Mixture
from fatigue_udfs.severity.pca import Components


def _plain(part: object) -> dict[str, Any]:
    return {name: np.asarray(v).tolist() for name, v in vars(part).items() if v is not None}


def _arrays(part: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(v) if isinstance(v, list) else v for name, v in part.items()}


@dataclass(frozen=True, eq=False)
class SeverityModel:
    """How severely drivers load their vehicles, jointly over the contexts.

    Magnitudes, put on a Box-Cox scale and reduced to principal scores, follow a mixture.

    Attributes
    ----------
    contexts
        Their names, in the order of every array.
    components
        The principal axes.
    mixture
        The cores, on those axes.
    stress
        The same cores in the contexts themselves, with what the dropped axes carry. Its `reference`
        is each context's geometric mean, by which magnitudes are divided.

    Examples
    --------
    >>> from fatigue_udfs.objectives import stored_model
    >>> model = stored_model("demo/lake")
    >>> drivers = model.marginal("b4_FZ_f45")
    >>> round(float(drivers.exceedance(drivers.quantile(0.99))), 6)
    0.01
    """

    contexts: tuple[str, ...]
    components: Components
    mixture: Mixture
    stress: JointStress

    @property
    def power(self) -> float:
        """The Box-Cox power: 0 is logarithmic and 1 is linear."""
        return self.stress.power

    def scaled(self, magnitudes: FloatArray) -> FloatArray:
        """Magnitudes of shape (drivers, contexts) on the model's scale."""
        return to_scale(magnitudes, self.power, self.stress.reference)

    def scores(self, magnitudes: FloatArray) -> FloatArray:
        """Principal scores of magnitudes of shape (drivers, contexts)."""
        return self.components.scores(self.scaled(magnitudes))

    def magnitudes(self, scores: FloatArray) -> FloatArray:
        """Turn principal scores back into magnitudes, with 0 on the dropped components."""
        values = self.components.centre + self.components.scale * (scores @ self.components.axes)
        return from_scale(values, self.power, self.stress.reference)

    def position(self, context: str) -> int:
        """The context's place in `contexts`."""
        if context not in self.contexts:
            hint = suggestion(str(context), self.contexts)
            raise ConfigError(f'The model has no context "{context}". {hint}')
        return self.contexts.index(context)

    def marginal(self, context: str) -> Stress:
        """One context's magnitude across drivers."""
        return self.stress.marginal(self.position(context))

    def to_dict(self) -> dict[str, Any]:
        """Lists, numbers and text only, as the lake's `models` table holds them in JSON."""
        parts = {name: _plain(getattr(self, name)) for name in ("components", "mixture", "stress")}
        return {"contexts": list(self.contexts), **parts}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "SeverityModel":
        """The model that `to_dict` described."""
        components = stored["components"] | {"names": tuple(stored["components"]["names"])}
        return cls(
            tuple(stored["contexts"]),
            Components(**_arrays(components)),
            Mixture(**_arrays(stored["mixture"])),
            JointStress(**_arrays(stored["stress"])),
        )
