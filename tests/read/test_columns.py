import numpy as np
import pandas as pd
import pytest

from chipdask import InputError, read_events
from chipdask.errors import as_flag
from tests.read.logs import dropped, events, named, numbered, refused, rows


def taken(source, **options):
    return list(read_events(source, **options).description["columns"].values())


def bare(frame):
    return frame.to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "names",
    [
        "Source,Target,Timestamp",
        "SRC,DST,UNIXTS",
        "from,to,date",
        "From Address,To Address,Sent At",
        "sender_id,recipient_id,created_at",
        "srcip,dstip,starttime",
        "user_id,item_id,timestamp_ms",
        "node1,node2,t",
        "i,j,t",
        "s,t,time",
        "Absender,Empfänger,Zeitstempel",
    ],
)
def test_usual_names_are_known_in_any_order(names):
    frame = numbered().set_axis(names.split(","), axis=1).assign(weight=1.5)
    log = read_events(frame.iloc[:, ::-1])
    assert list(log.description["columns"].values()) == names.split(",")
    assert log.two_sided == bool(log.description["notes"]) == names.startswith("user_id")


def test_an_id_is_preferred_to_a_name_and_a_full_time_to_a_day():
    frame = named().set_axis(["from_name", "to_name", "sent_at"], axis=1)
    frame = frame.assign(from_id=1, to_id=2, date=frame["sent_at"].dt.date, timezone="UTC")
    assert taken(frame) == ["from_id", "to_id", "sent_at"]


def test_the_three_plain_names_need_no_options():
    frame = numbered().astype({"time": int}).assign(date="2024-01-01", timestamp=1, source=2)
    assert taken(frame) == ["sender", "receiver", "time"]


def test_a_source_that_is_no_node_is_passed_over():
    frame = named().set_axis(["Sender", "Recipient", "Time"], axis=1).assign(Source="web")
    assert taken(frame) == ["Sender", "Recipient", "Time"]


def test_two_times_stop_with_the_rows_and_the_options():
    frame = named().rename(columns={"time": "sent_at"}).eval("received_at = sent_at")
    with refused(r"(?s)sender \| receiver.*2024.*--time sent_at.*received"):
        read_events(frame)
    assert taken(frame, time="RECEIVED_AT")[2] == "received_at"


def test_two_unnamed_times_stop(write):
    frame = numbered().assign(time=np.arange(80) * 60 + 1_700_000_000).eval("end = time + 5")
    with refused(r"(?s)--receiver 2 --time 3.*--receiver 2 --time 4"):
        read_events(write(bare(frame)))


def test_an_amount_beside_a_counter_stops(write):
    rng = np.random.default_rng(0)
    frame = numbered().assign(time=rng.random(80) * 90, tick=np.cumsum(rng.integers(1, 90, 80)))
    with refused("more than one way"):
        read_events(write(bare(frame)))


def test_edges_sorted_by_sender_are_never_read_as_time_first(write):
    rng = np.random.default_rng(0)
    columns = np.sort(rng.integers(0, 500, 20_000)), *rng.integers(0, [[500], [1000]], (2, 20_000))
    path = write(bare(pd.DataFrame(np.column_stack(columns))))
    try:
        assert taken(path) == ["column 1", "column 2", "column 3"]
    except InputError as error:
        assert "--sender 1 --receiver 2 --time 3" in error.spelled(as_flag)


def test_phone_numbers_are_not_taken_for_epoch_seconds(write):
    frame = numbered().sample(frac=1, random_state=0)
    frame[["sender", "receiver"]] += 2_025_550_100
    assert events(write(bare(frame.astype({"time": int})))) == rows(frame.astype({"time": int}))


