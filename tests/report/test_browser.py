import pandas as pd
import pytest

import chipdask
from chipdask.anomalies import read_and_score
from chipdask.report import render, render_day
from tests.report import models
from tests.report.browser import chromium

pytestmark = pytest.mark.slow

# Text that leaves its figure's card is cut off or lies over a neighbour.
SPILLED = """() => [...document.querySelectorAll('figure text')].filter(text => {
    const inner = text.getBoundingClientRect()
    const card = text.closest('figure').getBoundingClientRect()
    return inner.left < card.left || inner.right > card.right || inner.bottom > card.bottom
}).map(text => text.textContent)"""


def scored_day():
    log = models.events()
    times = pd.date_range("2024-01-30 09:00", periods=200, freq="10s", tz="UTC")
    flood = pd.DataFrame({"sender": 1, "receiver": 59, "time": times})
    history = chipdask.read_events(pd.concat([log, flood]))
    result = models.fitted()._result
    return render_day(result, read_and_score(result, history, "2024-01-30", until="2024-01-31"))


MODELS = {
    "odd text": models.odd,
    "reciprocal": lambda: models.fitted("Reciprocal", n_blocks=3),
    "one block": lambda: models.fitted(n_blocks=1),
    "adaptive": models.office,
    "two sides": models.two_sided,
    "families": models.town,
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("name", [*MODELS, "a day"])
def test_the_report_opens_quietly_offline_and_fits_the_screen(browser, tmp_path, name, width):
    path = tmp_path / "report.html"
    path.write_bytes((render(MODELS[name]()._result) if name in MODELS else scored_day()).encode())
    page = browser.new_page(viewport={"width": width, "height": 800})
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(str(complaint)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), wait_until="load")
    page.fill("#node-id", "1")
    page.evaluate("document.querySelectorAll('details').forEach(part => { part.open = true })")

    assert page.locator("#answer > *").count()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate(SPILLED) == []
    if name == "odd text":
        text = page.inner_text("body")
        assert [typed for typed in models.ODD_IDS + models.ODD_GROUPS if typed not in text] == []
    page.close()


def test_a_typed_id_shows_its_node_and_stays_text(browser):
    model, page = models.odd(), browser.new_page(viewport={"width": 360, "height": 800})
    page.set_content(render(model._result))
    for node in models.ODD_IDS:
        page.fill("#node-id", node)
        row, cells = model.nodes_.loc[node], page.locator("#answer dd").all_inner_texts()
        assert cells[:2] == [node, f"{row['group']} (10 nodes)"]
        assert cells[3].startswith(f"{row['sent']} events sent, {row['received']} events received")
        assert page.locator("#answer :is(img, script, b)").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    partner = page.inner_text("#answer button bdi")
    page.click("#answer button")
    assert page.input_value("#node-id") == page.inner_text("#answer dd") == partner
    page.fill("#node-id", "__proto__")
    assert page.inner_text("#answer") == "No node has that id."
    page.close()


def test_an_id_on_both_sides_shows_both_nodes(browser):
    page = browser.new_page()
    page.set_content(render(models.two_sided()._result))
    page.fill("#node-id", " 7 ")
    named = page.locator("#answer dd:first-of-type").all_inner_texts()
    assert sorted(named) == ["7, as a receiver", "7, as a sender"]
    page.close()
