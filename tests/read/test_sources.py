"""Finding files, planning tasks, and refusing what cannot be read."""

import bz2
import gzip
import io
import json
import os
import pickle
import subprocess
import sys
import tracemalloc
import zipfile
from collections import Counter
from dataclasses import replace
from threading import Thread

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from chipdask import DataWarning, read_events
from chipdask.read.formats.text.lines import MAX_LINE
from chipdask.read.sources import compression
from chipdask.read.sources.listing import list_files
from tests.read.logs import events, named, numbered, refused, rows

CSV = numbered(3000).to_csv(index=False).encode()


def test_markers_and_hidden_files_are_ignored(write, tmp_path):
    write(numbered().to_parquet(), "lake/part-0.parquet")
    for name in ["_SUCCESS", "_blocks.parquet", ".part-0.crc", "a.crc", "_tmp/a.csv", "README.md"]:
        write("junk", f"lake/{name}")
    for source in ("lake", "lake/*", "lake/*.parquet", "la?e", "**/*.parquet"):
        assert events(f"{tmp_path}/{source}") == rows(numbered())


def test_a_file_is_read_once_however_often_it_is_named(write, tmp_path):
    path = write(CSV, "lake/a.csv")
    (tmp_path / "link").symlink_to(path.parent)
    assert read_events([path, path.parent, tmp_path / "link"]).description["n_files"] == 1


@pytest.mark.parametrize("name", ["log [1].csv", "_log.csv", "a::b.csv", "журнал?.csv"])
def test_a_name_is_taken_literally_if_the_file_exists(write, name):
    assert len(events(write(CSV, name))) == 3000


def test_only_a_file_unlike_the_logs_is_left_out_for_having_two_columns(write, tmp_path):
    write(CSV, "lake/day-1.csv")
    write("id,team\n1,a\n2,b\n3,c\n", "lake/people.csv")
    with pytest.warns(DataWarning, match="people.csv"):
        assert len(events(tmp_path / "lake")) == 3000
    write("1,2\n2,3\n3,4\n", "lake/day-2.csv")
    with refused(r"day-2\.csv needs three columns"):
        read_events(tmp_path / "lake")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("nowhere.csv", "nowhere.csv does not exist"),
        ("*.csv", r"No file matches \*.csv"),
        (".", "has no data files"),
        ("", "path is empty"),
        ([], "list of inputs is empty"),
        ("nosuch://log", "Cannot open nosuch://log"),
        ({"a,b,1"}, "from a set"),
        (numbered()[:0], "has no rows"),
    ],
)
def test_a_source_that_is_no_log(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with refused(message):
        read_events(source)


@pytest.mark.parametrize("content", ["", "\n\n", "sender,receiver,time\n", "# nothing\n", "[]"])
def test_an_empty_log(write, content):
    with refused(r"no events: .*log\.csv has no rows"):
        read_events(write(content))


def test_a_pipe_in_a_folder_is_refused_without_waiting_on_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with refused("pipe, device or stream"):
        read_events(tmp_path)


def test_a_named_pipe_and_open_files_are_spooled(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    Thread(target=(tmp_path / "pipe").write_bytes, args=[gzip.compress(CSV)], daemon=True).start()
    for source in (tmp_path / "pipe", io.BytesIO(CSV), io.StringIO(CSV.decode())):
        log = read_events(source)
        assert rows(log.compute()) == rows(log.compute()) == events(io.BytesIO(CSV)) != []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_standard_input_leaves_no_copy_behind(tmp_path, name):
    done = subprocess.run(
        [sys.executable, "-m", "chipdask", "inspect", name, "--count", "count", "--json"],
        input=b"from,to,t,count\na,b,1,5\nb,a,2,11\n",
        capture_output=True,
        check=True,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    )
    found = json.loads(done.stdout)
    assert (found["sources"], found["sample"]["n_events"]) == (["standard input"], 16)
    assert not list(tmp_path.iterdir())


def test_polars_frames_eager_and_lazy():
    import polars as pl

    frame = pl.from_pandas(named().assign(other=1)[["other", "time", "receiver", "sender"]])
    assert events(frame) == events(frame.lazy()) == rows(named())
    lists = pl.LazyFrame({"from": ["a", "b"], "to": [["b", "c"], []], "t": [1, 2]})
    assert events(lists) == events(lists.collect()) == [("a", "b", 1), ("a", "c", 1)]
    coded = frame.cast({"sender": pl.Categorical})
    assert events(coded) == events(coded.lazy()) == rows(named())


@pytest.mark.parametrize("form", ["csv", "gz", "zip", "parquet", "xlsx"])
@pytest.mark.parametrize("change", ["rewritten", "grown"])
def test_a_file_that_changed_since_it_was_listed_is_named(write, form, change):
    path = write(stored := {"csv": CSV, **whole_files()}[form], f"log.{form}")
    log, listed = read_events(path), path.stat().st_mtime_ns
    path.write_bytes(stored + b"\n" * (change == "grown"))
    os.utime(path, ns=(listed, listed + (change == "rewritten")))
    with refused(f"log.{form}(/a.csv)? changed during the run"):
        log.compute()


def test_a_file_that_changes_while_it_is_open_is_named(write):
    [file] = list_files([str(write(CSV))], None)
    with refused("log.csv changed during the run"), file.open():
        write(CSV[:100])


def whole_files():
    archive, book = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as target:
        target.writestr("a.csv", CSV)
    numbered().to_excel(book)
    return {
        "gz": gzip.compress(CSV),
        "bz2": bz2.compress(CSV),
        "zst": pa.compress(CSV, "zstd", asbytes=True),
        "zip": archive.getvalue(),
        "xlsx": book.getvalue(),
        "parquet": numbered().to_parquet(),
        "json": numbered(3000).to_json(orient="records").encode(),
    }


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_named_even_when_skipping_bad_rows(write, share):
    for suffix, content in whole_files().items():
        path = write(content[: int(len(content) * share)], f"log.{suffix}")
        with refused(f"log.{suffix} is truncated or corrupt"):
            events(path, skip_bad_rows=True)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "zip"])
