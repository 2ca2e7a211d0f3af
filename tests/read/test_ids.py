"""One node for each id, however it is written, and one event for each receiver."""

import json
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from chipdask import DataWarning, read_events
from tests.read.logs import dropped, events, refused

pytestmark = pytest.mark.filterwarnings("error::chipdask.DataWarning")

A, B, C = "al@x.org", "o'b@x.org", "cy@y.org"


def frame_of(*pairs):
    return pd.DataFrame(
        [(*pair, time) for time, pair in enumerate(pairs)], columns=["from", "to", "t"]
    )


@pytest.fixture(params=["csv", "parquet", "json", "frame", "categories"])
def stored(request, write):
    """Pairs of ids as a log in each form, with the times 0, 1 and so on."""
    return lambda *pairs: {
        "csv": lambda frame: write(frame.to_csv(index=False)),
        "parquet": lambda frame: write(frame.to_parquet()),
        "json": lambda frame: write(frame.to_json(orient="records", lines=True)),
        "frame": lambda frame: frame,
        "categories": lambda frame: frame.astype({"from": "category", "to": "category"}),
    }[request.param](frame_of(*pairs))


@pytest.mark.parametrize(
    "cell",
    [
        f"{B}; {C}",
        f"{B},{C},",
        f"{B} {C}",
        f"{B},\n\t{C}",
        f'"Bee, O" <{B}>, Cy Fox <{C}>',
        f"Bee, O <{B}>; Fox, Cy <{C}>",
        f'"{B}" <{B}>, {C} via list <{C}>',
        f"{B} (Bee), '{C}'",
        str([B, f"Cy <{C}>"]),
    ],
)
def test_addresses_are_split_and_lose_their_names(stored, cell):
    log = stored((f"Al <{A}>", cell), (C, A))
    assert events(log) == sorted([(A, B, 0), (A, C, 0), (C, A, 1)])
    assert (f"Al <{A}>", cell, 0) in events(log, literal_ids=True)


def test_a_copy_to_oneself_and_to_nobody_are_dropped(stored):
    log = stored((A, f"{A};{C};"), (A, "undisclosed-recipients:;"), (A, "[]"), (A, None))
    assert events(log) == [(A, C, 0)]
    assert dropped(log) == {"self_loop": 1, "blank_receiver": 3}


def test_several_senders_are_refused(stored):
    with refused("the sender .* holds several addresses.*--literal-ids"):
        events(stored((f"{A}, {B}", C)))


@pytest.mark.parametrize("mark", [";", ",", "|"])
def test_a_mark_that_may_be_part_of_a_name_is_asked_about(stored, mark):
    log = stored(("Al Day", f"Bo Eve{mark} Cy Fox"), ("Bo Eve", "Al Day"))
    with refused(f"--receiver-separator '[{mark}]' if they are, or --literal-ids"):
        read_events(log)
    assert events(log, receiver_separator=mark)[:2] == [
        ("Al Day", "Bo Eve", 0),
        ("Al Day", "Cy Fox", 0),
    ]
    assert len(events(log, literal_ids=True)) == 2


def test_commas_in_names_are_no_lists(stored):
    assert len(events(stored(("Day, Al", "Eve, Bo"), ("Eve, Bo", "Day, Al")))) == 2
    assert len(events(stored(("al", "Me, Myself"), ("bo", "Me")), two_sided=True)) == 2
    assert len(events(stored(("1,234", "1"), ("234", "1,234")))) == 2
    with pytest.warns(DataWarning, match="'Acme, Inc.' may be several"):
        assert len(events(stored(("al", "Acme, Inc.")))) == 1


def test_separated_numbers_are_numbers(write):
    found = events(write("from,to,t\n1,2;3,5\n2,;,6\n2,1,7\n"), receiver_separator=";")
    assert found == [(1, 2, 5), (1, 3, 5), (2, 1, 7)]


@pytest.mark.parametrize("ids", [[1, 2, 3], ["a", "b", "c"]])
def test_lists_of_receivers(write, ids):
    a, b, c = ids
    frame = frame_of((a, [b, c]), (b, []), (b, None), (c, [a, None]))
    table = pa.Table.from_pandas(frame)
    records = [json.dumps(record) for record in table.to_pylist()]
    lone = json.dumps({"from": c, "to": a, "t": 3})
    for source in (
        frame,
        table,
        table.to_pandas(),
        dd.from_pandas(table.to_pandas(types_mapper=pd.ArrowDtype), npartitions=2),
        frame_of((a, (b, c)), (b, set()), (b, np.nan), (c, a)),
        write(frame.to_parquet(), "a"),
        write("\n".join(records), "b"),
        write("\n".join([*records[:3], lone]), "c"),
        write(frame[:3].to_csv(index=False) + f"{c},{a},3", "d"),
    ):
        assert events(source) == [(a, b, 0), (a, c, 0), (c, a, 3)]
        assert dropped(source) == {"blank_receiver": 2}


