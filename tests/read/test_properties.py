"""Seeded random logs in random dialects, cut at arbitrary bytes."""

import csv
import gzip
import io
import json
from unittest import mock

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from chipdask.read.formats.text import lines
from tests.read.logs import events

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::chipdask.DataWarning")]
seeded = settings(
    max_examples=200,
    derandomize=True,
    database=None,
    phases=[Phase.generate],
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
ids = st.one_of(
    st.sampled_from(["007", "7", "NA", "nan", "1e3", "-0", str(2**63), "0xFF", "李", "a b"]),
    st.integers(-(2**63), 2**63 - 1).map(str),
    st.from_regex(r'[a-cé][a-c,;|"\n\t\\ ]{0,6}[a-c"]', fullmatch=True),
)
bodies = st.text('ab,;|"\n\r\t #%{}[]\\1', max_size=25)
logs = st.lists(
    st.tuples(ids, ids, st.integers(0, 10**9).map(lambda t: t / 8), bodies), min_size=1, max_size=30
).filter(lambda log: any(sender != receiver for sender, receiver, *_ in log))


def check(log, path, block):
    with mock.patch.multiple(lines, BLOCK_BYTES=block, BLOCKS_PER_PIECE=2):
        # These names hold commas and the like, so a separator that none has says they are no lists.
        found = sorted((str(a), str(b), t) for a, b, t in events(path, receiver_separator="&"))
    assert found == sorted(row[:3] for row in log if row[0] != row[1])


@seeded
@given(
    log=logs,
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    order=st.permutations(range(4)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    block=st.integers(60, 400),
)
def test_delimited_text(write, log, delimiter, quoting, order, encoding, pack, block):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [row[column] for column in order] for row in [("src", "dst", "time", "body"), *log]
    )
    check(log, write(pack(text.getvalue().encode(encoding))), block)


@seeded
@given(log=logs, indent=st.sampled_from(["lines", None, 2]), block=st.integers(60, 400))
def test_json(write, log, indent, block):
    def typed(name):
        return int(name) if name.lstrip("-").isdigit() and str(int(name)) == name else name

    records = [{"from": typed(a), "to": b, "time": time, "body": body} for a, b, time, body in log]
    text = (
        "\n".join(map(json.dumps, records))
        if indent == "lines"
        else json.dumps(records, indent=indent)
    )
    check(log, write(text), block)


@seeded
@given(
    seconds=st.lists(st.integers(0, 2 * 10**9), min_size=1, max_size=10),
    zone=st.sampled_from(["UTC", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe"]),
    form=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S%z",
            "%d/%m/%Y %H:%M:%S %z",
            "%m/%d/%Y %I:%M:%S %p %z",
            "%a, %d %b %Y %H:%M:%S %z",
            "%d/%b/%Y:%H:%M:%S %z",
            "%a %b %d %H:%M:%S %z %Y",
            "%B %d, %Y at %I:%M:%S%p %z",
        ]
    ),
)
def test_zoned_dates(seconds, zone, form):
    times = pd.to_datetime([*seconds, 1_700_000_000], unit="s", utc=True)
    frame = pd.DataFrame(
        {"sender": 1, "receiver": 2, "time": times.tz_convert(zone).strftime(form)}
    )
    assert [time for *_, time in events(frame)] == sorted(times)
