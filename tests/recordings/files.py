"""Writing recordings in each format, and reading them back as samples."""

import numpy as np

from fatigue_udfs import Config
from fatigue_udfs.recordings.batch import concat_batches
from fatigue_udfs.recordings.channel_map import match_layout
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.reading import cleaned_batches


def damage(result, channel="x"):
    return result["contexts"][f"b4_{channel}"]["pseudo_damage"]


def contexts(*channels):
    return {f"b4_{name}": {"weights": {name: 1}, "exponent": 4} for name in channels}


def read(path, *channels, **settings):
    """One vehicle's cleaned samples, as one batch."""
    config = Config.model_validate(settings)
    plan = Plan(config, dict.fromkeys(channels, "a test"))
    with reader_of(FilePart(str(path)), config) as reader:
        layout = match_layout(str(path), reader.header, plan, for_fleet=False)
        return concat_batches(list(cleaned_batches(reader, layout, plan)))


def rpc3_bytes(channels, kind="<i2", scale=0.5, **changes):
    """Frames of 8 samples in groups of 16, the last group padded with zeros."""
    values = np.array(list(channels.values()), float)
    records = {
        "FORMAT": "BINARY_IEEE_BIG_END" if kind[0] == ">" else "BINARY_IEEE_LITTLE_END",
        "NUM_HEADER_BLOCKS": 6,
        "NUM_PARAMS": 10 + 3 * len(values),
        "FILE_TYPE": "TIME_HISTORY",
        "DATA_TYPE": "SHORT_INTEGER" if "i" in kind else "FLOATING_POINT",
        "DELTA_T": 0.01,
        "CHANNELS": len(values),
        "PTS_PER_FRAME": 8,
        "PTS_PER_GROUP": 16,
        "FRAMES": -(-values.shape[1] // 8),
    }
    for k, name in enumerate(channels, 1):
        records |= {f"DESC.CHAN_{k}": name, f"UNITS.CHAN_{k}": "N", f"SCALE.CHAN_{k}": scale}
    header = "".join(f"{k:\0<32}{v!s:\0<96}" for k, v in (records | changes).items())
    stored = np.pad(values / (scale if "i" in kind else 1), ((0, 0), (0, -values.shape[1] % 16)))
    groups = stored.reshape(len(values), -1, 16).swapaxes(0, 1).astype(kind)
    return header.encode().ljust(6 * 512, b"\0") + groups.tobytes()


def write_mdf(path, *groups, version="4.10", start=None, compression=0, **header):
    """Each group is a list of keyword arguments for asammdf's `Signal`."""
    from asammdf import MDF, Signal

    with MDF(version=version) as mdf:
        mdf.header.start_time = start or mdf.header.start_time
        for key, value in header.items():
            setattr(mdf.header, key, value)
        for group in groups:
            mdf.append([Signal(**signal) for signal in group])
        return mdf.save(path, compression=compression)


def write_tdms(path, *channels, segments=1, **properties):
    """Each channel is (group, name, values, properties)."""
    from nptdms import ChannelObject, RootObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for k in range(segments):
            parts = [
                ChannelObject(group, name, np.array_split(values, segments)[k], own)
                for group, name, values, own in channels
            ]
            writer.write_segment([RootObject(properties), *parts])
    return path


def file_pieces(counter, part, kept=None):
    """The pieces of one file, or of a FilePart, by itself."""
    part = part if isinstance(part, FilePart) else FilePart(str(part))
    return counter.pieces(counter.of_files(0, [part], kept or {}))
