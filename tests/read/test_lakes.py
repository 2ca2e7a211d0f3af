"""Delta tables from deltalake, Iceberg tables from pyiceberg, and the rest by their formats."""

import json
import shutil
import struct
import uuid
import zlib
from urllib.parse import quote

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, TableFeatures, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
from pyroaring import BitMap

from chipdask import read_events
from tests.read.logs import dropped, events, numbered, refused, rows
from tests.s3_server import s3  # noqa: F401

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
TEAMS = numbered().assign(team=["a b/c", "d"] * 40)
LIVE = TEAMS[TEAMS["sender"] != 3]


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def edited_delta(path):
    """Write, overwrite, append to and delete from a table, which leaves the rows of LIVE."""
    old = numbered(seed=1).assign(team=["d", "gone"] * 40)
    for part, mode in ((old, "error"), (TEAMS[:50], "overwrite"), (TEAMS[50:], "append")):
        write_deltalake(path, arrow(part), mode=mode, partition_by=["team"])
    DeltaTable(path).delete("sender = 3")
    return path


def test_every_way_into_a_delta_table_meets_its_log(tmp_path, monkeypatch):
    table = edited_delta(tmp_path / "lake" / "table").rename(tmp_path / "lake" / "my%20[table] 1")
    assert events(table) == events(tmp_path / "lake") == rows(LIVE)
    table = table.rename(tmp_path / "table")
    assert events(table / "*" / "*.parquet") == events(tmp_path / "t*") == rows(LIVE)
    (tmp_path / "link").symlink_to(table / "team=d")
    monkeypatch.chdir(table / "team=d")
    for source in (
        table / "team=d",
        [table / "team=d", table / "team=gone"],
        tmp_path / "link",
        ".",
    ):
        assert events(source) == rows(LIVE[LIVE["team"] == "d"])
    with refused("no events"):
        read_events(table / "team=gone")
    with refused("removed or never committed"):
        read_events(next((table / "team=gone").iterdir()))


def test_other_files_below_a_table_are_no_part_of_it(tmp_path):
    (edited_delta(tmp_path) / "exports").mkdir()
    numbered().to_parquet(tmp_path / "exports" / "log.parquet")
    numbered().to_csv(tmp_path / "log.csv")
    assert events(tmp_path / "exports") == events(tmp_path / "log.csv") == rows(numbered())
    assert events(tmp_path) == rows(LIVE)


def test_a_checkpoint_stands_for_the_commits_before_it(tmp_path):
    DeltaTable(edited_delta(tmp_path)).create_checkpoint()
    (tmp_path / "_delta_log" / f"{0:020d}.json").unlink()
    before = read_events(tmp_path).fingerprint()
    DeltaTable(tmp_path).delete("sender = 4")
    assert events(tmp_path) == rows(LIVE[LIVE["sender"] != 4])
    assert read_events(tmp_path).fingerprint() != before


def test_a_live_file_that_is_missing_is_named(tmp_path):
    write_deltalake(tmp_path, arrow(numbered()))
    [lost] = tmp_path.glob("*.parquet")
    write_deltalake(tmp_path, arrow(numbered()), mode="append")
    lost.unlink()
    with refused(f"{lost.name} is in its table's log, but does not exist"):
        read_events(tmp_path)


def test_a_column_added_later_is_blank_in_older_files(tmp_path):
    write_deltalake(tmp_path, arrow(numbered(500).drop(columns="receiver")))
    write_deltalake(tmp_path, arrow(numbered()), mode="append", schema_mode="merge")
    assert events(tmp_path) == rows(numbered())
    assert dropped(tmp_path) == {"blank_receiver": 500}


def test_a_delta_log_leads_over_iceberg_metadata_beside_it(tmp_path):
    (edited_delta(tmp_path) / "metadata").mkdir()
    (tmp_path / "metadata" / "v1.metadata.json").write_text("{}")
    assert events(tmp_path) == rows(LIVE)