def test_records_are_no_receivers_and_tuples_may_be_nodes():
    with refused("row 1: the receiver .* is a list or record"):
        events(frame_of(("a", [{"name": "b"}])))
    assert events(frame_of(((0, 1), (0, 2)))) == [("(0, 1)", "(0, 2)", 0)]


def test_several_columns_of_receivers(write):
    path = write("From,To,Cc,Bcc,Date,n\n1,2,3,,5,2\n2,,,,6,1\n3,,1,4,7,1\n")
    log = read_events(path, receiver=["To", "cc", 4], count="n")
    assert log.description["columns"]["receiver"] == "To, Cc, Bcc"
    found = log.compute()
    assert found.to_numpy().tolist() == [[1, 2, 5, 2], [1, 3, 5, 2], [3, 1, 7, 1], [3, 4, 7, 1]]
    assert found.attrs["dropped"] == {"blank_receiver": 1}
    assert "'Cc' and 'Bcc' were not read" in read_events(path, count="n").description["notes"][0]
    with refused("'To' was given twice"):
        read_events(path, receiver=["To", 2])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1e+05", 100000),
        ("1.2e+07", 12000000),
        ("1.2345678E7", 12345678),
        ("1.230000000000000000e+02", 123),
        ("0E-9", 0),
        ("5.000", 5),
    ],
)
def test_a_number_is_one_id_in_any_notation(write, written, meant):
    path = write(f"from,to,t\n{written},9,1\n{meant},9,2\n")
    assert events(path) == [(meant, 9, 1), (meant, 9, 2)]
    assert {sender for sender, *_ in events(path, literal_ids=True)} == {written, str(meant)}


def test_decimals_lose_their_scale():
    def senders(*values, **options):
        column = pa.array(map(Decimal, values), pa.decimal128(38, 9))
        table = pa.table({"from": column, "to": [9] * len(values), "t": [1] * len(values)})
        return [sender for sender, *_ in events(table, **options)]

    assert senders(0, 1, 2**62 + 1) == [0, 1, 2**62 + 1]
    assert senders(0, "1.50", 10**25) == ["0", "1.5", str(10**25)]
    assert senders(0, 1, literal_ids=True) == ["0E-9", "1.000000000"]


@pytest.mark.parametrize(
    ("written", "why"),
    [
        ("7.654321098765432e+17", "is a float too large to hold an id exactly"),
        ("765432109876543232.0", "is a float too large"),
        ("2.71828E+18", "has lost digits"),
        ("4.4E+11", "has lost digits"),
        ("1.23457e+06", "has lost digits"),
    ],
)
def test_an_id_that_was_rounded_is_refused(write, written, why):
    path = write(f"from,to,t\n1,2,1\n1,{written},2\n")
    with refused(f"line 3: the receiver '{written.replace('+', '.')}' {why}.*--literal-ids"):
        events(path)
    assert events(path, skip_bad_rows=True) == [(1, 2, 1)]
    assert ("1", written, 2) in events(path, literal_ids=True)


def test_a_databases_null_is_blank_and_a_word_for_it_is_doubted(write):
    text = "from\tto\tt\n1\t2\t1\n2\t{0}\t2\n3\t{0}\t3\n2\t3\t4\n"
    path = write(text.format(r"\N"))
    assert (events(path), dropped(path)) == ([(1, 2, 1), (2, 3, 4)], {"blank_receiver": 2})
    assert len(events(path, literal_ids=True)) == 4
    with pytest.warns(DataWarning, match="'NULL' is the only id that is not a number"):
        assert len(events(write(text.format("NULL")))) == 4
    with pytest.warns(DataWarning, match="The id 'N/A' was read as one node"):
        read_events(frame_of(("al", "N/A")))


def test_ids_that_are_equal_as_numbers_stay_apart_with_a_warning(stored):
    log = stored(("52.30", "61.05"), ("61.05", "52.3"))
    with pytest.warns(DataWarning, match=r"'52.3' and '52.30' were read as two nodes"):
        assert events(log) == [("52.30", "61.05", 0), ("61.05", "52.3", 1)]
