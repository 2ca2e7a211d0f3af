"""The quick reader of Parquet pages gives what Arrow gives, or leaves the column to Arrow."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from chipdask.errors import InputError
from chipdask.read import read_events
from chipdask.read.batch import join_batches
from chipdask.read.formats import parquet, parquet_pages
from chipdask.read.formats.parquet_pages import decode_chunk

ROWS = 40_003
SMALL_PAGES = {
    "dictionary_pagesize_limit": 2**15,
    "data_page_size": 2**14,
    "row_group_size": 20_002,
}


def log(ids="int64", time="float64", rows=ROWS):
    rng = np.random.default_rng(0)
    sender = rng.integers(2**20, 2**30, rows)
    sender[100:400] = sender[100]  # one run of a repeated code
    ends = {"sender": sender, "receiver": sender + rng.integers(1, 1000, rows)}
    ticks = pa.array(1_700_000_000 + np.cumsum(rng.integers(1, 99, rows)))
    columns = {name: pa.array(values).cast(ids) for name, values in ends.items()}
    return pa.table({**columns, "time": ticks.cast(time, safe=False)})


def by_arrow(**settings):
    return lambda table, path: pq.write_table(table, path, **SMALL_PAGES | settings)


def without_blanks(table, path):
    strict = pa.schema([field.with_nullable(False) for field in table.schema])
    by_arrow(data_page_version="1.0")(table.cast(strict), path)


WRITERS = {
    "first pages": by_arrow(data_page_version="1.0"),
    "second pages": by_arrow(data_page_version="2.0"),
    "old format": by_arrow(version="1.0", data_page_version="1.0"),
    "no dictionary": by_arrow(use_dictionary=False),
    "no statistics": by_arrow(write_statistics=False),
    "checksums": by_arrow(write_page_checksum=True),
    "required": without_blanks,
    "duckdb": lambda table, path: duckdb.from_arrow(table).write_parquet(str(path)),
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path, compression="snappy"),
}


@pytest.fixture
def walked(monkeypatch):
    """For each chunk that the quick reader is given, whether it read it."""
    outcomes = []

    def noted(*args):
        outcomes.append(decode_chunk(*args))
        return outcomes[-1]

    monkeypatch.setattr(parquet_pages, "decode_chunk", noted)
    return outcomes


def events_of(path, **options):
    batch = join_batches([part.compute() for part in read_events(path, **options).parts])
    return np.asarray(batch.sender), np.asarray(batch.receiver), batch.time, batch.dropped


def assert_as_arrow_reads(path, monkeypatch, **options):
    quick = events_of(path, **options)
    monkeypatch.setattr(parquet, "_MANY_ROWS", np.inf)
    np.testing.assert_equal(quick, events_of(path, **options))
    return quick


@pytest.mark.parametrize("writer", WRITERS)
def test_each_writers_pages_are_read(writer, tmp_path, walked, monkeypatch):
    WRITERS[writer](table := log(), path := tmp_path / "log.parquet")
    sender, *_ = assert_as_arrow_reads(path, monkeypatch)
    assert np.array_equal(sender, table["sender"])
    assert len(walked) >= 3 and all(walked)


@pytest.mark.parametrize(
    ("ids", "time"),
    [
        ("int32", "float32"),
        ("uint32", "int32"),
        ("uint64", pa.timestamp("s")),
        ("float64", pa.timestamp("ns", "Asia/Tokyo")),
        ("string", pa.timestamp("ms")),
    ],
)
@pytest.mark.parametrize(
    "settings", [{}, {"version": "1.0", "coerce_timestamps": "ms"}], ids=["as given", "converted"]
)
def test_each_type_keeps_its_meaning(ids, time, settings, tmp_path, monkeypatch):
    by_arrow(**settings, allow_truncated_timestamps=True)(log(ids, time), tmp_path / "log.parquet")
    assert len(assert_as_arrow_reads(tmp_path / "log.parquet", monkeypatch)[0]) == ROWS


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("row", [5, ROWS - 5], ids=["among codes", "among plain values"])
def test_a_blank_that_no_statistics_tell_of_is_still_found(version, row, tmp_path, walked):
    table = log()
    sender = pa.array(table["sender"].to_numpy(), mask=np.arange(ROWS) == row)
    write = by_arrow(data_page_version=version, write_statistics=False)
    write(table.set_column(0, "sender", sender), tmp_path / "log.parquet")
    senders, *_, dropped = events_of(tmp_path / "log.parquet")
    assert np.array_equal(senders, sender.drop_null()) and dropped == {"blank_sender": 1}
    assert walked.count(False) == 1


def test_other_encodings_and_a_remote_file(walked, monkeypatch):
    import fsspec

    with fsspec.open("memory://pages/log.parquet", "wb") as file:
        encodings = {"time": "BYTE_STREAM_SPLIT"}
        by_arrow(use_dictionary=False, column_encoding=encodings)(log(), file)
    assert_as_arrow_reads("memory://pages/log.parquet", monkeypatch)
    assert sorted(walked) == [False] + [True] * 4


def test_a_page_that_fails_its_checksum_names_the_file(tmp_path):
    WRITERS["checksums"](log(), path := tmp_path / "log.parquet")
    chunk, data = pq.read_metadata(path).row_group(1).column(0), bytearray(path.read_bytes())
    data[chunk.dictionary_page_offset + chunk.total_compressed_size - 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"log\.parquet is truncated or corrupt"):
        events_of(path)


@pytest.mark.parametrize("writer", ["first pages", "second pages"])
def test_damaged_pages_give_no_wrong_value_that_arrow_would_not(writer, tmp_path):
    settings = {"data_page_version": "1.0" if writer == "first pages" else "2.0"}
    small = {"dictionary_pagesize_limit": 400, "data_page_size": 100, "write_batch_size": 40}
    by_arrow(**settings, **small)(log(rows=200).select([0]), path := tmp_path / "log.parquet")
    chunk, sound = pq.read_metadata(path).row_group(0).column(0), path.read_bytes()
    first, size = chunk.dictionary_page_offset, chunk.total_compressed_size
    rng, outcomes = np.random.default_rng(0), []
    for place in range(first, first + size):
        data, out = bytearray(sound), np.zeros(202, np.uint64)
        data[place] ^= int(rng.integers(1, 256))
        pages = np.frombuffer(bytes(data), np.uint8, size, first)
        outcomes.append(decode_chunk(pages, True, out[1:-1]))
        assert not out[[0, -1]].any()
        if outcomes[-1] and not np.array_equal(out[1:-1], log(rows=200)["sender"]):
            theirs = pq.ParquetFile(pa.BufferReader(bytes(data))).read()["sender"]
            assert np.array_equal(out[1:-1].view(np.int64), theirs), place
    assert 0.1 < np.mean(outcomes) < 0.9
    whole = np.frombuffer(sound, np.uint8, size, first)
    assert decode_chunk(whole, True, out[1:-1])
    assert not any(decode_chunk(whole[:length], True, out[1:-1]) for length in range(size))
