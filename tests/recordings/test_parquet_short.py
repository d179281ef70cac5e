"""Short Parquet files that are read without Arrow. Arrow's own reading is the reference."""

from datetime import timedelta

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fatigue_udfs.counting.packing import as_bytes
from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.formats.parquet import ParquetReader
from fatigue_udfs.recordings.formats.parquet_short import read_short
from fatigue_udfs.recordings.formats.snappy import unpack_snappy
from fatigue_udfs.recordings.source import FilePart

NUMBERS, OTHERS = ["single", "double", "count", "long"], ["time", "since", "road"]


def drive(rows, levels=10**6, seed=0):
    """Columns of each type that is read, with about so many different values."""
    codes = np.random.default_rng(seed).integers(levels, size=rows)
    return pa.table({
        "time": pa.array(1_740_000_000 * 10**6 + np.arange(rows) * 1000, pa.timestamp("us", "UTC")),
        "unused": codes % 2 == 0,
        "since": pa.array(np.arange(rows), pa.duration("ms")),
        "single": np.sin(codes).astype(np.float32),
        "double": -np.sqrt(codes),
        "count": -np.sort(codes).astype(np.int32),
        "long": codes << 40,
        "road": np.array(["pavé", "", "motorway"])[np.sort(codes) % 3],
    })  # fmt: skip


def written(table, **options):
    pq.write_table(table, sink := pa.BufferOutputStream(), **options)
    return sink.getvalue().to_pybytes()


def ours(content):
    opened = pq.ParquetFile(file := pa.BufferReader(content))
    schema = opened.schema_arrow.serialize().to_pybytes()
    return read_short(file, opened.metadata, schema, NUMBERS, OTHERS)


def arrows(content):
    return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()


def contents(table):
    """Each column's type and values. Numbers are compared by their bits."""
    result = {"road": table["road"].to_pylist()}
    for name in {*NUMBERS, *OTHERS} - {"road"}:
        result[name] = table[name].type, table[name].to_numpy(zero_copy_only=False).tobytes()
    return result


@given(
    rows=st.integers(1, 3000),
    levels=st.sampled_from([1, 2, 5, 300, 10**6]),
    compression=st.sampled_from(["snappy", "none"]),
    use_dictionary=st.sampled_from([True, ["road"]]),
    page_bytes=st.sampled_from([200, 1 << 20]),
    dictionary_bytes=st.sampled_from([500, 1 << 20]),
    version=st.sampled_from(["1.0", "2.6"]),
    required=st.booleans(),
    described=st.booleans(),
)
def test_files_in_the_usual_forms_have_arrows_values(
    rows, levels, compression, use_dictionary, page_bytes, dictionary_bytes, version, required,
    described,
):  # fmt: skip
    table = drive(rows, levels, seed=rows)
    schema = pa.schema(field.with_nullable(not required) for field in table.schema)
    content = written(
        table.cast(schema), compression=compression, use_dictionary=use_dictionary,
        data_page_size=page_bytes, dictionary_pagesize_limit=dictionary_bytes, version=version,
        write_batch_size=100, write_statistics=described, store_schema=described,
    )  # fmt: skip
    assert contents(ours(content)) == contents(arrows(content))


def test_a_minute_at_one_kilohertz_has_the_values_that_were_written():
    table = drive(60_000)
    assert contents(ours(written(table))) == contents(table)


def test_a_file_from_duckdb_has_arrows_values(tmp_path):
    table = drive(5000, 300).set_column(2, "since", pa.array(np.arange(5000)))
    duckdb.from_arrow(table).write_parquet(str(path := tmp_path / "drive.parquet"))
    assert contents(ours(path.read_bytes())) == contents(arrows(path.read_bytes()))


def changed(name, values):
    table = drive(len(values))
    return table.set_column(table.schema.get_field_index(name), name, [values])


UNUSUAL = {
    "a null": (changed("single", [1.0, None] * 20), {}),
    "a null that no statistic tells of": (
        changed("double", [1.0] * 39 + [None]), {"write_statistics": False},
    ),
    "small integers": (changed("count", np.arange(-20, 20, dtype=np.int16)), {}),
    "unsigned integers": (changed("count", np.full(40, 2**32 - 1, np.uint32)), {}),
    "a struct before": (drive(40).add_column(0, "gps", [[{"lat": 1.0, "lon": 2.0}] * 40]), {}),
    "many labels": (changed("road", [f"road {k}" for k in range(2000)]), {}),
    "plain text": (drive(40), {"use_dictionary": False}),
    "checksums": (drive(40), {"write_page_checksum": True}),
    "pages of version 2": (drive(40), {"data_page_version": "2.0"}),
    "zstd": (drive(40), {"compression": "zstd"}),
    "two row groups": (drive(40), {"row_group_size": 30}),
    "split bytes": (drive(40), {"use_dictionary": ["road"], "use_byte_stream_split": ["double"]}),
}  # fmt: skip


