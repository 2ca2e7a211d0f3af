"""One log, saved in every form, is the same log."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import chipdask
from tests.read.logs import events, named, numbered, rows


def text(frame, **options):
    return frame.to_csv(**{"index": False, **options})


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as target:
        for name, content in members.items():
            target.writestr(name, content)
    return archive.getvalue()


def squeezed(content, codec):
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, codec) as stream:
        stream.write(content.encode())
    return sink.getvalue().to_pybytes()


def records(frame):
    return json.loads(frame.to_json(orient="records", date_format="iso"))


def workbook(frame, **options):
    if isinstance(frame["time"].dtype, pd.DatetimeTZDtype):
        frame = frame.assign(time=frame["time"].dt.tz_localize(None))
    target = io.BytesIO()
    frame.to_excel(target, **{"index": False, **options})
    return target.getvalue()


def among_rows(frame, line):
    lines = text(frame).splitlines(keepends=True)
    return "".join([*lines[:30], line, *lines[30:]])


def renamed(frame, *names):
    return text(frame.set_axis(names, axis=1))


FORMS = {
    "csv": text,
    "no header": lambda f: text(f, header=False),
    "no header, time first": lambda f: text(f[["time", "sender", "receiver"]], header=False),
    "no header, a weight": lambda f: text(f.assign(w=1).iloc[:, [0, 1, 3, 2]], header=False),
    "no header, an index": lambda f: text(f, header=False, index=True),
    "no last newline": lambda f: text(f).rstrip(),
    "semicolons": lambda f: text(f, sep=";"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "decimal commas, no header": lambda f: text(f, sep=";", decimal=",", header=False),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "tabs": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "spaces": lambda f: text(f, sep=" "),
    "runs of spaces": lambda f: text(f, sep="\1", quoting=1).replace("\1", "  \t "),
    "padding": lambda f: text(f, sep=";").replace(";", " ; "),
    "padded quotes": lambda f: text(f, sep="\1", quoting=1).replace("\1", ", "),
    "Hive's delimiter": lambda f: text(f, sep="\1", header=False),
    "Excel's hint": lambda f: "sep=;\n" + text(f, sep=";"),
    "CRLF": lambda f: text(f, lineterminator="\r\n"),
    "CR": lambda f: text(f, lineterminator="\r"),
    "trailing delimiter": lambda f: text(f).replace("\n", ",\n"),
    "trailing delimiter in rows": lambda f: text(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "quoted newlines": lambda f: text(f.assign(body='a,b,1\n"c",d,2\r\n# e\n')),
    "backslashed quotes": lambda f: text(
        f.assign(body='say "a", b'), doublequote=False, escapechar="\\"
    ),
    "stray quotes": lambda f: text(f.assign(body='"5 nails'), sep="\t", quoting=csv.QUOTE_NONE),
    "index": lambda f: text(f, index=True),
    "R's row names": lambda f: text(f, index=True, index_label=False),
    "extra columns": lambda f: text(f.assign(size=3, subject="x").iloc[:, [3, 2, 1, 4, 0]]),
    "title": lambda f: "Messages of 2024, all teams\nExported 2024-03-01\n\n" + text(f),
    "padded title": lambda f: "Messages,,\nExported,2024-03-01,\n,,\n" + text(f),
    "title, no header": lambda f: "My messages\n" + text(f, header=False),
    "comments": lambda f: '# a, "b, c\n% d\n' + among_rows(f, "# 1,2,3\n") + "# end\n",
    "SNAP": lambda f: (
        "# Nodes: 12 Edges: 80\n# Time\tToNodeId\tFromNodeId\n"
        + text(f.iloc[:, ::-1], sep="\t", header=False)
    ),
    "blank rows": lambda f: "\n" + among_rows(f, "\n,,\n  \n") + "\n\n",
    "joined files": lambda f: text(f[:40]) + text(f[40:]),
    "database console": lambda f: (
        text(f, sep="|").replace("\n", "\n---+---+---\n", 1) + "(80 rows)\n"
    ),
    "other names": lambda f: renamed(f, "CALLER_ID", "calleeId", "Start Time"),
    "short names": lambda f: renamed(f, "u", "i", "ts"),
    "unknown names": lambda f: renamed(f, "kto", "komu", "kiedy"),
    "BOM": lambda f: text(f).encode("utf-8-sig"),
    "UTF-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda f: text(f).encode("utf-16-be"),
    "UTF-32": lambda f: text(f).encode("utf-32"),
    "Windows-1252": lambda f: text(f).encode("cp1252"),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "gzip members": lambda f: b"".join(
        gzip.compress(part.encode()) for part in (text(f[:9]), text(f[9:], header=False))
    ),
    "gzipped UTF-16": lambda f: gzip.compress(text(f).encode("utf-16")),
    "bz2": lambda f: bz2.compress(text(f).encode()),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "zstd": lambda f: squeezed(text(f), "zstd"),
    "lz4": lambda f: squeezed(text(f), "lz4"),
    "zip": lambda f: zipped(
        a=text(f[:30]), b=f[30:].to_parquet(), README="Hello", **{"__MACOSX/._a": "\0"}
    ),
    "parquet": lambda f: f.to_parquet(row_group_size=7),
    "parquet categories": lambda f: f.astype({"sender": "category"}).to_parquet(),
    "parquet index": lambda f: f.set_index("time").to_parquet(),
    "parquet structs": lambda f: f.assign(
        sender=[{"id": i, "age": 1} for i in f["sender"]]
    ).to_parquet(),
    "gzipped parquet": lambda f: gzip.compress(f.to_parquet()),
    "JSON Lines": lambda f: "\n".join(map(json.dumps, records(f))),
    "JSON Lines with a comment": lambda f: "// log\n" + "\n".join(map(json.dumps, records(f))),
    "JSON Lines of arrays": lambda f: "\n".join(json.dumps([*r.values()]) for r in records(f)),
    "nested JSON Lines": lambda f: "\n".join(
        json.dumps({"from": {"id": r["sender"]}, "to": {"id": r["receiver"]}, "ts": r["time"]})
        for r in records(f)
    ),
    "JSON array": lambda f: json.dumps([{**r, "text": '}],\\"{'} for r in records(f)]),
    "indented JSON array": lambda f: json.dumps(records(f), indent=2),
    "JSON rows": lambda f: json.dumps([list(f), *([*r.values()] for r in records(f))]),
    "JSON sequence": lambda f: "".join(json.dumps(r, indent=1) for r in records(f)),
    "JSON in Windows-1252": lambda f: json.dumps(records(f), ensure_ascii=False).encode("cp1252"),
    "wrapped JSON": lambda f: json.dumps({"nodes": [{"id": 1}], "links": records(f)}),
    "JSON columns": lambda f: f.to_json(date_format="iso"),
    "JSON index": lambda f: f.to_json(orient="index", date_format="iso"),
    "JSON split": lambda f: f.to_json(orient="split", date_format="iso"),
    "xlsx": workbook,
    "xlsx off the corner": lambda f: workbook(f, startrow=3, startcol=2, index=True),
    "xlsx with no header": lambda f: workbook(f, header=False),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("log", [numbered, named])
@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_recognised_by_content_and_read_exactly(form, log, write, small_blocks):
    frame = log()
    read = chipdask.read_events(write(FORMS[form](frame), "log.dat")).compute()
    assert rows(read) == rows(frame)
    assert not read.attrs["dropped"]


@pytest.mark.parametrize("log", [numbered, named])
def test_files_of_different_formats_and_orders_are_one_log(log, write, tmp_path):
    frame = log(160)
    write(text(frame[:30][["time", "receiver", "sender"]]), "lake/a.csv")
    write(frame[30:60].to_parquet(), "lake/b/part-0.parquet")
    write(FORMS["JSON Lines"](frame[60:90]), "lake/c.jsonl")
    write(text(frame[90:130], header=False, sep="\t"), "lake/d.tsv")
    write(text(frame[:0]), "lake/header-only.csv")
    write("", "lake/empty.csv")
    assert events([tmp_path / "lake", frame[130:]]) == rows(frame)


@pytest.mark.parametrize("log", [numbered, named])
@pytest.mark.parametrize(
    "held",
    [
        lambda f: f,
        lambda f: f.set_index("time"),
        lambda f: f.convert_dtypes(),
        lambda f: f.astype(object),
        lambda f: [f[:10], f[10:]],
        lambda f: list(f.itertuples(index=False, name=None)),
        lambda f: f.to_dict("records"),
        lambda f: pa.Table.from_pandas(f),
        lambda f: dd.from_pandas(f.assign(extra=1), npartitions=4),
        lambda f: dd.from_pandas(f.set_index("time"), npartitions=3),
        lambda f: dd.concat([dd.from_pandas(part, npartitions=1) for part in (f[:0], f)]),
    ],
)
def test_tables_in_memory(held, log):
    assert events(held(log())) == rows(log())


def test_an_array_of_floats_is_a_log():
    assert events(np.asarray(numbered())) == rows(numbered())


def test_the_log_becomes_a_dask_frame_with_one_type_of_id(write):
    paths = [write("from,to,time\n1,2,5\n", "a.csv"), write("from,to,time\n1,x,6\n", "b.csv")]
    assert rows(chipdask.read_events(paths).to_dask().compute()) == [("1", "2", 5), ("1", "x", 6)]


def test_a_huge_row_group_is_divided(tmp_path, monkeypatch):
    monkeypatch.setattr("chipdask.read.formats.parquet.PART_ROWS", 15)
    monkeypatch.setattr("chipdask.read.tasks.PART_ROWS", 15)
    pq.write_table(pa.Table.from_pandas(numbered(100)), tmp_path / "log.parquet")
    log = chipdask.read_events(tmp_path / "log.parquet")
    assert [len(part.compute()) for part in log.parts] == [30, 30, 30, 10]
    assert rows(log.compute()) == rows(numbered(100))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("log", [numbered, named])
def test_every_form_gives_the_fit_of_the_clean_frame(log, write):
    def fit(source):
        model = chipdask.CHIP(n_blocks=2, method="paper", random_state=0).fit(source)
        return model.labels_.to_dict(), model.log_likelihood_

    frame = log(300)
    labels, likelihood = fit(frame)
    for name, form in FORMS.items():
        assert fit(write(form(frame), "log.dat")) == (labels, pytest.approx(likelihood)), name
