import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main
from chipdask.model.renumbering import renumber
from chipdask.report import notebook_html, render
from tests.report import models


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.pieces, self._in_style = [], [], [], False
        self.feed(html)
        self.text = "".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._in_style = tag in ("style", "script")

    def handle_data(self, data):
        self.pieces += [] if self._in_style else [data]


def text_of(model):
    html = render(model._result)
    visible = re.sub(r'base64,[^"]*', "", html)
    assert not re.search(r"\b(nan|inf|None|NaT)\b", visible)
    return Page(html).text


def test_findings_tell_what_was_simulated():
    text = text_of(models.fitted())
    for sentence in (
        "The nodes fall into 3 groups",
        "They have 10 to 30 nodes each",
        "Traffic is heaviest from group 0 to group 1",
        "Bursts are largest from group 0 to group 1",
        "The model describes the timing well",
        "From 2024-01-01 to 2024-01-30",
    ):
        assert sentence in text
    assert float(re.search(r"follow-up comes about ([\d.]+) minutes", text)[1]) == pytest.approx(
        10, abs=1
    )
    assert float(re.search(r"a burst averages ([\d.]+) events", text)[1]) == pytest.approx(
        5, abs=0.5
    )
    assert 'class="cautions"' not in render(models.fitted()._result)


def test_the_most_active_member_is_named_with_its_events():
    ends = pd.concat([models.events()["sender"], models.events()["receiver"]]).value_counts()
    assert f"{ends.index[0]}{ends.iloc[0]:,} events" in text_of(models.fitted())


@pytest.mark.parametrize(
    ("name", "parameters", "present", "absent"),
    [
        ("CHIP", {"n_blocks": 1}, "95% interval", "receiving group"),
        ("CHIP", {"n_blocks": 3, "undirected": True}, "between groups 0 and 1", "\u2192"),
        ("CHIP", {"n_blocks": 3, "method": "paper"}, "too narrow", "stand out"),
        ("CHIP", {"n_blocks": 3, "counts_only": True}, "was not checked", "Decay (beta)"),
        ("CHIP", {"selection": "held-out", "max_blocks": 2}, "There may be more", "asked"),
        ("CHIP", {"n_blocks": 8}, "Some groups may be arbitrary", "stand out"),
        ("Reciprocal", {"n_blocks": 3}, "Replies play little part", "A burst fades"),
        ("Poisson", {"n_blocks": 3}, "The fit is poor", "Burstiness"),
        ("Poisson", {"n_blocks": 1}, "Fresh starts (mu)", "Decay"),
        ("BHM", {"n_blocks": 3}, "anywhere between the same two groups", "Replies"),
    ],
)
def test_each_kind_of_fit_gets_its_own_page(name, parameters, present, absent):
    model = models.fitted(name, **parameters)
    text = text_of(model)
    assert present in text
    assert absent not in text
    assert "<html" not in notebook_html(model._result)


def test_replies_are_counted_and_timed():
    log = chipdask.simulate(n_nodes=40, duration=5000, mu=4e-4, m=0.2, reply=0.4, beta=0.1)
    text = text_of(models.fit(chipdask.Reciprocal(n_blocks=1), log.to_pandas()))
    assert int(re.search(r"draw about (\d+) replies", text)[1]) == pytest.approx(40, abs=4)
    half_life = float(re.search(r"replies come within ([\d.]+) time units", text)[1])
    assert half_life == pytest.approx(np.log(2) / 0.1, rel=0.2)


@pytest.mark.parametrize("make", [render, notebook_html])
def test_users_text_stays_text_and_nothing_is_fetched(make):
    result = models.odd()._result
    source = {"sources": ["/in/<i>\udcff\u202e.csv"], "n_files": 1, "columns": {"time": "<u>"}}
    log = replace(result.log, source=source, warnings=("<a href=//x> --start",))
    page = Page(make(replace(result, log=log)).encode().decode())
    assert not set(page.tags) & {"u", "iframe"}
    assert page.tags.count("script") == (2 if make is render else 0)
    assert not [name for name, _ in page.attributes if name.startswith("on")]
    links = [value for name, value in page.attributes if name in ("href", "src")]
    assert all(link.startswith(("#", "data:")) for link in links)
    typed = [models.ODD_GROUPS[0], r"<i>\udcff\u202e.csv", "<a href=//x>"]
    for text in typed + (models.ODD_IDS if make is render else []):
        assert text in page.text


