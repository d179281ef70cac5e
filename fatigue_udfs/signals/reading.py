"""Reading a recording that a user has named, outside any lake: as it was logged, or cleaned.

Tracks, edits, life studies and sensor training all read through here. The steps are those of the
nightly job: convert, survey, clean.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from fatigue_udfs.cleaning.stream import cleaned
from fatigue_udfs.config.recording import Channel
from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.recordings.archives import split_member
from fatigue_udfs.recordings.batch import SPEED, Batch
from fatigue_udfs.recordings.channel_map import Layout, match_layout
from fatigue_udfs.recordings.formats.reader import Reader
from fatigue_udfs.recordings.names import Catalogue
from fatigue_udfs.recordings.raw import from_reader, raw_batches
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.required_channels import Plan
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.storage.files import file_info
from fatigue_udfs.storage.locations import locate
from fatigue_udfs.survey.recording import Surveyor
from fatigue_udfs.survey.spans import Span


@contextmanager
def named_reader(path: str, config: Config) -> Iterator[Reader]:
    """The reader of a file that the user named. Any error within the block names the file."""
    if not file_info(split_member(locate(path))[0]).is_file:
        raise ConfigError(f"{path} is not a file: name the recordings, or `ingest` a folder.")
    try:
        with reader_of(FilePart(locate(path)), config) as reader:
            yield reader
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def with_other_columns(path: str, reader: Reader, plan: Plan, user: str) -> Plan:
    """The plan, delivering the file's other numeric columns too, as they are, for this `user`."""
    layout, config = match_layout(path, reader.header, plan, for_fleet=False), plan.config
    taken, catalogue = {*layout.numbers, *layout.others}, Catalogue(reader.header.columns)
    wanted = {name: user for name in layout.feeds if name != SPEED} | plan.wanted
    channels = dict(config.channels)
    for column in reader.header.columns:
        if column.kind == "number" and column.name.strip() and column.name not in taken:
            name = column.name.strip()
            present = catalogue.find(name)
            channels[name] = Channel(count_in=present.unit if present else None)
            wanted[name] = user
    return Plan(config.model_copy(update={"channels": channels}), wanted)


def cleaned_batches(reader: Reader, layout: Layout, plan: Plan) -> Iterator[Batch]:
    """A recording that stands alone, cleaned. At its end, its findings join the reader's notes."""
    factors = {name: feed.factor for name, feed in layout.feeds.items()}
    surveyor = Surveyor(plan, "recording", factors, thorough=True)

    def surveyed() -> Iterator[Batch]:
        for batch in raw_batches(reader, layout, plan):
            surveyor.add(batch)
            yield batch
        reader.notes += [each for each in surveyor.survey().findings if each not in reader.notes]

    return cleaned(surveyed(), plan)


def spans_of(path: str, plan: Plan) -> list[Span]:
    """When a file has samples, even if it holds only some of the channels."""
    with named_reader(path, plan.config) as reader:
        raw = from_reader(locate(path), reader, plan, for_fleet=False)
        surveyor = Surveyor(plan, plan.config.counting.time_origin, raw.factors, thorough=False)
        for batch in raw.batches:
            surveyor.add(batch)
    return surveyor.survey().spans
