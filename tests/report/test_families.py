import re

import numpy as np
import pandas as pd
import pytest

from chipdask.model.renumbering import renumber
from chipdask.report import members, render
from chipdask.report.matrix_figure import count_matrix
from chipdask.report.reading import Reading
from tests.report import models

pytestmark = pytest.mark.slow


def leaves(entries):
    return [leaf for entry in entries for leaf in (leaves(entry.parts) or [entry])]


def test_a_dozen_families_lead_down_to_every_block_in_a_small_page():
    model = models.town()
    families = members.entries(Reading(model._result))
    sizes = [int(family.facts.split()[0].replace(",", "")) for family in families]
    assert sizes == model.coarsen(12).value_counts().tolist()
    nodes = model.nodes_.assign(events=lambda table: table["sent"] + table["received"])
    most = nodes.groupby("block")["events"].max()
    found = {leaf.name: leaf.members[0][1] for leaf in leaves(families)}
    assert found == {f"Group {block}": events for block, events in most.items()}
    html = render(model._result)
    assert len(html.encode()) < 2e6
    assert not re.search(r"\bnan\b", re.sub(r'base64,[^"]*', "", html))


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_families_maps_hold_all_events_pooled_ones_too(shuffled):
    model, events = models.town(), models.town_log().to_pandas()
    result, family = model._result, model.coarsen(12)
    assert result.pooled is not None
    if shuffled:
        result = renumber(result, np.random.default_rng(0).permutation(result.n_blocks))
    fit = Reading(result)
    truth = pd.crosstab(events["sender"].map(family), events["receiver"].map(family))
    np.testing.assert_array_equal(fit.overview.square(fit.pairs, "n_events"), truth)
    picture = count_matrix(fit).values
    assert np.nan_to_num(picture).mean() * len(family) ** 2 == pytest.approx(len(events), rel=0.1)
