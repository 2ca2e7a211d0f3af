import json
from dataclasses import replace

import pandas as pd
import pytest

from chipdask.report import lookup, render
from chipdask.report.reading import Reading
from tests.report import models


@pytest.mark.parametrize("undirected", [False, True])
def test_main_partners_are_those_with_most_events(undirected):
    result = models.fitted(n_blocks=3, undirected=True) if undirected else models.fitted()
    data, events = json.loads(lookup.look_up(Reading(result._result)).data), models.events()
    assert data["complete"]
    for row, node in enumerate(map(int, data["id"])):
        sent, received = (events[events[end] == node] for end in ("sender", "receiver"))
        counts = pd.concat([sent["receiver"], received["sender"]]).value_counts()
        own = slice(*data["bounds"][row : row + 2])
        assert data["events"][own] == counts.head(5).tolist()
        assert [counts[int(data["id"][at])] for at in data["partner"][own]] == data["events"][own]


def test_it_says_when_it_holds_only_the_busiest_and_adds_those_named(monkeypatch):
    monkeypatch.setattr(lookup, "MOST_NODES", 10)
    fit = Reading(models.fitted()._result)
    assert "only the 10 busiest of the 60 nodes" in render(fit.result)
    quietest = int(fit.node_events.argmin())
    data = json.loads(lookup.look_up(fit, [quietest]).data)
    assert (data["complete"], len(data["group"]), data["id"][10]) == (False, 11, str(quietest))


@pytest.mark.slow
def test_long_ids_cannot_swell_the_page():
    result = models.town()._result
    nodes = result.nodes.rename(index=lambda node: f"{node}{'<' * 500}")
    assert len(lookup.look_up(Reading(replace(result, nodes=nodes))).data) <= lookup.MOST_BYTES