def test_unsorted_whole_times_may_come_first(write):
    frame = numbered().astype({"time": int}).sample(frac=1, random_state=0)
    assert events(write(bare(frame[["time", "sender", "receiver"]]))) == rows(frame)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,0\n", [(1, 2, 0)]),
        ("0,1,2\n1,0,3\n", [(0, 1, 2), (1, 0, 3)]),
        ("1 2 1\n2 3 2\n3 4 3\n4 5 4\n5 6 5\n", [(i, i + 1, i) for i in range(1, 6)]),
        ("a,b,1\nb,a,2\n", [("a", "b", 1), ("b", "a", 2)]),
        ("from,to,1\nto,from,2\n", [("from", "to", 1), ("to", "from", 2)]),
        ("#a,b,1\nb,#a,2\n# c,d,3\n", [("#a", "b", 1), ("b", "#a", 2)]),
        ("topic,from,to,t\n# 1,a,b,1\nx,b,a,2\n# no\n", [("a", "b", 1), ("b", "a", 2)]),
        ("#,to,from,time\n1,b,a,1\n2,a,b,2\n", [("a", "b", 1), ("b", "a", 2)]),
        ("1,2,1\n#2,1,2\n2,1,3\n", [(1, 2, 1), (2, 1, 3)]),
        ("0,1,2\na,b,5\nb,a,6\n", [("a", "b", 5), ("b", "a", 6)]),
        ("1 2\t1\t1700000000\n2 1\t1\t1700000001\n", [(1, 2, 17e8), (2, 1, 17e8 + 1)]),
        ("a b 1,5\nb a 2,5\n", [("a", "b", 1.5), ("b", "a", 2.5)]),
        ("from,to,time,note\na,b,1\nb,a,2,x, y\n", [("a", "b", 1), ("b", "a", 2)]),
    ],
)
def test_tiny_and_odd_files(write, text, expected):
    assert events(write(text)) == expected


@pytest.mark.parametrize("first", ["a,b,", "a,,1", ",b,1"])
def test_a_first_row_with_a_blank_is_no_header(write, first):
    assert sum(dropped(write(f"{first}\na,b,2\nb,a,3\na,b,4\n")).values()) == 1


def test_each_file_with_no_header_has_its_own_order(write):
    frame = numbered().assign(time=np.arange(80) * 60 + 1_700_000_000)
    paths = write(bare(frame[:50]), "a"), write(bare(frame[50:].iloc[:, [2, 0, 1]]), "b")
    assert events(paths) == rows(frame)
    assert "column 2, column 3, column 1" in read_events(paths).description["notes"][1]


def test_the_parts_of_a_split_file_follow_its_header(write):
    frame = numbered()[["receiver", "sender", "time"]]
    paths = write(frame[:9].to_csv(index=False), "xaa"), write(bare(frame[9:]), "xab")
    assert events(paths) == rows(frame)


@pytest.mark.parametrize("header", [True, False])
def test_a_day_and_a_time_of_day_are_joined(write, header):
    frame = named()
    split = frame.assign(Date=frame["time"].dt.date, time=frame["time"].dt.time).iloc[
        :, [0, 1, 3, 2]
    ]
    assert events(write(split.to_csv(index=False, header=header))) == rows(frame)
    assert events(write(split.to_parquet())) == rows(frame)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 4/15/2004 2:56 PM",
        "from  time  to\n1  2004-04-15 14:56:00  2",
        "from to when\n1 2 4/15/2004 7:56 AM -0700",
        "from,to,date,time\n1,2,20040415,14:56",
        "from,to,time,zone\n1,2,2004-04-15 16:56,+02:00",
        "from,to,time,zone\n1,2,2004-04-15T14:56Z,+02:00",
        "from,to,year,day,sent_at\n1,2,2004,15,2004-04-15 14:56",
    ],
)
def test_every_part_of_a_time_counts_once(write, text):
    assert events(write(text)) == [(1, 2, pd.Timestamp("2004-04-15 14:56Z"))]


@pytest.mark.parametrize(
    "text",
    ["year,month,day\n1,2,1990,1,5", "date,hour\n1,2,2024-01-01,5", "date,time\n1,2,20240101,930"],
)
def test_a_time_in_numeric_parts_is_not_read_by_one_of_them(write, text):
    with refused("spread over the columns"):
        read_events(write(f"from,to,{text}"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ("sender,receiver,weight", {}, "the time in .*'sender', 'receiver', 'weight'.*--time"),
        ("sender,colour,time", {}, "the receiver in .*'colour'.*--receiver"),
        ("sender,receiver,time", {"time": "when"}, "no column 'when' for --time.*'receiver'"),
        ("sender,receiver,time", {"time": 0}, "positions count from 1"),
        ("sender,receiver,time", {"sender": 1, "receiver": "sender"}, "three different"),
        ("a,a,time", {"sender": "a"}, "several columns named 'a'.*1 or 2"),
    ],
)
def test_a_missing_column_lists_those_found(write, columns, options, message):
    with refused(message):
        read_events(write(f"{columns}\nann,red,1.5\nbob,blue,2.5\nann,red,3.5\n"), **options)


