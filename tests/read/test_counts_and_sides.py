"""Rows that stand for several events, logs of people and things, and totals by pair."""

import dask
import numpy as np
import pandas as pd
import pytest

from chipdask import DataWarning, read_events
from tests.read.logs import dropped, events, named, numbered, refused

RATINGS = [(1, 1, 5), (1, 2, 3), (2, 2, 4), (2, 1, 4), (3, 4, 2), (3, 3, 1), (1, 4, 5)]


def ratings(header="", mark=","):
    lines = [mark.join(map(str, [*row, 1_600_000_000 + n])) for n, row in enumerate(RATINGS)]
    return "\n".join([header, *lines]).strip()


@pytest.mark.parametrize("names", ["user_id,item_id", "userId,movieId", "customerid,productid"])
def test_names_of_people_and_things_select_two_sides(write, names):
    path = write(ratings(f"{names},rating,timestamp"))
    log = read_events(path)
    assert log.two_sided and log.description["two_sided"]
    assert "--one-sided" in log.description["notes"][0]
    assert (len(events(path)), dropped(path)) == (7, {})
    assert (len(events(path, two_sided=False)), dropped(path, two_sided=False)) == (
        4,
        {"self_loop": 3},
    )


@pytest.mark.parametrize("names", ["u,i", "user1,user2", "from_page,to_page"])
def test_other_names_leave_one_side(write, names):
    path = write(ratings(f"{names},rating,timestamp"))
    assert not read_events(path, sender=1, receiver=2).two_sided


def test_a_thing_beside_two_columns_of_people_is_no_endpoint():
    frame = numbered().set_axis(["user_id", "friend_id", "time"], axis=1)
    log = read_events(frame.assign(post_id=np.arange(80) * 7 + 5000))
    assert (log.description["columns"]["receiver"], log.two_sided) == ("friend_id", False)


def test_a_konect_header_selects_two_sides(write):
    assert read_events(write(ratings("% bip unweighted", " ")), sender=1, receiver=2).two_sided


@pytest.mark.parametrize("delimiter", ["::", None])
def test_two_colons_divide_fields(write, delimiter):
    options = {"sender": 1, "receiver": 2, "time": 4, "two_sided": True, "delimiter": delimiter}
    assert events(write(ratings(mark="::")), **options) == events(
        write(ratings()), **options | {"delimiter": None}
    )
    assert events(write('a:b::"c::d"::1\nc::a:b::2\n'), delimiter="::") == [
        ("a:b", "c::d", 1),
        ("c", "a:b", 2),
    ]


def test_a_count_is_read_on_request_and_doubted_otherwise(write):
    path = write("from,to,time,count\na,b,1,5\nb,a,2,11.0\na,b,3,0\na,b,4,\n")
    found = read_events(path, count="count").compute()
    assert found["count"].tolist() == [5, 11]
    assert found.attrs["dropped"] == {"blank_count": 1, "zero_count": 1}
    with pytest.warns(DataWarning, match="pass count='count'"):
        assert len(events(path)) == 4


@pytest.mark.parametrize("count", ["-1", "2.5", "many", "inf", "1e13"])
def test_a_count_must_be_a_whole_number(write, count):
    path = write(f"from,to,time,n\na,b,1,5\nb,a,2,{count}\n")
    with refused(f"line 3: the count '{count}' is not a whole number"):
        events(path, count=4)
    assert dropped(path, count=4, skip_bad_rows=True) == {"bad_row": 1}


def by_pair(log):
    frame = log.compute()
    groups = frame.assign(count=frame.get("count", 1)).groupby(["sender", "receiver"])
    return groups.agg(count=("count", "sum"), first_time=("time", "min"), last_time=("time", "max"))


def no_compute(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("drop_duplicates", [False, True])
@pytest.mark.parametrize("count", [None, "k"])
@pytest.mark.parametrize("form", ["parquet", "csv", "named", "late word"])
def test_counts_by_pair_are_lazy_and_right(write, small_blocks, form, count, drop_duplicates):
    frame = named() if form == "named" else numbered()
    frame = pd.concat([frame.assign(k=1), frame.assign(k=np.arange(80) % 2 + 1)])
    text = frame.to_csv(index=False)
    if form == "late word":
        text += "1,2,3,1\n" * 1000 + "x,2,3,1\n"
    path = write(frame.to_parquet() if form == "parquet" else text)
    log = read_events(
        [path, write(path.read_bytes(), "b")], count=count, drop_duplicates=drop_duplicates
    )
    with dask.config.set(scheduler=no_compute):
        counts = log.counts()
    assert counts.npartitions > 1
    found = counts.compute()
    assert form == "late word" or (found.dtypes == counts.dtypes).all()
    pd.testing.assert_frame_equal(
        found.set_index(["sender", "receiver"]).sort_index(), by_pair(log)
    )


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("make", [numbered, named])
def test_the_count_matrix(make, two_sided):
    log = read_events(make().assign(k=3), count="k", two_sided=two_sided)
    matrix, ids = log.count_matrix()
    assert matrix.shape == (len(ids), len(ids)) and matrix.sum() == 240
    for (sender, receiver), count in by_pair(log)["count"].items():
        ends = [("sender", sender), ("receiver", receiver)] if two_sided else [sender, receiver]
        assert matrix[*ids.get_indexer(ends)] == count


@pytest.mark.slow
def test_counts_on_a_cluster(write, small_blocks):
    from distributed import Client, LocalCluster

    log = read_events(write(numbered(400).to_csv(index=False)))
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **settings) as cluster,
        Client(cluster),
    ):
        found = log.counts().compute().set_index(["sender", "receiver"]).sort_index()
    pd.testing.assert_frame_equal(found, by_pair(log))
