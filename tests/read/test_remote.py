"""S3 and the web, served on loopback."""

import gzip
import os
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from unittest import mock

import fsspec
import pandas as pd
import pytest

from chipdask import ChipdaskError, DataWarning, read_events
from chipdask.store import open_result, reserve
from tests.read.logs import events, named, numbered, refused, rows
from tests.s3_server import s3  # noqa: F401


def test_any_fsspec_url_is_read(tmp_path):
    with fsspec.open("memory://read-test/a.csv", "w") as file:
        numbered().to_csv(file)
    numbered().to_csv(tmp_path / "a.csv")
    assert events("memory://read-test") == events(f"file://{tmp_path}/*") == rows(numbered())


def test_a_store_that_stops_answering_is_waited_for_but_not_forever(monkeypatch):
    fs = fsspec.filesystem("memory")
    fs.pipe("/outage/log.csv", numbered().to_csv().encode())
    log, info = read_events("memory://outage"), fs.info
    monkeypatch.setattr("chipdask.read.tasks._FIRST_PAUSE", 0.001)
    failures = [ConnectionRefusedError(111, "refused")] * 3

    def flaky(path):
        if failures:
            raise failures.pop()
        return info(path)

    monkeypatch.setattr(type(fs), "info", staticmethod(flaky))
    assert rows(log.compute()) == rows(numbered()) and not failures
    monkeypatch.setattr("chipdask.read.tasks._PATIENCE", 0)
    failures += [ConnectionRefusedError(111, "refused")] * 2
    with pytest.raises(ChipdaskError, match=r"Cannot read memory://outage/log\.csv: refused"):
        log.compute()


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
def test_a_changed_file_on_s3_is_named(s3):  # noqa: F811
    for name, stored in (("a.csv", lambda f: f.to_csv().encode()), ("b", pd.DataFrame.to_parquet)):
        s3.fs.pipe(f"{s3.url}/{name}/log", stored(numbered()))
        log = read_events(f"{s3.url}/{name}", storage_options=s3.storage_options)
        s3.fs.pipe(f"{s3.url}/{name}/log", stored(numbered()[::-1]))
        with refused(f"{s3.url}/{name}/log changed during the run"):
            log.compute()


@pytest.mark.slow
def test_a_result_published_after_this_process_listed_its_folder(s3, tmp_path):  # noqa: F811
    with reserve(tmp_path / "result") as slot:
        slot.publish({}, {"nodes.parquet": b"nodes"})
    s3.fs.pipe(f"{s3.url}/result/other", b"")
    fsspec.filesystem("s3", **s3.storage_options).ls(f"{s3.url}/result")
    for path in (tmp_path / "result").iterdir():
        s3.fs.pipe(f"{s3.url}/result/{path.name}", path.read_bytes())
    _, files = open_result(f"{s3.url}/result", storage_options=s3.storage_options)
    assert files == {"nodes.parquet": b"nodes"}
