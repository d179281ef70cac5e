"""The models of drivers that fits have stored."""

import json

from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.lake.schemas.models import MODELS, OBJECTIVES
from fatigue_udfs.lake.snapshot import AnyLake, snapshot_of
from fatigue_udfs.severity.model import SeverityModel


def stored_model(lake: AnyLake, model_id: str | None = None) -> SeverityModel:
    """The lake's current model, or an earlier one.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    model_id
        An earlier model. The default is the current one.

    Returns
    -------
    SeverityModel
        The model, as `fit` left it.

    Examples
    --------
    >>> len(stored_model("demo/lake").contexts)
    26
    """
    opened = snapshot_of(lake)
    models = {row["model_id"]: row["model"] for row in opened.read(MODELS).to_pylist()}
    current = opened.read(OBJECTIVES, ["model_id"])["model_id"].to_pylist()
    if not current:
        raise DataError(f"{opened} holds no model yet: run `fleet-fatigue fit` first.")
    if model_id and model_id not in models:
        raise ConfigError(f"{opened} has no model {model_id}. It has {first_few(models)}.")
    return SeverityModel.from_dict(json.loads(models[model_id or current[0]]))