def test_options_override_what_would_be_detected(write):
    assert events(write("1:2:3\n4:5:6\n"), delimiter=":", header=True) == [(4, 5, 6)]
    path = write("from,to,time\na,b,1\n")
    assert dropped(path, header=False, skip_bad_rows=True) == {"bad_row": 1}


@pytest.mark.parametrize("key", ["sender", "time"])
def test_folders_supply_a_column_that_the_files_lack(tmp_path, key):
    frame = named().assign(time=lambda f: f["time"].dt.floor("30D"))
    frame = frame.assign(sender=numbered()["sender"] + 100, receiver=numbered()["receiver"])
    frame.to_parquet(tmp_path / "lake", partition_cols=[key], index=False)
    assert events(tmp_path / "lake") == rows(frame)


def test_categories_and_measures_are_no_endpoints():
    rng = np.random.default_rng(0)
    small = {name: rng.integers(1, 4, 80) for name in ("operator_id", "tariff_id", "rider_count")}
    trips = pd.DataFrame({**small, "pickup_datetime": named()["time"], "fare": rng.random(80)})
    with refused("choose with --sender and --receiver"):
        read_events(trips)
    stops = dict(zip(["start_stop", "end_stop"], rng.integers(100, 900, (2, 80)), strict=True))
    assert taken(trips.assign(**stops)) == ["start_stop", "end_stop", "pickup_datetime"]


def test_a_chat_export_has_no_receiver_to_guess():
    people = named()
    chat = pd.DataFrame({"kind": "message", "user": people["sender"], "ts": people["time"]})
    chat = chat.assign(said=[f"line {n}" for n in range(80)], parent_user=people["receiver"][::2])
    with refused("choose with --sender and --receiver"):
        read_events(chat)


def test_servers_beside_callers_are_asked_about():
    calls = numbered().set_axis(["callingNumber", "finalCalledNumber", "time"], axis=1)
    calls = calls.assign(origNodeId=np.arange(80) % 2, destNodeId=np.arange(80) // 40)
    with refused("--sender callingNumber --receiver finalCalledNumber"):
        read_events(calls)


def test_an_ip_address_is_no_number_and_so_no_time(write):
    text = "203.000.113.{:03d},203.000.113.{:03d},07/2{}/2022-10:15,-\n"
    path = write("".join(text.format(n % 2, n + 2, n) for n in range(4)))
    assert events(path)[0] == (
        "203.000.113.000",
        "203.000.113.002",
        pd.Timestamp("2022-07-20 10:15Z"),
    )


def test_zeek_logs(write):
    names = ["ts", "id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p", "TTLs"]
    lines = [
        (16e8 + n / 4, f"10.0.0.{n % 3}", 5000 + n, "10.0.1.1", 53, "1,2,3") for n in range(70)
    ]
    frame = pd.DataFrame(lines, columns=names)
    expected = rows(frame.iloc[:, [1, 3, 0]].set_axis(["sender", "receiver", "time"], axis=1))
    preamble = "#separator \\x09\n#set_separator\t,\n#unset_field\t-\n#fields\t" + "\t".join(names)
    body = frame.to_csv(sep="\t", index=False, header=False)
    types = "#types\ttime\taddr\tport\taddr\tport\tvector"
    path = write(f"{preamble}\n{types}\n{body}1600000099\t10.0.0.1\t1\t-\t1\t-\n#close\t2020\n")
    assert (events(path), dropped(path)) == (expected, {"blank_receiver": 1})
    assert taken(path) == ["id.orig_h", "id.resp_h", "ts"]
    assert events(write(frame.to_json(orient="records", lines=True))) == expected


@pytest.mark.parametrize(
    "switch", ["skip_bad_rows", "drop_duplicates", "literal_ids", "two_sided", "header", "dayfirst"]
)
def test_a_switch_refuses_text(switch):
    with pytest.raises(InputError, match=f"`{switch}` is 'False'; use True or False"):
        read_events(numbered(), **{switch: "False"})
    assert events(numbered(), **{switch: np.False_}) == rows(numbered())
