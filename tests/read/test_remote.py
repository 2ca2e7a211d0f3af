"""S3, served on loopback, and Delta tables."""

import gzip
import json
import os
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from unittest import mock

import pyarrow as pa
import pytest
from deltalake import DeltaTable, TableFeatures, write_deltalake

from chipdask import DataWarning, read_events
from tests.read.logs import events, named, numbered, refused, rows
from tests.s3_server import s3  # noqa: F401


def edited_table(path, **options):
    """Write, overwrite, append to and delete from a table, and give the rows that are left."""
    frame = named().assign(team=["a b/c", "d"] * 40)
    for part, mode in (
        (named(seed=1).assign(team="d"), "error"),
        (frame[:50], "overwrite"),
        (frame[50:], "append"),
    ):
        table = pa.Table.from_pandas(part, preserve_index=False)
        write_deltalake(path, table, mode=mode, partition_by=["team"], **options)
    DeltaTable(path, **options).delete("sender = 'ann'")
    return rows(frame[frame["sender"] != "ann"])


def test_a_delta_table_has_only_its_live_rows(tmp_path):
    expected = edited_table(tmp_path / "lake" / "my table")
    assert events(tmp_path / "lake" / "my table") == events(tmp_path / "lake") == expected
    with refused("Delta table, whose files may hold deleted rows"):
        read_events(tmp_path / "lake" / "my table" / "*" / "*.parquet")


def test_a_change_to_a_delta_table_changes_its_fingerprint(tmp_path):
    edited_table(tmp_path)
    before = read_events(tmp_path).fingerprint()
    DeltaTable(tmp_path).delete("sender = '007'")
    assert read_events(tmp_path).fingerprint() != before


def test_a_delta_feature_is_refused_only_when_it_is_in_use(tmp_path):
    write_deltalake(tmp_path, pa.Table.from_pandas(numbered()))
    DeltaTable(tmp_path).alter.add_feature(TableFeatures.DeletionVectors, True)
    assert events(tmp_path) == rows(numbered())

    log = tmp_path / "_delta_log"
    actions = map(json.loads, (log / f"{0:020d}.json").read_text().splitlines())
    added = next(action["add"] for action in actions if "add" in action)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "sizeInBytes": 34, "cardinality": 1}
    removal = {"remove": {"path": added["path"], "dataChange": True}}
    addition = {"add": added | {"deletionVector": vector | {"offset": 1}}}
    (log / f"{2:020d}.json").write_text(f"{json.dumps(removal)}\n{json.dumps(addition)}\n")
    with refused("Delta table"):
        read_events(tmp_path)


def test_any_fsspec_url_is_read(tmp_path):
    import fsspec

    with fsspec.open("memory://read-test/a.csv", "w") as file:
        numbered().to_csv(file)
    numbered().to_csv(tmp_path / "a.csv")
    assert events("memory://read-test") == events(f"file://{tmp_path}/*") == rows(numbered())


@pytest.mark.slow
def test_a_web_server_that_sends_only_whole_files(tmp_path):
    frame = numbered(30_000)
    frame.to_csv(tmp_path / "log.csv"), frame.to_parquet(tmp_path / "log.parquet")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            for name in ("log.csv", "log.parquet"):
                log = read_events(f"http://127.0.0.1:{server.server_port}/{name}?sig=hush")
                assert rows(log.compute()) == rows(frame)
                assert "hush" not in str(log.description)
        finally:
            server.shutdown()


@pytest.mark.slow
def test_worker_processes_read_s3_with_the_options_alone(s3):  # noqa: F811
    from distributed import Client, LocalCluster

    frame = named(120)
    s3.fs.pipe(f"{s3.url}/lake/a/part.parquet", frame[:40].to_parquet())
    s3.fs.pipe(f"{s3.url}/lake/b.csv", frame[40:80].to_csv().encode("cp1252"))
    s3.fs.pipe(f"{s3.url}/lake/c.gz", gzip.compress(frame[80:].to_csv().encode()))
    s3.fs.pipe(f"{s3.url}/lake/_SUCCESS", b"")
    with mock.patch.dict(os.environ):
        del os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
        log = read_events(f"{s3.url}/lake", storage_options=s3.storage_options)
        settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
            Client(cluster),
            pytest.warns(DataWarning, match="b.csv is not UTF-8"),
        ):
            assert rows(log.compute()) == rows(frame)
    assert "dummy-secret" not in f"{log!r}{log.description}"


@pytest.mark.slow
def test_s3_ranges_globs_changes_and_mistakes(s3, small_blocks):  # noqa: F811
    options = {"storage_options": s3.storage_options}
    s3.fs.pipe(f"{s3.url}/lake/a.csv", named().to_csv().encode())
    log = read_events(f"{s3.url}/lake/*.csv", **options)
    assert len(log.parts) > 2 and rows(log.compute()) == rows(named())
    s3.fs.pipe(f"{s3.url}/lake/b.csv", named().to_csv().encode())
    assert read_events(f"{s3.url}/lake/*.csv", **options).fingerprint() != log.fingerprint()
    for url in (f"{s3.url}/nothing.csv", "s3://no-such-bucket/lake"):
        with refused(f"{url} does not exist"):
            read_events(url, **options)


@pytest.mark.slow
def test_a_delta_table_on_s3(s3, tmp_path):  # noqa: F811
    expected = edited_table(tmp_path / "table")
    for path in (tmp_path / "table").rglob("*.*"):
        s3.fs.pipe(f"{s3.url}/{path.relative_to(tmp_path)}", path.read_bytes())
    assert events(f"{s3.url}/table", storage_options=s3.storage_options) == expected