def test_odd_data_is_warned_of():
    events = models.events()
    growing = events[np.random.default_rng(0).random(len(events)) < (events.index / len(events))]
    robot = growing.assign(sender=999)
    loops = growing.assign(receiver=growing["sender"])
    text = text_of(models.fit(chipdask.CHIP(n_blocks=1), pd.concat([growing, robot, loops])))
    assert "33% of the rows were not used" in text
    assert "999 takes part in 50% of the events" in text
    assert "Activity is far from steady" in text


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times_are_shown_as_dates_and_the_page_says_so(per_second):
    events = models.events()
    seconds = (events["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    text = text_of(models.fit(chipdask.CHIP(n_blocks=1), events.assign(time=seconds * per_second)))
    unit = "seconds" if per_second == 1 else "milliseconds"
    assert f"From 2024-01-01 to 2024-01-30, reading the times as {unit} since 1970" in text
    assert "minutes after its cause" in text


@pytest.mark.parametrize("name", ["CHIP", "Reciprocal", "Poisson", "BHM"])
@pytest.mark.parametrize("k", [1, 3])
def test_the_smallest_logs(name, k):
    log = pd.DataFrame({"sender": ["a", "b"], "receiver": ["b", "c"], "time": [0, 1e-9]})
    assert "was not checked" in text_of(models.fit(getattr(chipdask, name)(n_blocks=k), log))


def test_renumbered_blocks_keep_their_findings():
    text = Page(render(renumber(models.fitted()._result, np.array([2, 0, 1])))).text
    assert "Traffic is heaviest from group 1 to group 2" in text


def test_the_adaptive_model_tells_of_its_rhythm_and_causes():
    model = models.office()
    text = text_of(model)
    assert int(re.search(r"quietest hour of the day is (\d+):00", text)[1]) >= 17
    assert "Hours are in Asia/Tokyo" in text
    replies = re.search(r"(\d+)% (of events )?are replies", text)[1]
    assert int(replies) == pytest.approx(40, abs=4)
    assert "The wait for each event of a sender" in text
    assert "takes the rate of fresh starts to be steady" not in text
    assert all(note in text for note in model._result.notes)


def test_a_model_with_no_expected_pair_counts_says_so():
    result = models.office()._result
    counts = result.checks.pair_counts.assign(expected=np.nan)
    html = render(replace(result, checks=replace(result.checks, pair_counts=counts)))
    assert "grew without bound" in html and not re.search(r"\bnan\b", Page(html).text)


def test_estimates_that_fell_short_are_marked():
    result = models.fitted()._result
    rows = result.block_pairs.index
    pairs = result.block_pairs.assign(at_bound=rows == 0, converged=rows != 1)
    text = Page(render(replace(result, block_pairs=pairs))).text
    assert (text.count("(at its bound)"), text.count("(rough)")) == (1, 1)


def test_a_two_sided_log_is_told_by_side():
    text = text_of(models.two_sided())
    assert "Senders fall into 3 groups, and receivers into 3" in text
    assert "30 senders" in text and "30 receivers" in text
    assert "('sender'" not in text and "stay within a group" not in text


def test_nodes_with_too_few_partners_are_counted():
    model = models.sparse()
    unplaced = ~model.nodes_["placed"]
    assert 0 < unplaced.mean() < 0.5
    assert f"{unplaced.sum()} nodes have too few partners to place" in text_of(model)


def test_only_the_bethe_hessian_counts_dots_as_groups():
    assert "supports one group" in text_of(models.fitted(selection="bethe-hessian"))
    assert "supports one group" not in text_of(models.fitted())


def test_the_command_rewrites_the_report_of_a_saved_model(tmp_path):
    models.fitted().save(tmp_path / "model")
    report = tmp_path / "model" / "report.html"
    saved = report.read_bytes()
    report.unlink()
    done = CliRunner().invoke(main, ["report", str(tmp_path / "model")])
    assert (done.exit_code, done.stdout) == (0, f"Wrote {report}\n")
    assert report.read_bytes() == saved
    missing = CliRunner().invoke(main, ["report", str(tmp_path / "nothing")])
    assert missing.exit_code == 2
    assert "There is no result" in missing.stderr


@pytest.mark.slow
def test_the_report_does_not_import_matplotlib():
    code = "import sys, chipdask.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