def z85(data):
    data += bytes(-len(data) % 4)
    words = struct.unpack(f">{len(data) // 4}I", data)
    return "".join(Z85[word // 85**power % 85] for word in words for power in range(4, -1, -1))


def with_deletion_vector(path, deleted, prefix):
    """Delete rows from a table's one file, by a vector that is inline if it has no prefix."""
    write_deltalake(path, arrow(numbered().assign(team="a b/c")), partition_by=["team"])
    DeltaTable(path).alter.add_feature(TableFeatures.DeletionVectors, True)
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + BitMap(deleted).serialize()
    vector = {"sizeInBytes": len(bitmap), "cardinality": len(deleted)}
    if prefix is None:
        vector |= {"storageType": "i", "pathOrInlineDv": z85(bitmap)}
    else:
        name = uuid.uuid4()
        (path / prefix).mkdir(exist_ok=True)
        stored = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
        (path / prefix / f"deletion_vector_{name}.bin").write_bytes(stored)
        vector |= {"storageType": "u", "pathOrInlineDv": prefix + z85(name.bytes), "offset": 1}
    actions = map(json.loads, (path / "_delta_log" / f"{0:020d}.json").read_text().splitlines())
    added = next(action["add"] for action in actions if "add" in action)
    pq.write_table(arrow(numbered()), next(path.glob("*/*.parquet")), row_group_size=13)
    removal = {"remove": {"path": added["path"], "dataChange": True}}
    addition = {"add": added | {"deletionVector": vector}}
    commit = f"{json.dumps(removal)}\n{json.dumps(addition)}\n"
    (path / "_delta_log" / f"{2:020d}.json").write_text(commit)
    return rows(numbered().drop(index=deleted))


@pytest.mark.parametrize("prefix", [None, "", "ab"])
def test_deletion_vectors_are_honoured(tmp_path, monkeypatch, prefix):
    monkeypatch.setattr("chipdask.read.formats.parquet.PART_ROWS", 5)
    expected = with_deletion_vector(tmp_path, [0, 12, 13, 14, 39, 57], prefix)
    assert events(tmp_path) == events(next(tmp_path.glob("team=*"))) == expected
    assert events(tmp_path, start=50_000) == [row for row in expected if row[2] >= 50_000]


def test_a_lost_deletion_vector_is_an_error(tmp_path):
    with_deletion_vector(tmp_path, [1], "")
    next(tmp_path.glob("*.bin")).unlink()
    with refused("Cannot read the Delta table .*deletion_vector_"):
        read_events(tmp_path)


@pytest.fixture
def iceberg(tmp_path):
    """A table with the rows of LIVE, whose folder also holds those that were replaced."""
    catalog = SqlCatalog("test", uri=f"sqlite:///{tmp_path}/db", warehouse=f"file://{tmp_path}")
    catalog.create_namespace("lake")
    table = catalog.create_table("lake.log", arrow(TEAMS).schema, f"file://{tmp_path}/log")
    with table.update_spec() as spec:
        spec.add_identity("team")
    table.append(arrow(TEAMS[:50]))
    table.append(arrow(TEAMS[50:]))
    table.delete("sender = 3")
    yield table
    catalog.close()


def test_an_iceberg_table_its_partitions_its_copies_and_its_past(iceberg, tmp_path):
    table = shutil.move(tmp_path / "log", tmp_path / "moved")
    assert events(table) == events(table / "data") == events(table / "*") == rows(LIVE)
    assert events(table / "data" / "team=d") == rows(LIVE[LIVE["team"] == "d"])
    [earlier] = table.glob("metadata/00002-*.json")
    assert events(earlier) == rows(TEAMS[:50])
    shutil.copy(earlier, table / "metadata" / "00004-rival.metadata.json")
    with refused("several latest versions"):
        read_events(table)
    (table / "metadata" / "version-hint.text").write_text("00004-rival")
    assert events(table) == rows(TEAMS[:50])


def test_iceberg_columns_go_by_their_numbers(iceberg, tmp_path):
    with iceberg.update_schema() as schema:
        schema.rename_column("sender", "dst")
        schema.rename_column("receiver", "src")
    swapped = LIVE.rename(columns={"sender": "receiver", "receiver": "sender"})
    assert events(tmp_path / "log") == rows(swapped)


def add_delete_file(table, content, frame):
    """pyiceberg writes none itself, but will commit one."""
    path = f"{table.location()}/data/deletes.parquet"
    frame.to_parquet(path)
    file = DataFile.from_args(
        content=content,
        file_path=path,
        file_format=FileFormat.PARQUET,
        partition=Record("d"),
        record_count=len(frame),
        file_size_in_bytes=1,
        equality_ids=[1] if content == DataFileContent.EQUALITY_DELETES else None,
    )
    file.spec_id = table.spec().spec_id
    with table.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(file)


def test_iceberg_position_deletes_are_honoured(iceberg, tmp_path):
    paths = [task.file.file_path for task in iceberg.scan("team = 'd'").plan_files()]
    deletes = pd.DataFrame({"file_path": [paths[0], paths[0], paths[1]], "pos": [0, 9, 2]})
    add_delete_file(iceberg, DataFileContent.POSITION_DELETES, deletes)
    expected = rows(iceberg.scan().to_pandas())
    assert events(tmp_path / "log") == expected and len(expected) == len(LIVE) - 3


def test_iceberg_equality_deletes_are_refused_by_name(iceberg, tmp_path):
    add_delete_file(iceberg, DataFileContent.EQUALITY_DELETES, pd.DataFrame({"sender": [4]}))
    with refused("has equality deletes"):
        read_events(tmp_path / "log")


def test_a_hudi_table_is_refused_from_inside_too(tmp_path):
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / "2024" / "01").mkdir(parents=True)
    numbered().to_parquet(tmp_path / "2024" / "01" / "a.parquet")
    for source in (tmp_path, tmp_path / "2024" / "01", tmp_path / "*" / "*" / "*.parquet"):
        with refused("is a Hudi table"):
            read_events(source)


def test_only_the_files_that_spark_committed_are_read(tmp_path):
    def commit(name, *numbers):
        paths = [quote(f"/elsewhere/out/day=1 a/part-{number}.csv") for number in numbers]
        entries = [json.dumps({"path": f"file://{path}", "action": "add"}) for path in paths]
        (tmp_path / "_spark_metadata" / name).write_text("\n".join(["v1", *entries]))

    for folder in ("_spark_metadata", "day=1 a"):
        (tmp_path / folder).mkdir()
    for number in range(4):
        numbered()[20 * number :][:20].to_csv(tmp_path / "day=1 a" / f"part-{number}.csv")
    commit("8", 0), commit("9.compact", 0, 1), commit("10", 2), commit(".11.tmp", 3)
    assert events(tmp_path) == events(tmp_path / "day=1 a") == rows(numbered()[:60])
    commit("12", 3)
    with refused("batch 11 is missing"):
        read_events(tmp_path)


@pytest.mark.slow
def test_tables_on_s3_however_the_endpoint_is_given(s3, iceberg, tmp_path, monkeypatch):  # noqa: F811
    edited_delta(tmp_path / "delta")
    expected = with_deletion_vector(tmp_path / "vectors", [1, 2], "ab")
    for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        s3.fs.pipe(f"{s3.url}/{path.relative_to(tmp_path)}", path.read_bytes())
    assert events(f"{s3.url}/delta") == events(f"{s3.url}/log") == rows(LIVE)
    assert events(f"{s3.url}/vectors", storage_options=s3.storage_options) == expected
    monkeypatch.setitem(fsspec.config.conf, "s3", s3.storage_options)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    for part in ("delta/team=d", "log/data/team=d", "delta/*=d/*.parquet"):
        assert events(f"{s3.url}/{part}") == rows(LIVE[LIVE["team"] == "d"])
