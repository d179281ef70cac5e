"""Agreement of the labelling rules with the road surfaces that mafalda's authors labelled.

The rule is "rough from a roughness of T". T is chosen on one car and tried on the other, and on
the first half of each car's drive and tried on the second halves.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_udfs import Config
from fatigue_udfs.recordings.batch import concat_batches
from fatigue_udfs.recordings.channel_map import match_layout
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.reading import cleaned_batches

THRESHOLDS_MS2 = np.arange(0.1, 0.61, 0.05)


def labelled_rough(path, threshold):
    rules = [{"segment": "rough", "min_roughness": threshold}, {"segment": "smooth"}]
    config = Config(
        columns={"speed": "VehicleSpeedInstantaneous"},
        clock={"sample_rate_hz": 1},
        labelling={"roughness": "VerticalAcceleration", "rules": rules},
    )
    plan = Plan(config, {})
    with reader_of(FilePart(str(path)), config) as reader:
        layout = match_layout(str(path), reader.header, plan, for_fleet=False)
        batch = concat_batches(list(cleaned_batches(reader, layout, plan)))
    return batch.segments == batch.segment_names.index("rough")


def balanced(found, truth):
    return (found[truth].mean() + (~found[~truth]).mean()) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("FLEET_FATIGUE_PUBLIC_DATA"))
    folder = parser.parse_args().data or parser.error("name the folder of public data in --data")
    paths = sorted((folder / "mafalda").absolute().glob("*.csv"))
    surfaces = [pd.read_csv(path, sep=";")["roadSurface"] for path in paths]
    truth = (pd.concat(surfaces) != "SmoothCondition").to_numpy()
    found = {t: np.concatenate([labelled_rough(p, t) for p in paths]) for t in THRESHOLDS_MS2}
    car = np.repeat(range(len(paths)), [len(labels) for labels in surfaces])
    splits = {path.stem: car == k for k, path in enumerate(paths)}
    splits["first halves"] = np.concatenate([s.index < len(s) / 2 for s in surfaces])
    for name, chosen in splits.items():
        best = max(found, key=lambda t, rows=chosen: balanced(found[t][rows], truth[rows]))
        labels, true = found[best][~chosen], truth[~chosen]
        print(
            f"T = {best:.2f} from {name}. On the rest: agreement {(labels == true).mean():.1%}, "
            f"balanced {balanced(labels, true):.1%}, commonest label "
            f"{max(true.mean(), 1 - true.mean()):.1%}"
        )


if __name__ == "__main__":
    main()
