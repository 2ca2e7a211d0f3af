from dataclasses import fields
from pathlib import Path

import pytest

from chipdask.errors import InputError
from chipdask.job.file import read_job
from chipdask.job.keys import KEYS
from chipdask.model.settings import Settings
from chipdask.read import Options
from tests.job.lakes import write_job

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("example", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid(example, monkeypatch):
    monkeypatch.setenv("LAKE", "lake")
    monkeypatch.setenv("RESULTS", "results")
    job = read_job(str(example))
    assert "$" not in job.output + job.paths[0]


def test_keys_reach_their_settings(tmp_path):
    model = {"name": "reciprocal", "blocks": "auto", "seed": 4, "method": "paper"}
    path = write_job(
        tmp_path,
        input={"path": ["a", "b"], "sender": 2},
        model={**model, "matrix": "binary"},
        forecast={"horizon": "7d"},
        cluster={"workers": 2},
    )
    job = read_job(str(path))
    assert job.settings == Settings("reciprocal", "auto", "paper", matrix="binary", random_state=4)
    assert (job.paths, job.reading, job.horizon) == (("a", "b"), {"sender": 2}, "7d")
    assert job.cluster == {"workers": 2}


def test_every_reading_option_has_a_key():
    assert {f.name for f in fields(Options)} - {"start", "end"} == set(KEYS["input"]) - {"path"}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"n_blocks": 3}}, r"model.n_blocks is not a key .* mean model.blocks\?"),
        ({"model": {"random_state": 3}}, r"mean model.seed\?"),
        ({"input": {"time-unit": "s"}}, r"mean input.time_unit\?"),
        ({"input": {"undirected": True}}, r"mean model.undirected\?"),
        ({"score": {"zzz": 1}}, r"score.zzz is not a key of \[score\]. It has top."),
        ({"forcast": {"top": 1}}, r"\[forcast\] is not a section. Did you mean \[forecast\]\?"),
        ({"window": {"days": "7"}}, "window.days must be a whole number, not '7'"),
        ({"window": {"days": True}}, "window.days must be a whole number, not true"),
        ({"window": {"days": 1}}, "window.days: Give from 2"),
        ({"window": {"timezone": "Mars/Olympus"}}, "window.timezone: 'Mars/Olympus' is unknown"),
        ({"model": {"name": "bhm"}}, "model.name: .* chip, adaptive, reciprocal"),
        ({"model": {"blocks": 0}}, "model.blocks: .* at least 1"),
        ({"model": {"method": "best"}}, "model.method: .* robust, paper"),
        ({"model": {"matrix": "binary"}}, 'model.matrix is for model.method = "paper"'),
        ({"input": {"time_unit": "moons"}}, "input.time_unit is 'moons'"),
        ({"input": {"path": "lake/{day}"}}, "input.path: {day} is not a placeholder"),
        ({"input": {"path": []}}, "input.path: Give a path"),
        ({"input": {"path": "${NO_SUCH_LAKE}"}}, "input.path needs .* NO_SUCH_LAKE"),
        ({"forecast": {"horizon": "soon"}}, "forecast.horizon: 'soon' is not a length"),
        ({"score": {"top": 0}}, "score.top: .* at least 1"),
        ({"output": {"path": ""}}, "output.path is empty"),
        ({"output": {"path": "out/{date}"}}, "output.path: Give the parent folder"),
        ({"cluster": {"memory_limit": "lots"}}, "cluster.memory_limit: .* such as 4GB"),
        ({"cluster": {"scheduler": "tcp://127.0.0.1:x"}}, "cluster.scheduler: .* an address"),
        ({"cluster": {"scheduler": "tcp://127.0.0.1:1", "workers": 1}}, "give one or the other"),
    ],
)
def test_a_mistake_is_named_by_its_key(tmp_path, sections, message):
    with pytest.raises(InputError, match=message) as caught:
        read_job(str(write_job(tmp_path, **sections)))
    assert "\n" not in str(caught.value)


def test_mistakes_are_listed_together(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text('days = 7\n[input]\npath = "a"\nstorage_options = "hunter22"\n')
    with pytest.raises(InputError) as caught:
        read_job(str(path))
    assert str(caught.value).splitlines() == [
        f"{path} has 4 mistakes:",
        "  days is outside any section. Did you mean window.days?",
        "  input.storage_options must be a table.",
        "  window.days is missing.",
        "  output.path is missing.",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "Cannot read"), (b"[input\n", "not valid TOML.*line 1"), (b"\xff\xfe", "not UTF-8")],
)
def test_a_file_that_is_no_job(tmp_path, content, message):
    if content:
        (tmp_path / "job.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_job(str(tmp_path / "job.toml"))


def test_secrets_come_from_the_environment_and_are_not_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("LAKE_SECRET", "hunter22")
    options = {"storage_options": {"secret": "${LAKE_SECRET}"}}
    job = read_job(str(write_job(tmp_path, input=options, output=options)))
    assert job.reading["storage_options"] == job.storage_options == {"secret": "hunter22"}
    assert "hunter22" not in repr(job) + job.shown("refused hunter22")
