import pytest

import chipdask
from chipdask.report import render
from tests.report import models
from tests.report.browser import chromium

pytestmark = pytest.mark.slow

# Text that leaves its figure's card is cut off or lies over a neighbour.
SPILLED = """() => [...document.querySelectorAll('figure text')].filter(text => {
    const inner = text.getBoundingClientRect()
    const card = text.closest('figure').getBoundingClientRect()
    return inner.left < card.left || inner.right > card.right || inner.bottom > card.bottom
}).map(text => text.textContent)"""


def many_blocks():
    log = chipdask.simulate(n_nodes=600, n_blocks=100, duration=100, mu=(0.02, 1e-4), m=0.5)
    return models.fit(chipdask.CHIP(), log.to_pandas(), log.blocks)


MODELS = {
    "odd text": models.odd,
    "reciprocal": lambda: models.fitted("Reciprocal", n_blocks=3),
    "one block": lambda: models.fitted(n_blocks=1),
    "a hundred blocks": many_blocks,
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("name", MODELS)
def test_the_report_opens_quietly_offline_and_fits_the_screen(browser, tmp_path, name, width):
    path = tmp_path / "report.html"
    path.write_bytes(render(MODELS[name]()._result).encode())
    page = browser.new_page(viewport={"width": width, "height": 800})
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(str(complaint)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), wait_until="networkidle")

    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate(SPILLED) == []
    if name == "odd text":
        text = page.inner_text("body")
        assert [typed for typed in models.ODD_IDS + models.ODD_GROUPS if typed not in text] == []
    page.close()