@pytest.mark.parametrize(("table", "options"), UNUSUAL.values(), ids=UNUSUAL)
def test_other_forms_are_left_to_arrow(table, options):
    content = written(table, **options)
    reader = ParquetReader(pa.BufferReader(content), FilePart("drive.parquet"))
    assert ours(content) is None
    assert contents(pa.Table.from_batches(reader.tables(NUMBERS, OTHERS))) == contents(table)


def test_times_in_seconds_keep_the_unit_in_which_they_are_stored():
    table = changed("time", pa.array([1_740_000_000, 1_740_000_001], pa.timestamp("s")))
    first, second = ours(written(table))["time"].to_pylist()
    assert (first.year, second - first) == (2025, timedelta(seconds=1))


@pytest.mark.parametrize("compression", ["snappy", "none"])
def test_a_damaged_page_gives_no_values_but_those_that_arrow_would_give(compression):
    sound = written(drive(50, 9), compression=compression, use_dictionary=["road", "count"])
    pages_end = len(sound) - 8 - int.from_bytes(sound[-8:-4], "little")
    rng, refused = np.random.default_rng(0), 0
    for place in range(4, pages_end):
        content = bytearray(sound)
        content[place] ^= 1 << rng.integers(8)
        if (table := ours(bytes(content))) is None:
            refused += 1
        elif contents(table) != contents(arrows(sound)):
            assert contents(table) == contents(arrows(content)), place
    assert refused > 100


def test_times_that_the_schema_and_the_column_describe_differently_are_left_to_arrow():
    int64, int96 = (b"\x15" + kind + b"\x25\x02\x18\x04time" for kind in (b"\x04", b"\x06"))
    content = written(changed("time", np.arange(40)), store_schema=False)
    assert ours(content)
    assert ours(content.replace(int64, int96)) is None


@pytest.mark.parametrize("row_groups", [None, range(1)])
def test_a_row_group_that_claims_too_few_rows_is_refused(row_groups):
    """Arrow would give those rows alone, and say nothing."""
    content, fifty, forty = written(drive(50), compression="zstd"), b"\x16\x64", b"\x16\x50"
    before, _, after = content.rpartition(fifty)
    part = FilePart("drive.parquet", row_groups)
    reader = ParquetReader(pa.BufferReader(before + forty + after), part)
    with pytest.raises(DataError, match="claims 50 rows, but the file gives 40"):
        list(reader.tables(NUMBERS, OTHERS))


def unpacked(packed, room_bytes):
    """The bytes, or None. Nothing may be written beyond the room."""
    memory = np.full(room_bytes + 64, 255, np.uint8)
    size = unpack_snappy(as_bytes(packed), memory[:room_bytes])
    assert (memory[room_bytes:] == 255).all()
    return None if size < 0 else memory[:size].tobytes()


@given(st.lists(st.tuples(st.binary(max_size=300), st.integers(1, 40)), max_size=8))
def test_snappy_gives_back_what_arrow_packed(repeats):
    content = b"".join(part * times for part, times in repeats) * 2
    assert unpacked(pa.compress(content, "snappy"), len(content) + 8) == content


@pytest.mark.parametrize(
    ("packed", "content"),
    [
        (b"\x07\x08xab\x01\x02", b"xababab"),  # the example in the format's description
        (b"\x07\x08xab\x0f\x02\0\0\0", b"xababab"),  # with a distance of four bytes
        (b"\x07\x08xab\x01\x04", None),  # a copy from before the start
        (b"\x07\x08xab\x01\x00", None),
        (b"\x07\x08xab\x01", None),
        (b"\x06\x08xab\x01\x02", None),
        (b"\x08\x08xab\x01\x02", None),
        (b"\x03\x08xa", None),
        (b"\x7f\x08xab\xfe\x02\0\xee\x02\0", None),  # more than there is room for
        (b"", None),
    ],
)
def test_snappy_follows_its_description(packed, content):
    assert unpacked(packed, 16) == content
