import re

import numpy as np
import pandas as pd
import pytest

import chipdask
from chipdask.anomalies import read_and_score
from chipdask.report import render_day
from chipdask.report.day import day_section
from chipdask.report.section import Section
from tests.report import models
from tests.report.test_page import Page

DAY = 60 * 24


def with_flood(sender, receiver):
    """The simulation's plain minutes, with text ids and a flood in its last day."""
    log = models.simulation().to_pandas().astype({"sender": str, "receiver": str})
    times = 29 * DAY + np.linspace(600, 650, 300)
    return pd.concat([log, pd.DataFrame({"sender": sender, "receiver": receiver, "time": times})])


@pytest.mark.filterwarnings("ignore:.*the only id that is not a number")
@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize(("undirected", "arrow"), [(False, "\u2192"), (True, "\u2194")])
def test_a_flood_from_a_new_node_with_an_odd_id_is_told_as_text(undirected, arrow, adapt):
    model = chipdask.CHIP(undirected=undirected)
    result = models.fit(model, models.simulation().to_pandas(), models.simulation().blocks)._result
    events = chipdask.read_events(with_flood("1", "<i>&amp;"))
    page = Page(render_day(result, read_and_score(result, events, 29 * DAY, adapt=adapt)))
    assert f"The pair 1 {arrow} <i>&amp; was far busier than usual" in page.text
    assert "It had 300 events" in page.text and "The two had never met before" in page.text
    assert not re.search(r"\b(nan|inf|None|NaT)\b", page.text)


def test_a_day_is_named_on_the_logs_wall_clock_and_survives_a_checkpoint():
    result = models.fitted()._result
    events = chipdask.read_events(models.events(), timezone="Asia/Tokyo")
    found = read_and_score(result, events, "2024-01-28T15:00Z", until="2024-01-29T15:00Z")
    section = day_section(result, found)
    assert section.heading.startswith("Monday 29 January 2024")
    whole = next(card for card in section.cards if "log" in card.headline)
    assert (whole.windows[-1], whole.observed[-1]) == ("29 Jan", found.n_events)
    assert Section.from_json(section.to_json()).to_json() == section.to_json()