def test_damage_in_the_middle_is_named(write, suffix):
    content = bytearray(whole_files()[suffix])
    content[len(content) * 3 // 4] ^= 0xFF
    with refused(f"log.{suffix}.* is truncated or corrupt"):
        events(write(bytes(content), f"log.{suffix}"), skip_bad_rows=True)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("log.csv", np.random.default_rng(0).bytes(5000), "corrupt, or in a binary format"),
        ("log.csv", pickle.dumps([1]), "a pickle"),
        ("log.csv", b"<!DOCTYPE html>", "HTML"),
        ("log.parquet", b"this is not a Parquet file", "truncated or corrupt"),
    ],
    ids=["noise", "pickle", "page", "misnamed"],
)
def test_other_formats_are_named(write, name, content, message):
    with refused(message):
        read_events(write(content, name))


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"", b"x", "line 1: the row is longer than 2 MiB"),
        (CSV, b"x", "line 3,002: the row is longer than 2 MiB"),
        (b'{"src":1,"dst":2,"t":1}\n' * 3 + b'{"src":"', b"x", "line 4: the row is longer"),
        (b'[{"src":"', b"x", "line 1: the row is longer"),
        (b"", b"[", "nested more than 100 levels"),
        (b"", b'{"a":', "nested more than 100 levels"),
    ],
    ids=["first line", "later line", "JSON line", "JSON array", "arrays", "objects"],
)
def test_runaway_input_is_refused_in_bounded_memory(write, start, filler, message):
    endless = gzip.compress(filler * (2**20 // len(filler))) * 2000
    path = write(gzip.compress(start) + endless)
    tracemalloc.start()
    try:
        with refused(message), dask.config.set(scheduler="sync"):
            events(path)
        assert tracemalloc.get_traced_memory()[1] < 150 * 2**20
    finally:
        tracemalloc.stop()


def test_what_is_within_the_limits_is_read(write):
    assert events(write(f"src,dst,t,body\n1,2,3,{'x' * (MAX_LINE - 6)}\n")) == [(1, 2, 3)]
    line = '{{"src":1,"dst":2,"t":3,"deep":{}}}\n'.format
    assert len(events(write(line("[" * 99 + "]" * 99) * 2))) == 2
    with refused("line 2,001: JSON is nested"):
        events(write(line(0) * 2000 + line("[" * 100 + "]" * 100)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_large_file_becomes_many_tasks(write, small_blocks, pack):
    log = read_events(write(pack(CSV[: CSV.index(b"\n", 8000)])))
    sizes = [len(part.compute()) for part in log.parts]
    assert len(sizes) > 4 and max(sizes) < sum(sizes) / 4


def test_tasks_skip_through_a_gzip_file_once(write, monkeypatch):
    monkeypatch.setattr(compression, "_STEP", 2**12)
    monkeypatch.setattr(compression, "_BOOKMARK_EVERY", 2**13)
    path = write(gzip.compress(CSV))
    file = replace(list_files([str(path)], None)[0], codec="gzip")
    with compression.Content(file).open() as stream:
        assert stream.read() == CSV
    # With its start destroyed, the file can be entered only through what was remembered.
    path.write_bytes(bytes(100) + path.read_bytes()[100:])
    os.utime(path, ns=(0, int(file.version)))
    with compression.Content(file).open(30_000) as stream:
        assert stream.read() == CSV[30_000:]


def test_small_files_share_a_task(write, tmp_path):
    for day in range(30):
        write(numbered(10, day).to_csv(index=False), f"lake/{day}.csv")
    log = read_events(tmp_path / "lake")
    assert (len(log.parts), log.estimated_rows) == (1, 300)


def test_a_task_carries_only_its_own_rows_of_a_frame(monkeypatch):
    monkeypatch.setattr("chipdask.read.formats.frames.PART_ROWS", 1000)
    monkeypatch.setattr("chipdask.read.tasks.PART_ROWS", 1000)
    frame = numbered(20_000).astype({"sender": "str"}).assign(body="x" * 100)
    assert max(len(pickle.dumps(part)) for part in read_events(frame).parts) < 40_000


def test_a_dask_frame_is_computed_once_but_for_a_sample():
    made = Counter()

    def make(seed):
        made[seed] += 1
        return numbered(seed=seed)

    frame = dd.from_map(make, range(4), meta=numbered()[:0])
    assert len(events(frame)) == 320
    assert made == {0: 2, 1: 1, 2: 1, 3: 1}


def test_an_open_log_takes_no_more_options():
    log = read_events(numbered())
    assert read_events(log) is log
    with refused("already open"):
        read_events(log, start=5)


def test_one_sheet_is_chosen_or_asked_for(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"a": ["x"], "note": ["y"], "by": ["z"]}).to_excel(book, sheet_name="About")
        numbered().to_excel(book, sheet_name="May")
    assert events(path) == rows(numbered())
    with pd.ExcelWriter(path, mode="a") as book:
        numbered(seed=1).to_excel(book, sheet_name="June")
    with refused(r"'May', 'June'.*--sheet"):
        read_events(path)
    assert events(path, sheet="june") == events(path, sheet=3) == rows(numbered(seed=1))


def test_a_missing_extra_is_named(write, monkeypatch):
    path = write(whole_files()["xlsx"])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with refused(r"chipdask\[xlsx\]"):
        read_events(path)


def test_the_description_is_json(write):
    path = write(CSV)
    assert json.loads(json.dumps(read_events(path).description)) == {
        "sources": [str(path)],
        "n_files": 1,
        "format": "csv",
        "columns": {"sender": "sender", "receiver": "receiver", "time": "time"},
        "two_sided": False,
        "literal_ids": False,
        "receiver_separator": None,
        "notes": [],
    }
