import json
import os
import threading
import uuid

import fsspec
import numpy as np
import pytest

from chipdask import store
from chipdask.errors import InputError

OLD = {"nodes.parquet": b"old nodes", "old.parquet": b"only old", "report.html": b"<p>old"}
NEW = {"nodes.parquet": b"new nodes", "new.parquet": b"only new", "report.html": b"<p>new"}


def publish(path, files, run=0, overwrite=True):
    with store.reserve(path, overwrite=overwrite) as slot:
        slot.publish({"run": run}, files)


@pytest.fixture(params=["local", "memory"])
def place(request, tmp_path):
    return str(tmp_path / "a" / "b") if request.param == "local" else f"memory://{uuid.uuid4()}/b"


@pytest.fixture
def result(tmp_path):
    publish(tmp_path / "result", OLD)
    return tmp_path / "result"


def test_a_result_reads_back_and_holds_only_its_files(place):
    publish(place, OLD, run=np.int64(3))
    manifest, files = store.open_result(place)
    assert (manifest["run"], manifest["format_version"], files) == (3, store.FORMAT_VERSION, OLD)
    assert set(fsspec.get_mapper(place)) == {*OLD, "model.json"}


def test_a_finished_result_is_replaced_only_on_request(place):
    publish(place, OLD)
    with pytest.raises(InputError, match="overwrite=True"):
        publish(place, NEW, overwrite=False)
    assert store.open_result(place)[1] == OLD
    fsspec.get_mapper(place)["notes.txt"] = b"mine"
    publish(place, NEW)
    assert store.open_result(place)[1] == NEW
    assert set(fsspec.get_mapper(place)) == {*NEW, "model.json", "notes.txt"}


def test_a_failed_run_leaves_nothing(tmp_path):
    with pytest.raises(KeyError), store.reserve(tmp_path / "a" / "b"):
        raise KeyError
    assert os.listdir(tmp_path) == []


def test_a_failed_run_leaves_the_earlier_result(result):
    with pytest.raises(KeyError), store.reserve(result, overwrite=True):
        raise KeyError
    assert set(os.listdir(result)) == {*OLD, "model.json"}
    assert store.open_result(result)[1] == OLD


@pytest.mark.parametrize("name", ["model.json", "nodes.parquet", "report.html", "new.parquet"])
def test_someone_elses_file_is_never_replaced(place, name):
    fsspec.get_mapper(place)[name] = b'{"mine": 1}'
    with pytest.raises(InputError, match=f"{name} is in the way"):
        publish(place, NEW)
    assert dict(fsspec.get_mapper(place)) == {name: b'{"mine": 1}'}


def test_an_old_file_that_someone_changed_is_not_cleared_away(result):
    (result / "old.parquet").write_bytes(b"mine now")
    publish(result, NEW)
    assert (result / "old.parquet").read_bytes() == b"mine now"


def test_an_unusable_place_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").write_text("")
    for path in (tmp_path / "file", tmp_path / "file" / "below", "nosuch://bucket/result"):
        with pytest.raises(InputError), store.reserve(path):
            pytest.fail("the work started")


def test_a_second_run_is_turned_away(tmp_path):
    with store.reserve(tmp_path) as slot:
        with pytest.raises(InputError, match="Another run"):
            publish(tmp_path, NEW)
        slot.publish({}, OLD)
    assert store.open_result(tmp_path)[1] == OLD


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("nodes.parquet", None, "nodes.parquet is missing"),
        ("nodes.parquet", lambda data: data.upper(), "nodes.parquet is damaged"),
        ("model.json", None, "incomplete .* no model.json"),
        ("model.json", lambda data: data[:60], "model.json is damaged"),
        (
            "model.json",
            lambda data: data.replace(b'"run": 0', b'"run": 1'),
            "model.json is damaged",
        ),
        ("model.json", lambda _: b"[]", "model.json is damaged"),
        ("model.json", lambda _: b'{"format_version": 99}', "model.json is in format 99, newer"),
    ],
)
def test_a_bad_result_is_refused_by_name(result, name, change, message):
    if change is None:
        (result / name).unlink()
    else:
        (result / name).write_bytes(change((result / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        store.open_result(result)


def test_overwriting_mends_a_truncated_manifest(result):
    (result / "model.json").write_bytes((result / "model.json").read_bytes()[:60])
    publish(result, NEW)
    assert store.open_result(result)[1] == NEW


def test_the_report_may_be_edited_removed_and_replaced(result):
    (result / "report.html").write_text("with my notes")
    assert "report.html" not in store.open_result(result)[1]
    (result / "report.html").unlink()
    assert "nodes.parquet" in store.open_result(result)[1]
    store.replace_report(result, b"fresh")
    assert store.open_result(result)[1] == {**OLD, "report.html": b"fresh"}


def test_a_report_added_later_belongs_to_the_result(place):
    publish(place, {"nodes.parquet": b"nodes"})
    store.replace_report(place, b"late")
    publish(place, NEW)
    assert store.open_result(place)[1] == NEW


def test_a_report_needs_a_result(tmp_path):
    with pytest.raises(InputError, match=r"no model\.json"):
        store.replace_report(tmp_path / "none", b"")
    assert os.listdir(tmp_path) == []


def test_secrets_stay_out_of_the_manifest(tmp_path):
    with store.reserve(tmp_path) as slot:
        slot.publish({"input": {"paths": ["ftp://ann:hunter2@lake/log.csv"]}}, {})
    written = json.loads((tmp_path / "model.json").read_text())
    assert written["input"]["paths"] == ["ftp://***@lake/log.csv"]


def test_readers_see_one_run_while_writers_compete(tmp_path):
    def files_of(run):
        return {name: str(run).encode() for name in ("a.parquet", "b.parquet", "c.parquet")}

    def write(first):
        for run in range(first, first + 40):
            try:
                publish(tmp_path, files_of(run), run)
            except InputError as error:
                refusals.add(str(error)[:11])

    refusals = set()
    publish(tmp_path, files_of(0))
    writers = [threading.Thread(target=write, args=[first]) for first in (100, 200)]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        manifest, files = store.open_result(tmp_path)
        assert files == files_of(manifest["run"])
    assert refusals <= {"Another run"}
    assert store.open_result(tmp_path)[0]["run"] >= 100
